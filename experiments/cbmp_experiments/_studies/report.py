"""The comparison with the papers, as rows for a CSV file and as a Markdown report."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cbmp_experiments._sweep import Row, markdown_table
from .findings import Drawn
from .published import AGREES, DISAGREES, MISSING, Published, settings_text
from .study import Chart, Study

VERDICTS = (AGREES, DISAGREES, MISSING)
_COLUMNS = ("source", "policy", "settings", "quantity", "published", "ours", "tolerance", "verdict")
COMPARISON_COLUMNS = ("study", "problem", *_COLUMNS, "relation")


class Outcome(NamedTuple):
    """What came of a study. `errors` has a line for each cell that failed."""

    study: Study
    comparisons: list[Row]
    drawn: list[Drawn]
    errors: list[str]

    @property
    def counts(self) -> dict[str, int]:
        found = Counter(row["verdict"] for row in self.comparisons)
        return {verdict: found[verdict] for verdict in VERDICTS}


def comparison_row(figure: Published, ours: float | None) -> Row:
    return {
        "study": figure.study,
        "source": figure.source,
        "problem": figure.problem,
        "policy": figure.policy,
        "settings": settings_text(figure.set),
        "quantity": figure.label,
        "relation": figure.relation,
        "published": figure.published,
        "ours": ours,
        "tolerance": figure.tolerance,
        "verdict": figure.verdict(ours),
    }


def curve_rows(outcome: Outcome) -> list[Row]:
    return [
        {
            "chart": point.chart.name,
            "problem": point.panel.problem,
            "settings": settings_text(point.panel.changes),
            "curve": point.curve.label,
            "parameter": point.panel.axis.parameter,
            "x": point.x,
            "measurement": point.panel.measurement,
            "form": point.quantity.form,
            "against": point.panel.against,
            "y": value,
        }
        for point, value in outcome.drawn
    ]


def chart_file(study: Study, chart: Chart) -> str:
    return f"{study.name}-{chart.name}.png"


def report(outcomes: Sequence[Outcome]) -> str:
    summary = ([outcome.study.name, *outcome.counts.values()] for outcome in outcomes)
    parts = ["# Reproduction", markdown_table(["study", *VERDICTS], summary)]
    for outcome in outcomes:
        study = outcome.study
        parts += [f"## {study.name}", f"{study.title}. {study.remark}".strip()]
        parts += [f"**Failed:** {error}" for error in outcome.errors]
        parts.append(markdown_table(_COLUMNS, map(_shown, outcome.comparisons)))
        parts += [f"![{chart.title}]({chart_file(study, chart)})" for chart in study.charts]
        parts.append(
            markdown_table(["problem", "curve", "largest saving (%)", "at"], _peaks(outcome))
        )
    return "\n\n".join(filter(None, parts)) + "\n"


def _shown(comparison: Row) -> list[object]:
    row = dict(comparison)
    # Two more digits than the paper gives show how near a miss is.
    digits = len(row["published"].partition(".")[2]) + 2
    row["ours"] = "" if row["ours"] is None else f"{round(row['ours'], digits) + 0.0:g}"
    row["source"] = row["source"].partition(", ")[2]
    row["published"] = f"{row['relation']} {row['published']}".removeprefix("equal ")
    if row["verdict"] != AGREES:
        row["verdict"] = f"**{row['verdict']}**"
    return [row[name] for name in _COLUMNS]


def _peaks(outcome: Outcome) -> list[list[str]]:
    peaks: dict[tuple[str, str], tuple[float, str]] = {}
    for point, saving in outcome.drawn:
        if point.panel.against and saving is not None:
            key = point.panel.problem, point.curve.label
            here = saving, settings_text({point.panel.axis.parameter: point.x})
            peaks[key] = max(peaks.get(key, here), here)
    return [[*key, f"{saving:.1f}", where] for key, (saving, where) in peaks.items()]
