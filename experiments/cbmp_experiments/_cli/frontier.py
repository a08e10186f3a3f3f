"""`cbmp frontier`: cost against availability or failures, and the best policy within a limit."""

from pathlib import Path

import cbmp_exact
from cbmp_exact import Frontier
from cbmp_exact._utils import outwards, place_of
from cbmp_experiments._plots import FORMATS, frontier_figure, save, set_title
from cbmp_gym import InputError
from . import options
from .options import Texts, Topic, option, require_writable
from .output import availability_text, number, print_table


def run(
    name: str = options.PROBLEM,
    changes: Texts = options.CHANGES,
    availability: float | None = option("--availability SHARE", "At least this, as in 0.99."),
    max_failure_rate: float | None = option(
        "--max-failure-rate RATE", "At most so many failures per time unit."
    ),
    against: str | None = option("--against NAME", "availability (default) or failure_rate."),
    points: int | None = option("--points", "About how many points; default: 10 without a limit."),
    out: list[Path] | None = option(
        "--out FILE", "A .png, .svg or .pdf file gets a plot, and any other the policy. Repeatable."
    ),
    as_json: bool = options.JSON,
) -> None:
    topic, paths = Topic(name, changes), out or []
    limit = max_failure_rate if availability is None else availability
    pictures = [path for path in paths if path.suffix.lower()[1:] in FORMATS]
    if limit is None and pictures != paths:
        raise InputError(
            "--out saves the policy that meets a limit. Give --availability or --max-failure-rate, "
            "or end the name in .png for a plot."
        )
    for path in paths:
        require_writable(path)
    against = against and against.replace("-", "_")
    limits = {"availability": availability, "max_failure_rate": max_failure_rate}
    found = cbmp_exact.frontier(
        topic.problem, **limits, against=against, points=points, progress=True
    )
    by_failures = max_failure_rate is not None or against == "failure_rate"
    for path in paths:
        if path in pictures:
            figure = frontier_figure(found, by_failures, limit)
            set_title(figure, topic.title)
            save(figure, path)
        else:
            found.save(path)
    if as_json:
        shown = {"points": [point.summary() for point in found.points], "out": paths}
        topic.print_json(found.summary() | {"lower": found.lower, "met": found.met} | shown)
        return
    saved = {"Saved": ", ".join(map(str, paths))} if paths else {}
    topic.print_fields({}, ({} if limit is None else _fields(found)) | saved)
    print()
    rows = (
        (number(point.cost), availability_text(point.availability), number(point.failure_rate, 4))
        for point in found.points
    )
    print_table(("Cost", "Availability", "Failure rate"), rows, left=0)
    if topic.problem.system.has_rates and not topic.problem.system.has_duty:
        print("Without a target, a unit that stands idle counts as available, and seldom fails.")


def _fields(found: Frontier) -> dict[str, str]:
    fields = {
        "Cost": f"{number(found.cost)}, against {number(found.points[0].cost)} without the limit",
        "Availability": availability_text(found.availability),
        "Failure rate": number(found.failure_rate, 4),
    }
    if found.lower is None:
        return {"Limit": "No policy meets it. This one comes closest."} | fields
    lower = outwards(found.lower, found.cost, place_of(1e-5 * abs(found.cost) or 1e-9))[0]
    return fields | {"Bound": f"no policy within the limit costs less than {lower}"}
