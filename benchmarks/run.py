"""Run the benchmarks and print their tables as Markdown. A missed target exits with 1."""

import importlib.util
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Annotated, Any, TypeVar

import typer

from cbmp_gym import GridWarning
from cbmp_gym._utils import require_choice
from .cases import AGAINST_RELEASE, CUSTOM, FRONTIER, GIB, GROWTH, PEER_CASES, PLANTS, TARGETS, Case
from .environments import COPIES, time_copies, time_one_copy
from .peers import PEERS
from .release import FIRST_CALLS, RELEASE, released_code, time_first_call, time_solves, time_steps
from .solver import Timing, median_seconds, time_case
from .tables import unlike_units
from .truth import advantages_a_second, state_seconds, training_seconds

Result = TypeVar("Result")
Row = tuple[list[str], bool]
# Below this, a peak says more about the allocator and the threads than about the solve.
_MEASURABLE_BYTES = 32 * 2**20
# A shorter solve is mostly overhead, which the expected time leaves out.
_FORESEEABLE_SECONDS = 5
# How many times as long as the last release a solve or a step may take.
_SLOWER = 1.2
_MEMORY_COLUMNS = ("Peak memory", "Estimate")


def _isolated(job: Callable[..., Result], *arguments: Any) -> Result:
    """Run in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _allow_coarse_grids) as pool:
        return pool.submit(job, *arguments).result()


def _allow_coarse_grids() -> None:
    warnings.simplefilter("ignore", GridWarning)


def _solve_row(case: Case, timing: Timing) -> Row:
    sizes = [f"{size / 2**20:,.0f} MiB" for size in (timing.memory, timing.estimate)]
    met = timing.width <= 1e-6 and (
        max(timing.memory, timing.estimate) < _MEASURABLE_BYTES
        or timing.memory / 2 <= timing.estimate <= 2 * timing.memory
    )
    foreseen = timing.seconds / 3 <= timing.expected_seconds <= 3 * timing.seconds
    met &= foreseen or max(timing.seconds, timing.expected_seconds) < _FORESEEABLE_SECONDS
    met &= timing.seconds <= (case.seconds or timing.seconds)
    met &= timing.memory <= (case.memory or timing.memory)
    limits = [f"{case.seconds:g} s"] if case.seconds else []
    limits += [f"{case.memory / GIB:g} GiB"] if case.memory else []
    times = _time(timing.seconds), _time(timing.expected_seconds)
    cells = [case.label, f"{timing.states:,}", f"{timing.cost:.6f}", *times, *sizes]
    return [*cells, ", ".join(limits)], met


def _targets(cases: Iterable[Case]) -> Iterator[Row]:
    for case in cases:
        timing = _isolated(time_case, case, True)
        cells, met = _solve_row(case, timing)
        assert timing.evaluation_seconds
        solves = timing.evaluation_seconds / timing.seconds
        yield [*cells, f"{solves:.1f} solves"], met and solves <= 3


def _solves(cases: Iterable[Case]) -> Iterator[Row]:
    return (_solve_row(case, _isolated(time_case, case, False)) for case in cases)


def _release() -> Iterator[Row]:
    def row(label: str, ours: float, theirs: float, same: bool = True) -> Row:
        cells = [label, _time(ours), _time(theirs), f"{ours / theirs:.2f}", f"at most {_SLOWER}"]
        return cells, same and ours <= _SLOWER * theirs

    with released_code() as released:
        for label, (ours, theirs) in time_steps(released).items():
            yield row(label, ours, theirs)
        for case in AGAINST_RELEASE:
            (ours, cost), (theirs, their_cost) = time_solves(case, released)
            yield row(case.label, ours, theirs, abs(cost - their_cost) <= 1e-6)


def _first_calls() -> Iterator[Row]:
    with released_code() as released:
        for name, most in zip(FIRST_CALLS, (3, 5), strict=True):
            (ours,), (theirs,) = time_first_call(name, released)
            cells = [name, _time(ours), _time(theirs), f"{ours / theirs:.2f}", f"{most} s"]
            yield cells, ours <= most


def _peers() -> Iterator[Row]:
    for name, case, least in PEER_CASES:
        if importlib.util.find_spec(name) is None:
            yield [f"{name} is not installed", *[""] * 7], not least
            continue
        ours, peer = _isolated(time_case, case, False), _isolated(PEERS[name], case)
        ratio, target = peer.seconds / ours.seconds, "same cost" + f", {least} times" * bool(least)
        costs = f"{ours.cost:.6f}", f"{peer.cost:.6f}"
        times = _time(ours.seconds), _time(peer.seconds), f"{ratio:,.0f}"
        met = abs(peer.cost - ours.cost) <= 2e-6 and ratio >= least
        yield [name, case.label, *costs, *times, target], met


def _environments() -> Iterator[Row]:
    times, tables = _isolated(time_one_copy), unlike_units(2, 30, 5, 3, 30)
    steps = [(label, COPIES, pair) for label, pair in _isolated(time_copies, tables).items()]
    for label, copies, pair in (*steps, ("One copy through `gym.make`", 1, times["single"])):
        ours, theirs = (copies / seconds for seconds in pair)
        least = 1 if copies == 1 or "continuous" in label.lower() or "Custom" in label else 2
        cells = [label, f"{ours:,.0f}", f"CartPole {theirs:,.0f}", f"{ours / theirs:.2f}"]
        yield [*cells, f"at least {least}"], ours >= least * theirs
    large, small = times["units"]
    cells = ["A step with 1,000 units", f"{1e6 * large:.0f} µs", f"100 units {1e6 * small:.0f} µs"]
    yield [*cells, f"{large / small:.2f}", "at most 12"], large <= 12 * small


def _truth() -> Iterator[Row]:
    rate = advantages_a_second()
    yield ["Advantages a second", f"{rate:,.0f}", "at least 100,000"], rate >= 100_000
    names = "`get_state`", "`set_state`", "`set_state` with a seed"
    for name, seconds in zip(names, state_seconds(), strict=True):
        yield [name, _time(seconds), ""], True
    # The peers' environment has no torch.
    for copies in (1, 8) * bool(importlib.util.find_spec("stable_baselines3")):
        recording, plain = training_seconds(copies)
        cells = [f"`RecordRegret` under PPO, {copies} copies", f"{recording / plain - 1:+.0%}"]
        yield [*cells, "under +20%"], recording < 1.2 * plain


def _command() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for options in ([], ["--no-cache"]):
            line = ["solve", "parallel", *options]

            def run(line: list[str] = line) -> None:
                command = [sys.executable, "-m", "cbmp_experiments", *line]
                environment = os.environ | {"CBMP_CACHE_DIR": folder}
                subprocess.run(command, env=environment, capture_output=True, check=True)

            run()
            seconds = median_seconds(run)
            yield [f"`cbmp {' '.join(line)}`", _time(seconds), "2 s"], seconds <= 2


def _time(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{1e6 * seconds:.3g} µs"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


_SOLVE_COLUMNS = ("Case", "States", "Cost", "Solve", "Expected", *_MEMORY_COLUMNS, "Target")
_TARGET_COLUMNS = (*_SOLVE_COLUMNS, "Exact evaluation")
_RELEASE_COLUMNS = ("Case", "Now", f"At {RELEASE}", "Ratio", "Target")
TABLES: dict[str, tuple[Callable[[], Iterator[Row]], tuple[str, ...]]] = {
    "environments": (_environments, ("Case", "Steps a second", "Beside", "Ratio", "Target")),
    "command": (_command, ("Whole process, second run", "Time", "Target")),
    "truth": (_truth, ("Case", "Figure", "Target")),
    "first": (_first_calls, _RELEASE_COLUMNS),
    "peers": (
        _peers,
        ("Peer", "Case", "Our cost", "Its cost", "Our time", "Its time", "Ratio", "Target"),
    ),
    "targets": (lambda: _targets(TARGETS), _TARGET_COLUMNS),
    "plants": (lambda: _targets(PLANTS), _TARGET_COLUMNS),
    "custom": (lambda: _targets(CUSTOM), _TARGET_COLUMNS),
    "release": (_release, _RELEASE_COLUMNS),
    "growth": (partial(_solves, GROWTH), _SOLVE_COLUMNS),
    "frontier": (partial(_solves, FRONTIER), _SOLVE_COLUMNS),
}


def bench(
    tables: Annotated[
        list[str] | None, typer.Argument(help=f"Any of: {', '.join(TABLES)}.")
    ] = None,
) -> None:
    """Measure speed and memory. Run it on a machine that is doing nothing else."""
    for name in tables or ():
        require_choice("table", name, tuple(TABLES))
    missed = False
    for name in tables or TABLES:
        rows, columns = TABLES[name]
        print(f"\n| {' | '.join(columns)} | Met |\n{'|---' * (len(columns) + 1)}|", flush=True)
        for cells, met in rows():
            print(f"| {' | '.join(cells)} | {'yes' if met else '**no**'} |", flush=True)
            missed |= not met
    raise typer.Exit(int(missed))
