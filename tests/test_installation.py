"""The version, a missing extra, numba switched off, and what differs on Windows."""

import ast
import json
import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import cbmp_agents
import cbmp_exact
import cbmp_experiments
import cbmp_gym
from cbmp_gym._utils import installation

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
CBMP = ("-m", "cbmp_experiments")
POSIX_ONLY = {
    *("fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"),
    *(f"signal.{name}" for name in ("SIGALRM", "SIGHUP", "SIGKILL", "SIGPIPE", "SIGUSR1", "alarm")),
    *(f"os.{name}" for name in ("fork", "geteuid", "getuid", "register_at_fork", "uname")),
    *(f"os.{name}" for name in ("killpg", "sched_getaffinity", "setsid", "sysconf")),
}


def python(*arguments, cwd=None, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, encoding="cp1252"
    )


def test_every_package_has_the_projects_version():
    packages = (cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments)
    assert {package.__version__ for package in packages} == {PROJECT["version"]}


def test_the_command_gives_its_version_without_numpy():
    done = python("-X", "importtime", *CBMP, "--version")
    assert (done.returncode, done.stdout) == (0, f"cbmp-gym {PROJECT['version']}\n")
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def hint(extra):
    with pytest.raises(cbmp_gym.InputError, match="This needs no_such_module") as refusal:
        installation.require_extra(extra, "This", "json", "no_such_module")
    return str(refusal.value)


@pytest.mark.parametrize("extra", ["agents", "cluster", "pettingzoo"])
def test_the_hint_installs_an_extras_packages_into_this_python(extra, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/My Project/python")
    command = shlex.split(hint(extra).partition("anywhere: ")[2])
    packages = PROJECT["optional-dependencies"][extra]
    assert command == ["/My Project/python", "-m", "pip", "install", *sorted(packages)]


def test_source_that_was_never_installed_imports_and_gets_the_hint_for_a_clone():
    script = (
        "from importlib import metadata\n"
        "metadata.Distribution.discover = lambda **_: iter(())\n"
        "import cbmp_gym; print(cbmp_gym.__version__)\n"
        "cbmp_gym._utils.installation.require_extra('agents', 'This', 'no_such_module')"
    )
    done = python("-c", script)
    assert done.stdout == "0+unknown\n"
    assert done.stderr.endswith('In a clone, run pip install ".[agents]"\n')


@pytest.mark.parametrize("line", ["solve parallel", "compare load-sharing", "sweep parallel"])
def test_a_command_explains_a_disabled_compiler(line, tmp_path):
    variables = {"NUMBA_DISABLE_JIT": "1", "CBMP_CACHE_DIR": str(tmp_path)}
    done = python(*CBMP, *line.split(), cwd=tmp_path, **variables)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Unset the environment variable NUMBA_DISABLE_JIT" in done.stderr
    assert "Traceback" not in done.stderr


def test_python_explains_a_disabled_compiler_at_first_use():
    script = (
        "import cbmp_gym, gymnasium\n"
        "try: gymnasium.make('cbmp/LoadSharing-v0').reset()\n"
        "except cbmp_gym.InputError as error: print(error)"
    )
    assert "NUMBA_DISABLE_JIT" in python("-c", script, NUMBA_DISABLE_JIT="1").stdout


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_text_that_the_output_cannot_encode_is_escaped(encoding, tmp_path):
    wear, out = "износ", "насос.toml"
    log = (ROOT / "examples" / "readings.csv").read_text(encoding="utf-8")
    (tmp_path / "log.csv").write_text(log.replace("wear", wear), encoding="utf-8")
    line = f"fit log.csv --unit unit --time day --wear {wear} --failure-level 5 --out {out}"
    done = python(*CBMP, *line.split(), cwd=tmp_path, PYTHONIOENCODING=encoding)
    assert done.returncode == 0, done.stderr
    assert "95% interval" in done.stdout
    assert ascii(wear) in done.stdout
    assert wear in (tmp_path / out).read_text(encoding="utf-8")


def test_json_keeps_text_that_the_output_cannot_encode(tmp_path):
    out = "насос-µ-\U0001f527"
    line = f"sweep parallel --out {out} --json"
    done = python(*CBMP, *line.split(), cwd=tmp_path, PYTHONIOENCODING="ascii")
    assert Path(json.loads(done.stdout)["results"]) == Path(out, "results.csv")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="The system has no full device.")
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("line", ["list --json", "list parallel", "--version"])
def test_a_full_disk_for_the_output_is_one_error(line, unbuffered):
    command, variables = [sys.executable, *CBMP, *line.split()], {"PYTHONUNBUFFERED": unbuffered}
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            command, stdout=full, stderr=subprocess.PIPE, env=os.environ | variables, text=True
        )
    (message,) = done.stderr.splitlines()
    assert (done.returncode, "No space left" in message) == (1, True)


def names_used_on_import(node):
    """Modules and their attributes that a file uses outside the bodies of its functions."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif isinstance(node, ast.Attribute):
        yield ast.unparse(node)
    later = node.body if isinstance(node, ast.FunctionDef) else []
    for child in ast.iter_child_nodes(node):
        if child not in later:
            yield from names_used_on_import(child)


def test_importing_a_file_needs_nothing_that_windows_lacks():
    folders = (
        "cbmp_gym",
        "exact",
        "agents",
        "field",
        "experiments",
        "benchmarks",
        "tests",
        "tools",
    )
    uses = {
        (path.name, name)
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for name in names_used_on_import(ast.parse(path.read_bytes()))
    }
    assert ("solver.py", "psutil") in uses
    assert [use for use in uses if use[1] in POSIX_ONLY] == []
