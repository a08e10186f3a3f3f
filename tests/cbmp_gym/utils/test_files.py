import time
from pathlib import Path

import numpy as np
import pytest

from cbmp_gym import InputError
from cbmp_gym._utils.files import atomic_write, read_arrays, write_arrays


def read(path, max_bytes=10_000):
    return read_arrays(path, max_bytes=max_bytes, remedy="Solve again.")


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "new" / "arrays.npz"
    write_arrays(path, {"values": np.arange(600.0).reshape(2, 300)})
    return path


def test_arrays_round_trip(archive):
    assert read(archive)["values"].tolist() == np.arange(600.0).reshape(2, 300).tolist()


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(archive):
    def interrupted():
        with atomic_write(archive) as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    before = archive.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert archive.read_bytes() == before
    assert list(archive.parent.iterdir()) == [archive]


def test_a_file_in_use_is_tried_again_briefly(archive, monkeypatch):
    replace, pauses, held = Path.replace, [], 3

    def as_on_windows(partial, target):
        if len(pauses) < held:
            raise PermissionError(13, "Access is denied")
        replace(partial, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", pauses.append)
    write_arrays(archive, {"new": np.ones(1)})
    pauses.clear()
    held = 1000
    with pytest.raises(InputError, match="Close any program"):
        write_arrays(archive, {"newer": np.ones(1)})
    assert sum(pauses) < 2
    assert (list(read(archive)), list(archive.parent.iterdir())) == (["new"], [archive])


def test_an_unwritable_path_is_explained(archive):
    with pytest.raises(InputError, match="Choose a writable path"):
        write_arrays(archive / "below-a-file.npz", {})


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-30],
        lambda data: data[:4500] + b"\xff" + data[4501:],
        lambda data: data.replace(b"(2, 300)", b"(9, 300)"),
        lambda data: data.replace(b"(2, 300)", b"((, 300)"),
    ],
)
def test_damage_is_detected(archive, damage):
    archive.write_bytes(damage(archive.read_bytes()))
    with pytest.raises(InputError, match="Solve again"):
        read(archive)


def test_missing_oversized_and_pickled_archives_are_refused(archive):
    with pytest.raises(InputError, match="Cannot read"):
        read(archive.with_name("absent.npz"))
    with pytest.raises(InputError, match="the limit is 100"):
        read(archive, max_bytes=100)
    np.savez(archive, values=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="plain array"):
        read(archive)
