"""From runs to the rows of the table."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from cbmp_experiments._sweep import markdown_table
from cbmp_gym._utils import Floats, source_fingerprint
from .protocol import CONSTANT, NAMES, OVERRUN, SEEDS, TRACKS
from .runs import PUBLISHED_FILE, ScoredRun, read_runs

RUNS_FILE, TABLE_FILE = "runs.csv", "table.md"
_RESAMPLES = 10_000
# A run with this gap to the best known cost scores 1.
CLOSE_ENOUGH = 0.001
_NO_INTERVAL = math.nan, math.nan


@dataclass(frozen=True)
class Score:
    """One row of benchmark v2. Gaps are fractions, against the lower end of each task's optimum.

    Attributes:
        name, track: As given to `score`.
        score: The headline, from 0 for the best constant action to 1 for a gap of 0.1% to the best
            known cost. It is the mean over tasks and seeds, on a logarithmic scale of that gap.
        iqm: The interquartile mean of the gaps of all runs.
        score_interval, interval: The 95% bootstrap intervals of those two, from resampling the
            seeds within each task. They are NaN if a task has only one seed.
        gaps: By task, the median gap over the seeds.
        note: How the runs depart from the protocol, or that other code made them. Else empty.
        table: This row among the published ones, in Markdown.
    """

    name: str
    track: str
    iqm: float
    interval: tuple[float, float]
    gaps: dict[str, float]
    note: str = ""
    table: str = field(default="", repr=False)
    score: float = math.nan
    score_interval: tuple[float, float] = _NO_INTERVAL


def interquartile_mean(values: Floats) -> Floats:
    """The mean of the middle half along the last axis. A value on its edge counts in part."""
    count = values.shape[-1]
    weights = np.diff(np.arange(count + 1).clip(count / 4, 3 * count / 4))
    return np.sort(values, axis=-1) @ weights / weights.sum()


def run_score(run: ScoredRun) -> float:
    """Each tenfold cut in the gap to the best known cost counts the same."""
    gap, worst = max(run.gaps()[1], CLOSE_ENOUGH), _constant_gaps()[run.task]
    return max(math.log(worst / gap) / math.log(worst / CLOSE_ENOUGH), 0.0)


@cache
def _constant_gaps() -> dict[str, float]:
    return {run.task: run.gaps()[1] for run in read_runs(PUBLISHED_FILE) if run.name == CONSTANT}


def _is_whole(runs: Sequence[ScoredRun]) -> bool:
    return {(run.task, run.seed) for run in runs} == {(x, seed) for x in NAMES for seed in SEEDS}


def score_of(runs: Sequence[ScoredRun]) -> Score:
    """`runs` have one name and track."""
    by_task = {t: np.array([run.gaps()[0] for run in runs if run.task == t]) for t in NAMES}
    by_task = {task: gaps for task, gaps in by_task.items() if len(gaps)}
    random = np.random.default_rng(0)
    resampled = np.hstack([random.choice(g, (_RESAMPLES, len(g))) for g in by_task.values()])
    scores = [[run_score(run) for run in runs if run.task == task] for task in by_task]
    means = np.mean([random.choice(x, (_RESAMPLES, len(x))).mean(axis=1) for x in scores], axis=0)
    interval, score_interval = (
        tuple(np.quantile(x, [0.025, 0.975]).tolist())
        if min(map(len, scores)) > 1
        else _NO_INTERVAL
        for x in (interquartile_mean(resampled), means)
    )
    notes, budget = [], TRACKS[runs[0].track]
    if not _is_whole(runs):
        notes.append(f"not the protocol's runs: {len(runs)} on {len(by_task)} task(s)")
    if budget and any((run.steps or 0) > OVERRUN * budget for run in runs):
        notes.append(f"over the budget of {budget:,} steps")
    middle = float(interquartile_mean(np.hstack(list(by_task.values()))))
    medians = {task: float(np.median(gaps)) for task, gaps in by_task.items()}
    row = Score(runs[0].name, runs[0].track, middle, interval, medians, "; ".join(notes))
    mean = float(np.mean(list(map(np.mean, scores))))
    return replace(row, score=mean, score_interval=score_interval)


def own_score_of(runs: Sequence[ScoredRun]) -> Score:
    """For runs from the user's folder, which would otherwise be taken for this code's."""
    score = score_of(runs)
    if others := sum(run.source != source_fingerprint() for run in runs):
        notes = (score.note, f"{others} run(s) from other cbmp-gym code")
        return replace(score, note="; ".join(filter(None, notes)))
    return score


def table_of(runs: Sequence[ScoredRun]) -> str:
    """The table of the published rows and of `runs`, which replace any of the same name."""
    rows: dict[tuple[str, str], list[ScoredRun]] = {}
    own = {run.key[:2] for run in runs}
    for run in (*(run for run in read_runs(PUBLISHED_FILE) if run.key[:2] not in own), *runs):
        rows.setdefault(run.key[:2], []).append(run)
    scores = sorted(
        ((own_score_of if key in own else score_of)(row) for key, row in rows.items()),
        key=lambda s: (list(TRACKS).index(s.track), -s.score),
    )
    whole, trials, notes = list[Any](), list[Any](), []
    for score in scores:
        name = re.sub(r"([^\w .+-])", r"\\\1", score.name)
        gaps = (_percent(score.gaps[task]) if task in score.gaps else "" for task in NAMES)
        ends = (
            ""
            if math.isnan(score.interval[0])
            else "{:.3f} to {:.3f}".format(*score.score_interval)
        )
        line = score.track, name, f"{score.score:.3f}", ends, _percent(score.iqm), *gaps
        (whole if _is_whole(rows[score.track, score.name]) else trials).append(line)
        notes += [f"\n- {name}, {score.track}: {score.note}."] * bool(score.note)
    header = "Track", "Name", "Score", "95% interval", "IQM", *NAMES
    text = "# Benchmark v2\n\nThe IQM and each task's median are gaps in percent.\n\n"
    text += markdown_table(header, whole, left=2)
    if trials:
        text += "\n\nThese trials lack some of the protocol's runs, and do not compare.\n\n"
        text += markdown_table(header, trials, left=2)
    return f"{text}\n{''.join(notes)}\n"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:z,.{2 if fraction < 0.1 else 1 if fraction < 1 else 0}f}"
