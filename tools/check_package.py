"""Install the package as users do, each way in a clean environment, and try it from elsewhere.

Run it with `make check-package`, or name some of these runs as arguments: wheel, sdist and git use
constraints.txt; lowest uses the lower bounds in pyproject.toml; 3.12 and 3.13 use those Pythons,
and the newest packages.
"""

import json
import os
import shlex
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
import zipfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CONSTRAINTS = ROOT / "constraints.txt"
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
TRY_PACKAGE = ROOT / "tools" / "try_package.py"
OTHER_PYTHONS = ("3.12", "3.13")
RUNS = ("wheel", "sdist", "git", "lowest", *OTHER_PYTHONS)
# Any other torch than the pinned one, on any other Python, may fetch gigabytes of CUDA.
TORCH_PYTHON = "3.11"
(TORCH,) = (
    pin for pin in CONSTRAINTS.read_text(encoding="utf-8").split() if pin.startswith("torch==")
)
HELP_SECONDS = 0.5
TRAIN = (
    "train parallel --steps 512 --setting copies=8 --setting batch_size=64 "
    "--setting evaluations=1 --out trained"
)
# Many projects have modules of these names, and they must not shadow ours.
DECOYS = ("agents", "exact", "experiments", "field")
WITHOUT_TORCH = """
import sys
import cbmp_agents, cbmp_exact, cbmp_experiments, cbmp_field, cbmp_gym

problem = cbmp_gym.problem("parallel")
cbmp_exact.evaluate(problem, cbmp_agents.baseline(problem, "threshold"))
assert "torch" not in sys.modules
"""


def require(condition: object, claim: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def find_python(version: str) -> str | None:
    """The path of a Python on the PATH, among pyenv's, or known to Windows' launcher."""
    script = "import json, sys; print(json.dumps(sys.executable))"
    for command in ([f"python{version}"], ["py", f"-{version}"]):
        # A pyenv shim runs only once its version is selected.
        with suppress(OSError, subprocess.CalledProcessError):
            found = subprocess.run(
                [*command, "-c", script],
                env=os.environ | {"PYENV_VERSION": version},
                capture_output=True,
                check=True,
            )
            return json.loads(found.stdout)
    return None


def lowest_pins() -> list[str]:
    """Each package that a user may need, at its declared lower bound; but torch at its pin."""
    extras = SETTINGS["project"]["optional-dependencies"]
    declared = [*SETTINGS["project"]["dependencies"]]
    declared += [line for extra in ("agents", "cluster", "pettingzoo") for line in extras[extra]]
    require(all(">=" in line for line in declared), "every dependency has a lower bound")
    return [TORCH if line.startswith("torch>=") else line.replace(">=", "==") for line in declared]


class Environment:
    """A clean virtual environment, and a user's own folder in which its programs run."""

    def __init__(self, folder: Path, python: str, pins: list[str]) -> None:
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        self._pins = folder / "pins.txt"
        self._pins.write_text("\n".join(pins), encoding="utf-8")
        self._bin = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        self._project = folder / "project"
        self._project.mkdir()
        for name in DECOYS:
            (self._project / f"{name}.py").write_text("raise ImportError('the wrong module')\n")
        # A console script does not put its working folder on the path by itself.
        self._variables = os.environ | {
            "PYTHONPATH": str(self._project),
            # pip compiles nothing here, so the first run must keep what it compiles.
            "PYTHONDONTWRITEBYTECODE": "",
            "CBMP_CACHE_DIR": str(folder / "solutions"),
        }

    def run(self, program: str, *arguments: object, code: int = 0) -> subprocess.CompletedProcess:
        command = [str(self._bin / program), *map(str, arguments)]
        done = subprocess.run(
            command,
            cwd=self._project,
            env=self._variables,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        if done.returncode != code:
            sys.exit(f"FAILED: {command} exited {done.returncode}\n{done.stdout}{done.stderr}")
        return done

    def install(self, *requirements: str) -> None:
        self.run("python", "-m", "pip", "install", "--no-compile", "-c", self._pins, *requirements)

    def follow_hint(self, extra: str, refusal: str) -> None:
        """Install what the refusal for a missing extra says to."""
        require("pip install" in refusal and f"[{extra}]" in refusal, f"a refusal names [{extra}]")
        self.install(*shlex.split(refusal.rpartition(" -m pip install ")[2]))

    def cbmp(self, line: str) -> dict:
        return json.loads(self.run("cbmp", *line.split(), "--json").stdout)


def build(folder: Path) -> tuple[Path, Path]:
    """The wheel and the sdist."""
    builder = Environment(folder, sys.executable, [])
    builder.install("build")
    builder.run("python", "-m", "build", "--wheel", "--sdist", "--outdir", folder / "dist", ROOT)
    return next(folder.glob("dist/*.whl")), next(folder.glob("dist/*.tar.gz"))


def check_contents(wheel: Path, sdist: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        shipped = set(archive.namelist())
    for folder in map(
        ROOT.joinpath, SETTINGS["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    ):
        files = {
            path.relative_to(folder.parent).as_posix()
            for path in folder.rglob("*")
            if path.is_file() and "__pycache__" not in path.parts
        }
        missing = (files | {f"{folder.name}/py.typed"}) - shipped
        require(not missing, f"{folder.name} ships code, data and py.typed {missing or ''}")
    with tarfile.open(sdist) as archive:
        paths = [Path(name) for name in archive.getnames()]
    stray = [
        str(path)
        for path in paths
        if path.name == "pyvenv.cfg"
        or path.parts[1].startswith((".venv", "runs"))
        or "__pycache__" in path.parts
    ]
    require(not stray, f"the sdist has no environments, runs or caches {stray[:5] or ''}")


def check_install(name: str, user: Environment, url: str) -> None:
    """Try the package alone, and then each extra, installed as its refusal says."""
    user.install(f"cbmp-gym @ {url}", "xlsxwriter")
    user.run("python", TRY_PACKAGE, "core")
    solved = user.cbmp("solve parallel --no-cache")
    require(0 <= solved["upper"] - solved["lower"] <= 1e-6, f"{name}: works without extras")

    user.follow_hint("pettingzoo", user.run("python", TRY_PACKAGE, "pettingzoo", code=1).stderr)
    user.run("python", TRY_PACKAGE, "pettingzoo")
    # The refusal comes before any attempt to connect.
    on_dask = ("sweep", "parallel", "--out", "refused", "--scheduler", "tcp://127.0.0.1:0")
    user.follow_hint("cluster", user.run("cbmp", *on_dask, code=2).stderr)
    user.run("python", TRY_PACKAGE, "cluster")
    print(f"ok: {name}: works with PettingZoo and Dask", flush=True)

    refusal = user.run("cbmp", *TRAIN.split(), code=2).stderr
    if not user.run("python", "--version").stdout.startswith(f"Python {TORCH_PYTHON}."):
        print(f"skipped: {name}: training, which is checked on Python {TORCH_PYTHON}", flush=True)
        return
    user.follow_hint("agents", refusal)
    version = "import importlib.metadata as m; print(m.version('torch').partition('+')[0])"
    torch = f"torch=={user.run('python', '-c', version).stdout.strip()}"
    require(torch == TORCH, f"{name}: {torch}")
    user.run("python", "-c", WITHOUT_TORCH)
    trained, evaluated = user.cbmp(TRAIN), user.cbmp("evaluate parallel --policy trained")
    require(
        evaluated["cost"] == trained["cost"] >= solved["lower"],
        f"{name}: trains an agent, and evaluates it to the same cost",
    )


def help_seconds(user: Environment) -> float:
    start = time.perf_counter()
    user.run("cbmp", "--help")
    return time.perf_counter() - start


def pins_for(name: str) -> list[str]:
    if name in OTHER_PYTHONS:
        return []
    if name == "lowest":
        return lowest_pins()
    return CONSTRAINTS.read_text(encoding="utf-8").splitlines()


def main(names: list[str]) -> None:
    if not set(names) <= set(RUNS):
        sys.exit(f"Choose from: {', '.join(RUNS)}.")
    with tempfile.TemporaryDirectory() as built:
        wheel, sdist = build(Path(built))
        check_contents(wheel, sdist)
        # The git URL installs the last commit, and the others the working tree.
        # Older versions of pip refuse a git URL that has no host.
        repository = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
        urls = {"sdist": sdist.as_uri(), "git": repository}
        seconds = []
        for name in names or RUNS:
            python = find_python(name) if name in OTHER_PYTHONS else sys.executable
            if python is None:
                print(f"skipped: Python {name} is not installed", flush=True)
                continue
            with tempfile.TemporaryDirectory() as folder:
                user = Environment(Path(folder), python, pins_for(name))
                check_install(name, user, urls.get(name, wheel.as_uri()))
                seconds.append(min(help_seconds(user) for _ in range(5)))
    # Last, so that a busy machine hides no other result.
    if seconds:
        require(max(seconds) <= HELP_SECONDS, f"cbmp --help takes {max(seconds):.2f} s")


if __name__ == "__main__":
    main(sys.argv[1:])
