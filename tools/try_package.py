"""Use an installed cbmp-gym as a user would: python try_package.py core, pettingzoo or cluster.

check_package.py runs this in each clean environment, from a folder that it may write to.
"""

import csv
import json
import re
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import gymnasium
import xlsxwriter

import cbmp_agents
import cbmp_exact
import cbmp_experiments
import cbmp_gym

READINGS = Path(__file__).parents[1] / "examples" / "readings.csv"
COLUMNS = "--unit unit --time day --wear wear --rate load"
LAST_CELL = "XFD1048576"


def cbmp(line: str, code: int = 0) -> str:
    """What a command prints: its result, or its refusal if it is meant to fail."""
    command = [sys.executable, "-m", "cbmp_experiments", *line.split()]
    done = subprocess.run(command, capture_output=True, encoding="ascii", errors="replace")
    assert done.returncode == code, f"cbmp {line} exited {done.returncode}\n{done.stderr}"
    return done.stderr if code else done.stdout


def core() -> None:
    for package in (cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments):
        assert package.__file__.startswith(sys.prefix), package.__file__
        assert package.__version__ == metadata.version("cbmp-gym")
    environments()
    solver()
    commands()
    workbooks()
    assert "torch" not in sys.modules


def environments() -> None:
    env = gymnasium.make("cbmp/LoadSharing-v0")
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[1] <= 0
    for mode in gymnasium.vector.AutoresetMode:
        envs = gymnasium.make_vec("cbmp/LoadSharing-v0", 2, autoreset_mode=mode)
        envs.reset(seed=[0, 1])
        assert envs.metadata["autoreset_mode"] == mode
        assert (envs.step(envs.action_space.sample())[1] <= 0).all()


def solver() -> None:
    """Simulation shares no kernel with the solver, so a fault in compiling either one shows."""
    for name, rule in (("parallel", "threshold"), ("load-sharing", "equal-load")):
        problem = cbmp_gym.problem(name)
        solution = cbmp_exact.solve(problem, cache=True)
        assert abs(cbmp_exact.evaluate(problem, solution.policy).cost - solution.cost) <= 1e-6
        low, high = cbmp_gym.simulate(problem, solution.policy, seed=0).interval
        assert abs((low + high) / 2 - solution.cost) <= high - low, (name, low, high)
        assert cbmp_exact.evaluate(problem, cbmp_agents.baseline(problem, rule)).gap > 0


def commands() -> None:
    assert cbmp_gym.__version__ in cbmp("--version")
    assert re.search(r"\s\[default:", cbmp("solve --help"))
    assert "Missing argument" in cbmp("solve", code=2)
    assert "units" in cbmp("solve parallel --set units=0", code=2)
    assert json.loads(cbmp("list --json"))["cache"]["size_bytes"] > 0
    assert "threshold" in cbmp("compare parallel")
    cbmp("plot load-sharing --out policy.png")
    assert Path("policy.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(cbmp("sweep parallel --vary units=2,3 --workers 1 --json"))["computed"] == 2


def workbooks() -> None:
    """The reader is native code, and some releases abort the process on a far cell."""
    text = READINGS.read_text(encoding="utf-8")
    Path("log.csv").write_text(text, encoding="utf-8")
    for name, apart in (("apart.xlsx", True), ("beside.xlsx", False)):
        with xlsxwriter.Workbook(name) as book:
            log = book.add_worksheet()
            for index, row in enumerate(csv.reader(text.splitlines())):
                log.write_row(index, 0, row)
            (book.add_worksheet() if apart else log).write(LAST_CELL, "stray")
    from_text = cbmp(f"fit log.csv {COLUMNS} --json --plot fit.png")
    assert cbmp(f"fit apart.xlsx {COLUMNS} --json") == from_text

    # Some programs do not say how far a sheet reaches, so only the reader can find out.
    with zipfile.ZipFile("beside.xlsx") as old, zipfile.ZipFile("unsized.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<dimension [^>]*>", b"", old.read(name)))
    for name in ("beside.xlsx", "unsized.xlsx"):
        assert "Copy the log alone" in cbmp(f"fit {name} {COLUMNS}", code=2)


def pettingzoo() -> None:
    env = cbmp_gym.pettingzoo.parallel_env("parallel")
    from pettingzoo.test import parallel_api_test

    parallel_api_test(env, num_cycles=10)


def cluster() -> None:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as local:
        line = f"sweep parallel --out on-dask --scheduler {local.scheduler_address} --json"
        assert json.loads(cbmp(line))["computed"] == 1


if __name__ == "__main__":
    {"core": core, "pettingzoo": pettingzoo, "cluster": cluster}[sys.argv[1]]()
