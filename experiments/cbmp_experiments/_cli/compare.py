"""`cbmp compare`: all of a problem's policies side by side."""

import math
import shutil
from collections.abc import Iterator, Mapping
from typing import Any

from cbmp_agents import baseline
from cbmp_agents._baselines import all_names
from cbmp_exact import ConvergenceError, TooLargeError, evaluate, statistics
from cbmp_exact._evaluation import METHODS, beside_best
from cbmp_exact._solver import optimum_within_reach
from cbmp_gym import InputError, Policy, Problem, simulate
from cbmp_gym._utils import require_choice
from . import options
from .evaluation import evaluation_keys, print_costs
from .options import POLICY_HELP, Texts, Topic, option
from .output import assignments_text, availability_text, number, print_table, tell
from .policies import find_policies, require_best_known

Summary = dict[str, Any]
_WIDEST_NUMBER = len("1.234e-05")
_UNIT_STEPS, _MOST_STEPS = 2_000_000, 500_000


def run(
    name: str = options.PROBLEM,
    changes: Texts = options.CHANGES,
    policy_names: Texts = option("--policy NAME_OR_DIR", f"{POLICY_HELP} Repeatable."),
    method: str = options.METHOD,
    seed: int = options.SIMULATION_SEED,
    steps: int | None = options.SIMULATION_STEPS,
    best_known: bool = options.BEST_KNOWN,
    as_json: bool = options.JSON,
) -> None:
    topic = Topic(name, changes)
    problem = topic.problem
    require_choice("method", method, METHODS)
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
    summaries = {
        name: _summary(problem, name, policies[name]) if one.method == "exact" else None
        for name, one in evaluations.items()
    }
    available = {
        name: _availability(problem, policy, summaries[name], seed, steps)
        for name, policy in policies.items()
    }
    tuned = {name: getattr(policy, "tuned", {}) for name, policy in policies.items()}
    if as_json:
        results = {
            name: evaluation_keys(one)
            | {"tuned": tuned[name], "statistics": summaries[name]}
            | dict(zip(("availability", "availability_interval"), available[name], strict=True))
            for name, one in evaluations.items()
        }
        topic.print_json({"policies": results, "skipped": skipped})
        return
    print(topic.title, end="\n\n")
    print_costs(evaluations)
    if topic.costs:
        print(f"Costs are {topic.costs}.")
    for name, reason in skipped.items():
        print(f"Skipped {name}: {reason}")
    if any(share is not None for share, _ in available.values()):
        print()
        rows = ((name, availability_text(x), _how(ends)) for name, (x, ends) in available.items())
        print_table(("Policy", "Availability", "Method"), rows)
    _print_statistics(problem, {name: summary for name, summary in summaries.items() if summary})
    if problem.system.discounted and any(summaries.values()):
        print("The cost's terms are discounted sums. The rest, with cost sd, are of the long run.")
    if any(tuned.values()):
        print()
        texts = ((name, assignments_text(values)) for name, values in tuned.items() if values)
        print_table(("Policy", "Tuned values"), texts, left=2)


def _with_baselines(
    problem: Problem, given: dict[str, Policy]
) -> tuple[dict[str, Policy], dict[str, str]]:
    """The baselines within reach and then the given policies; and why any baseline is missing."""
    policies: dict[str, Policy] = {}
    skipped: dict[str, str] = {}
    for name in all_names(problem):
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


def _summary(problem: Problem, name: str, policy: Policy) -> Summary | None:
    if problem.system.hidden:
        return None
    try:
        return statistics(problem, policy).summary()
    except (ConvergenceError, TooLargeError) as error:
        tell(f"Note: {name} has no statistics. {error}")
        return None


def _availability(
    problem: Problem, policy: Policy, summary: Summary | None, seed: int, steps: int | None
) -> tuple[float | None, tuple[float, float] | None]:
    """With its interval, if it is simulated."""
    system = problem.system
    if summary or system.inspects or not system.has_availability:
        return summary["availability"] if summary else None, None
    # Following a belief takes the square of the levels in each period.
    work = system.units * (1 + system.hidden * (system.levels / 300) ** 2)
    steps = steps or max(min(int(_UNIT_STEPS / work), _MOST_STEPS), 1000)
    lasting = problem.replace(discount=None) if system.discounted else problem
    estimate = simulate(lasting, policy, seed=seed, steps=steps, availability=True)
    return estimate.availability, estimate.availability_interval


def _how(interval: tuple[float, float] | None) -> str:
    if interval is None:
        return "exact"
    return "simulation, {} to {}".format(*map(availability_text, interval, (math.floor, math.ceil)))


def _print_statistics(problem: Problem, summaries: Mapping[str, Summary]) -> None:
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
    elsewhere = "cost", "terms", "availability", "failure_rate"
    rest = {key: value for key, value in summary.items() if key not in elsewhere}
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
