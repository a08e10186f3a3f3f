"""A long wait is announced, and a short one is not."""

import os
import subprocess
import sys

import pytest

from cbmp_exact import solve
from cbmp_exact._gamma import GammaMethod
from cbmp_exact._solver import hidden
from cbmp_exact._utils import rough_duration
from cbmp_gym import problem

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")


def about_solving(caplog):
    return [message for message in caplog.messages if message.startswith("Solving")]


def test_only_a_compiling_process_says_so_and_only_once(tmp_path):
    script = "from cbmp_exact._states import Counts\n"
    script += "Counts(2, 2).at_or_below; import cbmp_gym\n"
    script += "cbmp_gym._engine.failed_cost(cbmp_gym.problem('cbmp').system)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    runs = [subprocess.run(command, env=environment, capture_output=True, check=True) for _ in "12"]
    assert [(run.stdout, run.stderr.count(b"is compiling")) for run in runs] == [(b"", 1), (b"", 0)]


@pytest.mark.parametrize(
    "changes", [{"units": 4}, {"units": 5, "levels": 40, "rate_steps": 10}], ids=str
)
def test_a_long_solve_is_announced_before_it_starts(changes, caplog, monkeypatch):
    def stop(_, careful):
        raise KeyboardInterrupt

    monkeypatch.setattr(GammaMethod, "solve_bytes", lambda _: 0)
    monkeypatch.setattr(GammaMethod, "model", stop)
    with pytest.raises(KeyboardInterrupt):
        solve(problem("load-sharing", **changes))
    (notice,) = about_solving(caplog)
    assert notice.startswith("Solving load-sharing will take about")


@pytest.mark.parametrize("name", ["single-unit", "cbmp", "load-sharing", "parallel"])
def test_a_short_solve_is_not(name, caplog):
    solve(problem(name))
    assert about_solving(caplog) == []


def test_a_lasting_solve_with_hidden_wear_names_its_limit_once(caplog, monkeypatch):
    monkeypatch.setattr(hidden, "_QUIET_SECONDS", 0)
    solve(problem("inspected", units=2, required=1), tolerance=1e-12, max_iterations=3)
    assert about_solving(caplog) == ["Solving inspected may take up to 4 minutes."]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (24, "20 seconds"),
        (97, "100 seconds"),
        (430, "7 minutes"),
        (1e5, "30 hours"),
        (1e8, "3 years"),
    ],
)
def test_durations(seconds, text):
    assert rough_duration(seconds) == text
