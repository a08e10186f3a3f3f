"""`cbmp solve`: the optimal cost, with a proven bracket."""

from pathlib import Path
from typing import Any

import cbmp_exact
from cbmp_exact import Solution
from cbmp_exact._evaluation import bracket_text
from cbmp_exact._utils import outwards, place_of, to_place
from . import options
from .options import Texts, Topic, option, require_writable
from .output import number


def run(
    name: str = options.PROBLEM,
    changes: Texts = options.CHANGES,
    tolerance: float | None = option(
        "--tolerance",
        "The widest bracket to accept, as a cost; default: 1e-7 of the optimum, or 0.2% "
        "with hidden wear.",
    ),
    time_limit: float | None = option(
        "--time-limit SECONDS",
        "With hidden wear, stop by about then; default: 90 for one unit, 240 for more.",
    ),
    max_iterations: int = option("--max-iterations", "The most Bellman steps to take.", 10_000),
    out: Path | None = option("--out FILE", "Save the solution, for use as --policy."),
    checkpoint: Path | None = option(
        "--checkpoint FILE", "Save progress here, and resume from it."
    ),
    no_cache: bool = option("--no-cache", "Neither read nor write the solution cache.", False),
    as_json: bool = options.JSON,
) -> None:
    topic = Topic(name, changes)
    problem = topic.problem
    for path in filter(None, (out, checkpoint)):
        require_writable(path)
    solution = cbmp_exact.solve(
        problem,
        tolerance=tolerance,
        max_iterations=max_iterations,
        cache=not no_cache,
        checkpoint=checkpoint,
        progress=True,
        time_limit=time_limit,
    )
    if out:
        solution.save(out)
    hidden = problem.system.hidden
    if as_json:
        keys = ("cost", "lower", "upper", "iterations", "seconds", "cached")
        result = {key: getattr(solution, key) for key in keys}
        topic.print_json(result | (_open_keys(solution) if hidden else {}))
        return
    steps = "rounds" if hidden else "iterations"
    effort = f"{solution.seconds:.3g} s, {solution.iterations} {steps}"
    fields = _open_fields(solution) if hidden else _closed_fields(solution, tolerance)
    fields["Time"] = f"read from the cache (first solve: {effort})" if solution.cached else effort
    topic.print_fields({}, fields | ({"Saved": str(out)} if out else {}))


def _closed_fields(solution: Solution, tolerance: float | None) -> dict[str, str]:
    # About seven digits, or as many as were asked for, but none that the bracket leaves open.
    shown = min(2.5e-7 * abs(solution.cost), tolerance or float("inf"))
    place = place_of(max(shown, solution.upper - solution.lower))
    return {
        "Optimum": to_place(solution.cost, place),
        "Bracket": " to ".join(outwards(solution.lower, solution.upper, place - 3)),
    }


def _open_keys(solution: Solution) -> dict[str, Any]:
    lower, upper, seen = solution.lower, solution.upper, solution.fully_observed
    return {
        "width": upper / lower - 1 if lower > 0 else None,
        "fully_observed": seen,
        "sensor_value": [max(end - seen, 0.0) for end in (lower, upper)],
    }


def _open_fields(solution: Solution) -> dict[str, str]:
    keys, bracket = _open_keys(solution), bracket_text(solution.lower, solution.upper)
    width = "" if keys["width"] is None else f" ({keys['width']:.2%} wide)"
    return {
        "Optimum": f"{bracket}{width}",
        "Cost": f"{bracket.split()[-1]}, that of the best policy found",
        "Fully observed": number(solution.fully_observed),
        "Perfect sensor": f"would save {bracket_text(*keys['sensor_value'])}",
    }
