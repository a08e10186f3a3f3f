"""`cbmp solve`: the optimal cost, with a proven bracket."""

from pathlib import Path
from typing import Annotated

import typer

from .options import (
    JsonOption,
    ProblemArgument,
    SetOption,
    describe,
    read_problem,
    require_writable,
)
from .output import print_fields, print_json, problem_keys


def solve(
    name: ProblemArgument,
    changes: SetOption = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="The widest bracket to accept; default: 1e-7 of the optimum."),
    ] = None,
    max_iterations: Annotated[int, typer.Option(help="The most Bellman steps to take.")] = 10_000,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the solution, for use as --policy.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save progress here, and resume from it.")
    ] = None,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help="Neither read nor write the solution cache.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the optimal policy and a proven bracket on its cost."""
    import cbmp_exact
    from cbmp_exact._utils import outwards, place_of, to_place

    problem = read_problem(name, changes)
    for path in filter(None, (out, checkpoint)):
        require_writable(path)
    solution = cbmp_exact.solve(
        problem,
        tolerance=tolerance,
        max_iterations=max_iterations,
        cache=not no_cache,
        checkpoint=checkpoint,
        progress=True,
    )
    if out:
        solution.save(out)
    if as_json:
        keys = ("cost", "lower", "upper", "iterations", "seconds", "cached")
        print_json(problem_keys(problem) | {key: getattr(solution, key) for key in keys})
        return
    # About seven digits, or as many as were asked for, but none that the bracket leaves open.
    shown = min(2.5e-7 * abs(solution.cost), tolerance or float("inf"))
    place = place_of(max(shown, solution.upper - solution.lower))
    effort = f"{solution.seconds:.3g} s, {solution.iterations} iterations"
    print_fields(
        {
            "Problem": describe(name, changes),
            "Optimum": to_place(solution.cost, place),
            "Bracket": " to ".join(outwards(solution.lower, solution.upper, place - 3)),
            "Time": f"read from the cache (first solve: {effort})" if solution.cached else effort,
        }
        | ({"Saved": str(out)} if out else {})
    )
