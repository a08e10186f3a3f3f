"""`cbmp compare`: all of a problem's policies side by side."""

import shutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .evaluation import evaluation_keys, print_costs
from .options import (
    BestKnownOption,
    JsonOption,
    MethodOption,
    ProblemArgument,
    SetOption,
    SimulationSeedOption,
    SimulationStepsOption,
    describe,
    read_problem,
    require_method,
)
from .output import (
    assignments_text,
    discount_fields,
    number,
    print_json,
    print_table,
    problem_keys,
    tell,
)
from .policies import POLICY_HELP, find_policies, require_best_known

if TYPE_CHECKING:
    from cbmp_gym import Policy, Problem

Summary = dict[str, Any]
_WIDEST_NUMBER = len("1.234e-05")


def compare(
    name: ProblemArgument,
    changes: SetOption = None,
    policy_names: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="NAME_OR_DIR", help=f"{POLICY_HELP} Repeatable."),
    ] = None,
    method: MethodOption = "auto",
    seed: SimulationSeedOption = 0,
    steps: SimulationStepsOption = None,
    best_known: BestKnownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show every policy's cost, gap and statistics side by side."""
    from cbmp_exact import evaluate
    from cbmp_exact._evaluation import beside_best

    problem = read_problem(name, changes)
    require_method(method)
    policies, skipped = _with_baselines(problem, find_policies(problem, policy_names or ()))
    if best_known:
        require_best_known(problem)
    evaluations = {
        name: evaluate(problem, policy, method=method, seed=seed, steps=steps, progress=True)
        for name, policy in policies.items()
    }
    best = min(evaluations.values(), key=lambda one: one.interval[1])
    if not problem.system.hidden:
        evaluations = {name: beside_best(one, best) for name, one in evaluations.items()}
    has_statistics = {
        name
        for name, one in evaluations.items()
        if one.method == "exact" and not problem.system.hidden
    }
    summaries = {
        name: _summary(problem, name, policy) if name in has_statistics else None
        for name, policy in policies.items()
    }
    tuned = {name: getattr(policy, "tuned", {}) for name, policy in policies.items()}
    if as_json:
        results = {
            name: evaluation_keys(one) | {"tuned": tuned[name], "statistics": summaries[name]}
            for name, one in evaluations.items()
        }
        print_json(problem_keys(problem) | {"policies": results, "skipped": skipped})
        return
    print(describe(name, changes), end="\n\n")
    print_costs(evaluations)
    for text in discount_fields(problem).values():
        print(f"Costs are {text}.")
    for name, reason in skipped.items():
        print(f"Skipped {name}: {reason}")
    _print_statistics(problem, {name: summary for name, summary in summaries.items() if summary})
    if problem.system.discounted and any(summaries.values()):
        print("The cost's terms are discounted sums. The rest, with cost sd, are of the long run.")
    if any(tuned.values()):
        print()
        rows = ((name, assignments_text(values)) for name, values in tuned.items() if values)
        print_table(("Policy", "Tuned values"), rows, left=2)


def _with_baselines(
    problem: "Problem", given: dict[str, "Policy"]
) -> tuple[dict[str, "Policy"], dict[str, str]]:
    """The baselines within reach and then the given policies; and why any baseline is missing."""
    from cbmp_agents import baseline, baseline_names
    from cbmp_exact import TooLargeError
    from cbmp_exact._solver import optimum_within_reach
    from cbmp_gym import InputError

    policies: dict[str, Policy] = {}
    skipped: dict[str, str] = {}
    for name in baseline_names(problem):
        if name in given:
            policies[name] = given[name]
        elif name == "optimal" and optimum_within_reach(problem, progress=True) is None:
            skipped[name] = "It is out of reach, or needs a long solve; `cbmp solve` says which."
        else:
            try:
                policies[name] = baseline(problem, name)
            except InputError as error:
                skipped[name] = str(error)
    if not policies and not given:
        reasons = " ".join(f"{name}: {reason}" for name, reason in skipped.items())
        raise TooLargeError(f"No policy is within reach. Give one with --policy. {reasons}")
    return policies | given, skipped


def _summary(problem: "Problem", name: str, policy: "Policy") -> Summary | None:
    from cbmp_exact import ConvergenceError, TooLargeError, statistics

    try:
        return statistics(problem, policy).summary()
    except (ConvergenceError, TooLargeError) as error:
        tell(f"Note: {name} has no statistics. {error}")
        return None


def _print_statistics(problem: "Problem", summaries: Mapping[str, Summary]) -> None:
    """A column for each policy, in as many tables as the terminal's width needs."""
    own = {name for kind in problem.system.kinds for name in kind.table.repairs}
    columns = {name: _by_label(summary, own) for name, summary in summaries.items()}
    labels = [
        label
        for label in next(iter(columns.values()), ())
        if any(column[label] is not None for column in columns.values())
    ]
    room = shutil.get_terminal_size().columns - max(map(len, labels), default=0)
    for names in _fitting(list(columns), room):
        print()
        rows = ((label, *(number(columns[name][label], 4) for name in names)) for label in labels)
        print_table(("Statistic", *names), rows)


def _by_label(summary: Summary, repairs: set[str]) -> dict[str, float | None]:
    # A user's name stays as it is, and so does one of ours that would then read the same.
    kept = repairs | {name.replace(" ", "_") for name in repairs}
    terms = {
        f"cost: {term if term in kept else term.replace('_', ' ')}": cost
        for term, cost in summary["terms"].items()
    }
    rest = {key: value for key, value in summary.items() if key not in ("cost", "terms")}
    if summary["clustering"] is None:  # With one unit, the next figure can only be 1.
        rest["units_per_maintenance"] = None
    return terms | {key.replace("_", " "): value for key, value in rest.items()}


def _fitting(names: list[str], room: int) -> Iterator[list[str]]:
    group: list[str] = []
    for name in names:
        if group and sum(max(len(one), _WIDEST_NUMBER) + 2 for one in (*group, name)) > room:
            yield group
            group = []
        group.append(name)
    if group:
        yield group
