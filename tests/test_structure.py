"""The docstrings' examples run, and the check of the folders' interfaces finds what it should."""

import doctest
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

import cbmp_agents
import cbmp_agents.sb3
import cbmp_exact
import cbmp_experiments
import cbmp_gym

PACKAGES = {
    package.__name__: package for package in (cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments)
}
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (*PACKAGES.values(), cbmp_gym.pettingzoo, cbmp_agents.sb3)
    for name in module.__all__
}
WITH_EXAMPLES = [
    name
    for name, member in PUBLIC.items()
    if callable(member) and (not isinstance(member, type) or ">>>" in member.__doc__)
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_every_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = PACKAGES | {"gym": gym}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("from own._other import thing", ""),
        ("from .sibling import thing", ""),
        ("from own._other.inner import thing", "inside another folder"),
        ("from own._other import inner", "inside another folder"),
        ("import own._other.inner", "inside another folder"),
        ("from .._other.inner import thing", "inside another folder"),
        ("from .sibling import _thing", "private to its file"),
    ],
)
def test_the_check_of_interfaces(line, fault, tmp_path):
    files = {"own/_other/inner.py": "", "own/_here/sibling.py": "", "own/_here/user.py": line}
    files["pyproject.toml"] = 'tool.hatch.build.targets.wheel.packages = ["own"]'
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    check = Path(__file__).parents[1] / "tools" / "check_interfaces.py"
    done = subprocess.run([sys.executable, check, tmp_path], capture_output=True, text=True)
    assert done.returncode == bool(fault)
    assert fault in done.stderr
