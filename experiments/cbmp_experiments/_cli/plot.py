"""`cbmp plot`: pictures of what policies do."""

from pathlib import Path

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
from . import options
from .options import POLICY_HELP, Texts, Topic, option, require_writable
from .policies import find_policies

KINDS = ("policy", "distribution", "path")


def run(
    name: str = options.PROBLEM,
    changes: Texts = options.CHANGES,
    policy_names: Texts = option(
        "--policy NAME_OR_DIR", f"{POLICY_HELP} Repeatable; default: optimal."
    ),
    kind: str = option(
        "--kind KIND",
        "policy: decisions; distribution: time spent in each state; path: one run.",
        "policy",
    ),
    out: Path | None = option(
        "--out FILE", "A .png, .svg or .pdf file; default: PROBLEM-KIND.png."
    ),
    others: list[float] | None = option(
        "--others WEAR", "Slice a policy map where units 3 and up have this wear. Repeatable."
    ),
    demands: list[int] | None = option(
        "--demand POSITION", "Show this position in the demand list, counted from 0. Repeatable."
    ),
    periods: int = option("--periods", "The length of a path.", 100, min=1, max=100_000),
    seed: int = option("--seed", "The seed of a path.", 0, min=0),
    as_json: bool = options.JSON,
) -> None:
    topic = Topic(name, changes)
    problem = topic.problem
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
    set_title(figure, topic.title)
    save(figure, out)
    topic.print_saved(out, as_json)
