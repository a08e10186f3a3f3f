"""What `cbmp advise` prints."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact import Evaluation, Solution
from cbmp_exact._evaluation import cost_text, gap_text
from cbmp_field._advice import Alternative, Choice, Risk, Today, can_schedule
from cbmp_field._demand import wanted_text
from cbmp_field._scenario import About
from cbmp_field._words import rough, time_text, unit_of_time
from cbmp_gym import Policy, States
from cbmp_gym._system import System
from .evaluation import evaluation_keys
from .output import number, print_fields, print_table, say, with_values


class Followed(NamedTuple):
    """A policy, with its solution if it is the optimal one, or else `why` it stands in for that."""

    name: str
    policy: Policy
    solution: Solution | None = None
    evaluation: Evaluation | None = None
    why: str = ""


class Report(NamedTuple):
    today: Today
    about: About
    state: States
    position: int | None
    followed: Followed
    choice: Choice
    alternatives: dict[str, Alternative]
    risk: Risk

    @property
    def system(self) -> System:
        return self.today.problem.system

    def keys(self) -> dict[str, Any]:
        name, policy, solution, evaluation, _ = self.followed
        others = {
            part: other.choice._asdict() | {"extra_cost": other.extra_cost}
            for part, other in self.alternatives.items()
        }
        return {
            "policy": name,
            "tuned": getattr(policy, "tuned", {}),
            "evaluation": evaluation and evaluation_keys(evaluation),
            "gap": evaluation and evaluation.gap,
            "names": self.today.names,
            "wear": self.about.scale.reading(self.state.wear[0]),
            **_demand_keys(self.system, self.position, self.choice),
            **self.choice._asdict(),
            "next_best": others if solution else None,
            "time_unit": self.about.time_unit or None,
            "remaining_life": self.risk.lives[:, 0],
            "remaining_life_interval": self.risk.lives[:, 1:],
            "failure_chance": self.risk.failure_probabilities,
            "earliest_visit": self.risk.wait,
        }

    def show(self, problem: str, cautions: Sequence[str]) -> None:
        print_fields(
            {"Problem": problem}
            | self._policy_fields()
            | _demand_fields(self.system, self.position, self.choice)
            | self._visit_fields()
        )
        self._print_units()
        if self.alternatives:
            self._print_alternatives()
        print(end="\n" * bool(cautions))
        for caution in cautions:
            say(f"Warning: {caution}")

    def _policy_fields(self) -> dict[str, str]:
        name, policy, _, evaluation, why = self.followed
        text = with_values(name, getattr(policy, "tuned", {}))
        fields = {"Policy": text + f", {why}; the optimum is out of reach" * bool(why)}
        if evaluation:
            per = unit_of_time(self.about.time_unit, plural=False)
            fields["Cost"] = f"{cost_text(evaluation)} per {per}, by simulation"
        if evaluation and evaluation.gap is not None:
            fields["Gap"] = f"{gap_text(evaluation)} above the optimum, by a proven lower bound"
        return fields

    def _visit_fields(self) -> dict[str, str]:
        system, choice = self.system, self.choice
        if system.finite:
            return {"Maintain": f"at the fixed date, {self._in_time(self.risk.wait)}"}
        countdown, notice = int(self.state.countdown[0]), system.planning_periods * system.period
        if choice.schedule:
            schedule = f"yes, a visit {self._in_time(notice)}"
        elif countdown:
            due = self._in_time((countdown - 1) * system.period)
            schedule = f"no, a visit is already due {due}"
        else:
            schedule = "no"
        maintain = f"{self._units_text(choice)} now"
        if system.visits.chosen and (countdown > 1 or (choice.schedule and notice)):
            maintain += "; the units are chosen on the day of the visit, from that day's readings"
        return {"Schedule": schedule, "Maintain": maintain}

    def _in_time(self, time: float) -> str:
        return f"in {time_text(number(time), self.about.time_unit)}" if time else "now"

    def _units_text(self, choice: Choice) -> str:
        units = [self.today.names[unit] for unit in choice.maintain.nonzero()[0]]
        return f"unit{'s' * (len(units) > 1)} {', '.join(units)}" if units else "nothing"

    def _print_units(self) -> None:
        system, choice, about, wear = self.system, self.choice, self.about, self.state.wear[0]
        failed, read = wear >= system.failure_levels, [own.reading for own in self.today.wear]

        def on_the_gauge(amounts: Any, digits: int) -> list[str]:
            pairs = zip(about.scale.reading(np.array(amounts)), failed, strict=True)
            return ["failed" if down else number(amount, digits) for amount, down in pairs]

        columns = {"Unit": self.today.names}
        columns["Wear" if about.new_level is None else "Reading"] = on_the_gauge(read, 6)
        if system.hidden:
            columns["Filtered"] = on_the_gauge(wear, 4)
        columns["Maintain"] = ["yes" if renewed else "no" for renewed in choice.maintain]
        if choice.rates is not None:
            columns["Rate"] = [number(rate, 4) for rate in choice.rates]
            if ((capacities := system.capacities * system.output_unit) != 1).any():
                columns["Output"] = [number(output) for output in choice.rates * capacities]
        lives = [list(map(rough, own)) for own in self.risk.lives]
        columns["Life"] = [time_text(median, about.time_unit) for median, *_ in lives]
        columns["5% to 95%"] = [f"{low} to {high}" for _, low, high in lives]
        columns["Risk"] = list(map(_probability_text, self.risk.failure_probabilities))
        print()
        print_table(list(columns), zip(*columns.values(), strict=True))
        full, advised = ("full rate", "the advised rate") if system.has_rates else ("its load",) * 2
        visit = "the fixed date" if system.finite else "the earliest possible visit"
        say(
            f"Life is the median time to failure at {full}, without maintenance. Risk is the "
            f"chance of being down by {visit}, {self._in_time(self.risk.wait)}, at {advised}."
        )

    def _print_alternatives(self) -> None:
        labels = {"schedule": "scheduling", "maintain": "units", "rates": "rates"}
        rows = []
        for part, (choice, extra_cost) in self.alternatives.items():
            words = []
            if can_schedule(self.system, self.state):
                words.append("schedule" if choice.schedule else "do not schedule")
            if choice.maintain.any() or part == "maintain":
                words.append(f"maintain {self._units_text(choice)}")
            if choice.rates is not None:
                words.append(f"run at {', '.join(number(rate, 4) for rate in choice.rates)}")
            rows.append((labels[part], "; ".join(words), number(extra_cost, 3)))
        print()
        print_table(("Other", "Next best choice", "Extra cost"), rows, left=2)
        print("An extra cost is paid once, in expectation, if every later choice is optimal.")


def _probability_text(probability: float) -> str:
    if 0 < probability < 1e-4 or 0.9995 < probability < 1:
        return "<0.01%" if probability < 0.5 else ">99.9%"
    return f"{100 * probability:.3g}%" if probability > 0.1 else f"{100 * probability:.2g}%"


def _demand_keys(system: System, position: int | None, choice: Choice) -> dict[str, Any]:
    keys: dict[str, Any] = {} if position is None else {"demand": position}
    if system.is_plant and system.demand.has_target:
        assert choice.rates is not None
        keys["target"] = system.demand.targets[position or 0] * system.output_unit
        keys["output"] = choice.rates @ system.capacities * system.output_unit
    return keys


def _demand_fields(system: System, position: int | None, choice: Choice) -> dict[str, str]:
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
