"""`cbmp advise`: what to do today, given the wear readings."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import JsonOption, ProblemArgument, SetOption, describe, read_problem
from .output import (
    assignments_text,
    number,
    print_fields,
    print_json,
    print_table,
    problem_keys,
    tell,
    wear_words,
)
from .policies import POLICY_HELP, find_policy

if TYPE_CHECKING:
    from cbmp_exact import Solution
    from cbmp_experiments._advice import Alternative, Choice
    from cbmp_gym import Policy, Problem, States
    from cbmp_gym._system import System


def advise(
    name: ProblemArgument,
    readings: Annotated[
        list[str],
        typer.Option(
            "--wear",
            metavar="READINGS",
            help="Each unit's wear, or `failed`. Separate them with commas, or repeat the option.",
        ),
    ],
    visit_in: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="The time until a visit already scheduled; 0 is now."),
    ] = None,
    time: Annotated[
        float | None,
        typer.Option("--time", metavar="TIME", help="In single-unit, the time since it was new."),
    ] = None,
    demand: Annotated[
        int | None,
        typer.Option(
            metavar="POSITION", help="If demand changes, today's position in its list, from 0."
        ),
    ] = None,
    changes: SetOption = None,
    policy_name: Annotated[
        str | None,
        typer.Option(
            "--policy", metavar="NAME_OR_DIR", help=f"{POLICY_HELP} Default: the best within reach."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Turn today's wear readings into rates and maintenance."""
    from cbmp_experiments._advice import (
        as_choice,
        can_compare_rates,
        has_one_ending,
        next_best,
        read_state,
    )
    from cbmp_gym._system import decide

    problem = read_problem(name, changes)
    if problem.system.inspects:
        problem.system.require_seen("advise")
    elif problem.system.hidden:
        tell("Note: this advice takes the readings as the true wear, and ignores reading_sd.")
        problem = problem.replace(reading_sd=0.0)
    system = problem.system
    state = read_state(system, readings, visit_in, time, demand)
    used, policy, solution = _policy_for(problem, policy_name)
    choice = as_choice(system, state, decide(system, policy, state))
    alternatives = next_best(solution, state, choice) if solution else {}
    if solution and system.has_rates and not can_compare_rates(system):
        tell("Note: there are too many combinations of rates to find the next best.")
    if solution and alternatives and not has_one_ending(solution):
        tell(
            "Note: the extra costs may be wrong. The optimal policy may settle into several "
            "routines here, as where wear is nil or certain, and what a switch costs is left open."
        )
    tuned = getattr(policy, "tuned", {})
    if as_json:
        others = {
            part: _choice_keys(other.choice) | {"extra_cost": other.extra_cost}
            for part, other in alternatives.items()
        }
        about = {"policy": used, "tuned": tuned, "wear": state.wear[0]}
        about |= _demand_keys(system, demand, choice)
        advice = _choice_keys(choice) | {"next_best": others if solution else None}
        print_json(problem_keys(problem) | about | advice)
        return
    source = f"{used} ({assignments_text(tuned)})" if tuned else used
    if not solution and policy_name is None:
        source += ", the cheapest rule in simulation; the optimum is out of reach"
    print_fields(
        {"Problem": describe(name, changes), "Policy": source}
        | _demand_fields(system, demand, choice)
        | _visit_fields(system, state, choice)
    )
    _print_units(system, state, choice)
    if alternatives:
        _print_alternatives(system, state, alternatives)


def _policy_for(problem: "Problem", name: str | None) -> tuple[str, "Policy", "Solution | None"]:
    """A policy with its name, and the solution if it is the optimal one."""
    from cbmp_exact import solve
    from cbmp_exact._solver import optimum_within_reach
    from cbmp_experiments._advice import cheapest_fleet_rule
    from cbmp_gym import InputError

    if name is not None and name != "optimal":
        policy = find_policy(problem, name)
        if getattr(policy, "block_length", None):
            raise InputError(
                f"{name} maintains on fixed dates, whatever the readings. "
                "Choose another policy, or leave out --policy."
            )
        return name, policy, None
    solution = optimum_within_reach(problem, progress=True)
    if solution is None and name is None and problem.system.is_fleet:
        tell("The optimum is out of reach. Tuning the rules for fleets by simulation.")
        return *cheapest_fleet_rule(problem), None
    solution = solution or solve(problem, cache=True, progress=True)
    return "optimal", solution.policy, solution


def _choice_keys(choice: "Choice") -> dict[str, Any]:
    return {"schedule": choice.schedule, "maintain": choice.maintain, "rates": choice.rates}


def _demand_keys(system: "System", position: int | None, choice: "Choice") -> dict[str, Any]:
    keys: dict[str, Any] = {} if position is None else {"demand": position}
    if system.is_plant and system.demand.has_target:
        assert choice.rates is not None
        keys["target"] = system.demand.targets[position or 0] * system.output_unit
        keys["output"] = choice.rates @ system.capacities * system.output_unit
    return keys


def _demand_fields(system: "System", position: int | None, choice: "Choice") -> dict[str, str]:
    from cbmp_experiments._demand import wanted_text

    keys, fields = _demand_keys(system, position, choice), {}
    if position is not None:
        fields["Demand"] = f"position {position}, {wanted_text(system, position)}"
    if "output" in keys:
        excess = keys["output"] - keys["target"]
        tolerance = system.target_tolerance * system.output_unit
        verdict = f"{number(abs(excess))} {'above' if excess > 0 else 'short of'}"
        verdict = verdict if abs(excess) > tolerance else "which meets"
        target = "the target" + f" of {number(keys['target'])}" * (position is None)
        fields["Output"] = f"{number(keys['output'])}, {verdict} {target}"
    return fields


def _visit_fields(system: "System", state: "States", choice: "Choice") -> dict[str, str]:
    if system.finite:
        left = (system.horizon_periods - state.age[0]) * system.period
        return {"Maintain": f"at the fixed date, {_in_time(left)}"}
    countdown, notice = int(state.countdown[0]), system.planning_periods * system.period
    if choice.schedule:
        schedule = f"yes, a visit {_in_time(notice)}"
    elif countdown:
        schedule = f"no, a visit is already due {_in_time((countdown - 1) * system.period)}"
    else:
        schedule = "no"
    maintain = f"{_units_text(choice)} now"
    if system.visits.chosen and (countdown > 1 or (choice.schedule and notice)):
        maintain += "; the units are chosen on the day of the visit, from that day's readings"
    return {"Schedule": schedule, "Maintain": maintain}


def _in_time(time: float) -> str:
    return f"in {number(time)} time unit{'s' * bool(time != 1)}" if time else "now"


def _units_text(choice: "Choice") -> str:
    units = [str(unit + 1) for unit in choice.maintain.nonzero()[0]]
    return f"unit{'s' * (len(units) > 1)} {', '.join(units)}" if units else "nothing"


def _print_units(system: "System", state: "States", choice: "Choice") -> None:
    columns = {
        "Unit": [str(unit + 1) for unit in range(system.units)],
        "Wear": wear_words(system, state.wear[0]),
        "Maintain": ["yes" if renewed else "no" for renewed in choice.maintain],
    }
    if choice.rates is not None:
        columns["Rate"] = [number(rate, 4) for rate in choice.rates]
        if ((capacities := system.capacities * system.output_unit) != 1).any():
            columns["Output"] = [number(output) for output in choice.rates * capacities]
    print()
    print_table(list(columns), zip(*columns.values(), strict=True))


def _print_alternatives(
    system: "System", state: "States", alternatives: dict[str, "Alternative"]
) -> None:
    from cbmp_experiments._advice import can_schedule

    labels = {"schedule": "scheduling", "maintain": "units", "rates": "rates"}
    rows = []
    for part, (choice, extra_cost) in alternatives.items():
        words = []
        if can_schedule(system, state):
            words.append("schedule" if choice.schedule else "do not schedule")
        if choice.maintain.any() or part == "maintain":
            words.append(f"maintain {_units_text(choice)}")
        if choice.rates is not None:
            words.append(f"run at {', '.join(number(rate, 4) for rate in choice.rates)}")
        rows.append((labels[part], "; ".join(words), number(extra_cost, 3)))
    print()
    print_table(("Other", "Next best choice", "Extra cost"), rows, left=2)
    print("An extra cost is paid once, in expectation, if every later choice is optimal.")
