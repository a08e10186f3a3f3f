"""From runs to the rows of the table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cbmp_experiments._sweep import markdown_table
from cbmp_gym._utils import Floats, source_fingerprint
from .protocol import NAMES, OVERRUN, SEEDS, TRACKS
from .runs import PUBLISHED_FILE, ScoredRun, read_runs

RUNS_FILE, TABLE_FILE = "runs.csv", "table.md"
_RESAMPLES = 10_000


@dataclass(frozen=True)
class Score:
    """One row of benchmark v2. Gaps are fractions, against the lower end of each task's optimum.

    Attributes:
        name, track: As given to `score`.
        iqm: The interquartile mean of the gaps of all runs.
        interval: Its 95% bootstrap interval, from resampling the seeds within each task.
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


def interquartile_mean(values: Floats) -> Floats:
    """The mean of the middle half along the last axis. A value on its edge counts in part."""
    count = values.shape[-1]
    weights = np.diff(np.arange(count + 1).clip(count / 4, 3 * count / 4))
    return np.sort(values, axis=-1) @ weights / weights.sum()


def score_of(runs: Sequence[ScoredRun]) -> Score:
    """`runs` have one name and track."""
    by_task = {t: np.array([run.gaps()[0] for run in runs if run.task == t]) for t in NAMES}
    by_task = {task: gaps for task, gaps in by_task.items() if len(gaps)}
    random = np.random.default_rng(0)
    resampled = np.hstack([random.choice(g, (_RESAMPLES, len(g))) for g in by_task.values()])
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975]).tolist()
    notes, budget = [], TRACKS[runs[0].track]
    if {(run.task, run.seed) for run in runs} != {(task, seed) for task in NAMES for seed in SEEDS}:
        notes.append(f"not the protocol's runs: {len(runs)} on {len(by_task)} task(s)")
    if budget and any((run.steps or 0) > OVERRUN * budget for run in runs):
        notes.append(f"over the budget of {budget:,} steps")
    middle = float(interquartile_mean(np.hstack(list(by_task.values()))))
    medians = {task: float(np.median(gaps)) for task, gaps in by_task.items()}
    return Score(runs[0].name, runs[0].track, middle, (low, high), medians, "; ".join(notes))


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
        key=lambda s: (list(TRACKS).index(s.track), s.iqm),
    )
    lines, notes = [], []
    for score in scores:
        name = re.sub(r"([^\w .+-])", r"\\\1", score.name)
        gaps = (_percent(score.gaps[task]) if task in score.gaps else "" for task in NAMES)
        interval = " to ".join(map(_percent, score.interval))
        lines.append((score.track, name, _percent(score.iqm), interval, *gaps))
        notes += [f"\n- {name}, {score.track}: {score.note}."] * bool(score.note)
    table = markdown_table(("Track", "Name", "IQM", "95% interval", *NAMES), lines, left=2)
    heading = "# Benchmark v2\n\nGaps in percent. Each task shows its median over the seeds."
    return f"{heading}\n\n{table}\n{''.join(notes)}\n"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:z,.{2 if fraction < 0.1 else 1 if fraction < 1 else 0}f}"
