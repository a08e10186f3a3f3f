"""`cbmp plot`: pictures of what policies do."""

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
from .output import print_json, problem_keys
from .policies import POLICY_HELP, find_policies

KINDS = ("policy", "distribution", "path")


def plot(
    name: ProblemArgument,
    changes: SetOption = None,
    policy_names: Annotated[
        list[str] | None,
        typer.Option(
            "--policy", metavar="NAME_OR_DIR", help=f"{POLICY_HELP} Repeatable; default: optimal."
        ),
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="policy: decisions; distribution: time spent in each state; path: one run.",
        ),
    ] = "policy",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf file; default: PROBLEM-KIND.png."),
    ] = None,
    others: Annotated[
        list[float] | None,
        typer.Option(
            metavar="WEAR",
            help="Slice a policy map where units 3 and up have this wear. Repeatable.",
        ),
    ] = None,
    demands: Annotated[
        list[int] | None,
        typer.Option(
            "--demand",
            metavar="POSITION",
            help="Show this position in the demand list, counted from 0. Repeatable.",
        ),
    ] = None,
    periods: Annotated[int, typer.Option(min=1, max=100_000, help="The length of a path.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The seed of a path.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Draw policies' decisions, distributions or sample paths."""
    from cbmp_experiments._plots import (
        distribution_figure,
        file_format,
        path_figure,
        policy_figure,
        save,
        set_title,
        slices_of,
    )
    from cbmp_gym import InputError
    from cbmp_gym._utils import require_choice

    problem = read_problem(name, changes)
    require_choice("kind", kind, KINDS)
    if (problem.system.hidden or problem.system.labelled) and kind != "path":
        cause = "Where wear is hidden, decisions depend on past readings"
        cause = cause if problem.system.hidden else "The states of custom are no amounts of wear"
        raise InputError(f"{cause}, so --kind {kind} has no picture. Use --kind path.")
    if others and kind != "policy":
        raise InputError(f"--others slices policy maps only. Leave it out for --kind {kind}.")
    if demands and kind == "path":
        raise InputError("A path runs through the demands. Leave out --demand for --kind path.")
    others, demands = others or [], demands or []
    # Everything that can be refused is, before a solve that may be long.
    if kind != "path":
        slices_of(problem.system, others, demands)
    out = out or Path(f"{problem.name}-{kind}.png")
    file_format(out)
    require_writable(out)

    policies = find_policies(problem, policy_names or ["optimal"])
    if kind == "policy":
        figure = policy_figure(problem.system, policies, others, demands)
    elif kind == "distribution":
        figure = distribution_figure(problem, policies, demands)
    else:
        figure = path_figure(problem.system, policies, periods=periods, seed=seed)
    set_title(figure, describe(name, changes))
    save(figure, out)
    if as_json:
        print_json(problem_keys(problem) | {"out": out})
    else:
        print(f"Saved {out}")
