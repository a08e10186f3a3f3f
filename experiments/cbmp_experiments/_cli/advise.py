"""`cbmp advise`: what to do today, given the wear readings."""

from pathlib import Path

from cbmp_exact import solve
from cbmp_exact._solver import optimum_within_reach, revealed
from cbmp_field import _advice as advice
from cbmp_field._scenario import read_notes
from cbmp_gym import InputError, Problem
from cbmp_gym._models import base_and_changes
from cbmp_gym._system import decide
from . import options
from .advice_report import Followed, Report
from .options import POLICY_HELP, Texts, Topic, option
from .output import assignments_text, tell
from .policies import find_policy


def run(
    name: str = options.PROBLEM,
    readings: Texts = option(
        "--wear --state READINGS",
        "Each unit's reading or `failed`; in custom, its state's label or number. Use "
        "commas between, or repeat the option.",
    ),
    log: Path | None = option("--log FILE", "Take the readings from the log that was fitted."),
    chosen: Texts = option("--for NAMES", "With --log, the units to advise on."),
    visit_in: float | None = option(
        "--visit-in TIME", "The time until a visit already scheduled; 0 is now."
    ),
    time: float | None = option("--time TIME", "In single-unit, the time since it was new."),
    demand: int | None = option(
        "--demand POSITION", "If demand changes, today's position in its list, from 0."
    ),
    outage: str | None = option(
        "--outage TIMES", "For each unit, how long its repair still takes, counting this period."
    ),
    on_order: str | None = option(
        "--on-order TIMES", "For each spare on order, the time until it can be used."
    ),
    changes: Texts = options.CHANGES,
    policy_name: str | None = option(
        "--policy NAME_OR_DIR", f"{POLICY_HELP} Default: the best within reach."
    ),
    as_json: bool = options.JSON,
) -> None:
    if bool(readings) == bool(log) or (chosen and not log):
        raise InputError(
            "Give today's readings with --wear (or --state), or else --log FILE and any --for."
        )
    topic, notes = Topic(name, changes), read_notes(name)
    problem = topic.problem
    if problem.system.inspects:
        problem.system.require_seen("advise")
    unedited = notes.unedited("placeholders", base_and_changes(name)[1])
    placeholders = [key for key in unedited if key not in topic.changes]
    resizable = "units" in placeholders and len(problem.system.kinds) == 1
    if log:
        today = advice.from_log(problem, notes, resizable, log, chosen or ())
    else:
        today = advice.from_readings(problem, notes, resizable, readings or ())
    problem = revealed(today.problem)
    system = problem.system
    state = advice.read_state(system, today.wear, visit_in, time, demand)
    state = advice.with_waits(system, state, outage, on_order)
    followed = _policy_for(problem, policy_name)
    choice = advice.as_choice(system, state, decide(system, followed.policy, state))
    alternatives: dict[str, advice.Alternative] = {}
    if solution := followed.solution:
        alternatives, left_out = advice.next_best(solution, state, choice)
        for what in dict.fromkeys("rates" if part == "rates" else "repairs" for part in left_out):
            tell(f"Note: there are too many combinations of {what} to find the next best.")
        if alternatives and not advice.values_are_firm(solution):
            tell(
                "Note: the extra costs may be wrong. The optimal policy may settle into several "
                "routines here, as where wear is nil or certain, and what a switch costs is left "
                "open."
            )

    cautions = [advice.abandonment_warning(system)] * advice.abandons(system, followed.policy)
    cautions += [*advice.far_readings(today, notes.about.scale), *today.warnings]
    if log or len(notes.about.names) == system.units:
        placeholders = [key for key in placeholders if key != "units"]
    if in_use := {key: value for key, value in problem.parameters.items() if key in placeholders}:
        cautions.append(
            "These values are still placeholders from the published problem, and the advice rests "
            f"on them: {assignments_text(in_use)}. Put your own in {Path(name).name}."
        )
    risk = advice.risk_of(system, state, choice, today.wear)
    cautions += notes.warnings
    report = Report(today, notes.about, state, demand, followed, choice, alternatives, risk)
    if as_json:
        topic.problem = today.problem
        topic.print_json(report.keys() | {"warnings": cautions})
        for caution in cautions:
            tell(f"Warning: {caution}")
    else:
        report.show(topic.title, cautions)


def _policy_for(problem: Problem, name: str | None) -> Followed:
    if name is not None and name != "optimal":
        policy = find_policy(problem, name)
        if getattr(policy, "block_length", None) or (
            name == "calendar" and hasattr(policy, "tuned")
        ):
            raise InputError(
                f"{name} maintains on fixed dates, whatever the readings. "
                "Choose another policy, or leave out --policy."
            )
        return Followed(name, policy)
    solution = optimum_within_reach(problem, progress=True)
    system, stand_in = problem.system, solution is None and name is None
    if stand_in and system.is_fleet:
        return _policy_for_a_large_fleet(problem)
    if stand_in and system.discounted and problem.replace(discount=None).system.is_fleet:
        raise InputError(
            "The optimum is out of reach or needs a long solve, and the fleet agent serves no "
            "discount. Run `cbmp solve` first, give --policy, or set discount=none."
        )
    solution = solution or solve(problem, cache=True, progress=True)
    return Followed("optimal", solution.policy, solution)


def _policy_for_a_large_fleet(problem: Problem) -> Followed:
    if not (trained := advice.cached_fleet_agent(problem)):
        tell("The optimum is out of reach. Training the fleet agent, which the cache will keep.")
        try:
            trained = advice.train_fleet_agent(problem)
        except InputError as error:
            tell(f"Note: {error} Tuning the rules for fleets by simulation instead.")
            return Followed(
                *advice.cheapest_fleet_rule(problem), why="the cheapest rule in simulation"
            )
    return Followed("fleet", trained[0], None, trained[1], "the fleet agent")
