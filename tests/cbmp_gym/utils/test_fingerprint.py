from pathlib import Path

import pytest

import cbmp_agents
import cbmp_exact
import cbmp_experiments
import cbmp_field
import cbmp_gym
from cbmp_gym._utils import fingerprint

FILES = {"a.py": b"x = 1\ny = 2\n", "inner/b.py": b"z = 3\n"}


@pytest.mark.parametrize(
    ("files", "same"),
    [
        (dict(reversed(FILES.items())), True),
        (FILES | {"a.py": b"x = 1\r\ny = 2\r\n"}, True),
        (FILES | {"__pycache__/a.pyc": b"1", ".#a.py": b"1", ".saved/a.py": b"1"}, True),
        (FILES | {"inner/b.py": b"z = 4\n"}, False),
        (FILES | {"c.py": b""}, False),
        ({"a.py": FILES["a.py"], "inner/c.py": FILES["inner/b.py"]}, False),
    ],
)
def test_only_the_modules_names_and_text_count(files, same, tmp_path):
    def of(place, files):
        package = tmp_path / place / "package"
        for name, text in files.items():
            (package / name).parent.mkdir(parents=True, exist_ok=True)
            (package / name).write_bytes(text)
        return fingerprint.fingerprint_of([package])

    assert (of("here", FILES) == of("site-packages 3.11", files)) == same


def test_all_our_packages_count(monkeypatch):
    monkeypatch.setattr(fingerprint, "fingerprint_of", list)
    packages = (cbmp_gym, cbmp_exact, cbmp_agents, cbmp_field, cbmp_experiments)
    folders = [Path(package.__file__).parent for package in packages]
    assert fingerprint.source_fingerprint.__wrapped__() == folders
