"""What `cbmp advise` prints."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact import Evaluation, Solution
from cbmp_exact._evaluation import cost_text, gap_text
from cbmp_field._advice import Alternative, Choice, Risk, Today, can_schedule, output_of
from cbmp_field._demand import wanted_text
from cbmp_field._scenario import About
from cbmp_field._words import repair_names, repairs_text, rough, time_text, unit_of_time, wear_words
from cbmp_gym import Policy, States
from cbmp_gym._system import System
from .evaluation import evaluation_keys
from .output import MISSING, number, print_fields, print_table, say, with_values

_WAITS = "outage", "stock", "on_order"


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
    risk: Risk | None

    @property
    def system(self) -> System:
        return self.today.problem.system

    def keys(self) -> dict[str, Any]:
        name, policy, solution, evaluation, _ = self.followed
        others = {
            part: self._choice_keys(choice) | {"extra_cost": cost, "extra_average": average}
            for part, (choice, cost, average) in self.alternatives.items()
        }
        risk, wear, labelled = self.risk, self.state.wear[0], self.system.labelled
        return {
            "policy": name,
            "tuned": getattr(policy, "tuned", {}),
            "evaluation": evaluation and evaluation_keys(evaluation),
            "gap": evaluation and evaluation.gap,
            "names": self.today.names,
            "wear": wear if labelled else self.about.scale.reading(wear),
            **({"states": wear_words(self.system, wear)} if labelled else {}),
            **{x: part[0] for x in _WAITS if (part := getattr(self.state, x)) is not None},
            **self._demand_keys(),
            **self._choice_keys(self.choice),
            "next_best": others if solution else None,
            "time_unit": self.about.time_unit or None,
            "remaining_life": risk and risk.lives[:, 0],
            "remaining_life_interval": risk and risk.lives[:, 1:],
            "failure_chance": risk and risk.failure_probabilities,
            "earliest_visit": risk and risk.wait,
        }

    def _choice_keys(self, choice: Choice) -> dict[str, Any]:
        repairs = {"repairs": repair_names(self.system, choice.maintain.tolist())}
        return choice._asdict() | (repairs if self.system.names_repairs else {})

    def show(self, problem: str, cautions: Sequence[str]) -> None:
        print_fields(
            {"Problem": problem}
            | self._policy_fields()
            | self._demand_fields()
            | self._stock_fields()
            | self._visit_fields()
        )
        print()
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

    def _stock_fields(self) -> dict[str, str]:
        stock, orders = self.state.stock, self.state.on_order
        if stock is None or orders is None:
            return {}
        waits = np.repeat(np.arange(1, orders.shape[1] + 1), orders[0]) * self.system.period
        return {
            "Spares": f"{stock[0]} in stock" + "".join(f", one {self._in_time(x)}" for x in waits)
        }

    def _visit_fields(self) -> dict[str, str]:
        system, choice = self.system, self.choice
        if system.finite and self.risk:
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
            what, seen = ("repairs", "states") if system.labelled else ("units", "readings")
            maintain += f"; the {what} are chosen on the day of the visit, from that day's {seen}"
        return {"Schedule": schedule, "Maintain": maintain}

    def _in_time(self, time: float) -> str:
        return f"in {time_text(number(time), self.about.time_unit)}" if time else "now"

    def _units_text(self, choice: Choice) -> str:
        if self.system.names_repairs and choice.maintain.any():
            names = ["unit " * (not self.system.labelled) + name for name in self.today.names]
            return repairs_text(self.system, choice.maintain.tolist(), names)
        units = [self.today.names[unit] for unit in choice.maintain.nonzero()[0]]
        return f"unit{'s' * (len(units) > 1)} {', '.join(units)}" if units else "nothing"

    def _print_units(self) -> None:
        system, choice, risk = self.system, self.choice, self.risk
        columns = {"Unit": self.today.names} | self._state_columns()
        repairs = repair_names(system, choice.maintain.tolist())
        if system.names_repairs:
            columns["Repair"] = [repair or MISSING for repair in repairs]
        else:
            columns["Maintain"] = ["yes" if repair else "no" for repair in repairs]
        if choice.rates is not None:
            columns["Rate"] = [number(rate, 4) for rate in choice.rates]
            capacities = system.capacities * system.output_unit
            if not system.labelled and (capacities != 1).any():
                columns["Output"] = [number(output) for output in choice.rates * capacities]
        if risk:
            lives = [list(map(rough, own)) for own in risk.lives]
            columns["Life"] = [time_text(median, self.about.time_unit) for median, *_ in lives]
            columns["5% to 95%"] = [f"{low} to {high}" for _, low, high in lives]
            for unit in np.flatnonzero(np.isinf(risk.lives).all(axis=1)):
                columns["Life"][unit], columns["5% to 95%"][unit] = "never fails", MISSING
            columns["Risk"] = list(map(_probability_text, risk.failure_probabilities))
        print_table(list(columns), zip(*columns.values(), strict=True))
        if risk:
            full, advised = (
                ("full rate", "the advised rate") if system.has_rates else ("its load",) * 2
            )
            visit = "the fixed date" if system.finite else "the earliest possible visit"
            say(
                f"Life is the median time to failure at {full}, without maintenance. Risk is the "
                f"chance of being down by {visit}, {self._in_time(risk.wait)}, at {advised}."
                + " It counts failures, not repairs."
                * ("busy" in system.structure)
            )

    def _state_columns(self) -> dict[str, list[str]]:
        system, about, wear = self.system, self.about, self.state.wear[0]
        if system.labelled:
            return {"State": wear_words(system, wear)}
        failed, read = wear >= system.failure_levels, [own.reading for own in self.today.wear]

        def on_the_gauge(amounts: Any, digits: int) -> list[str]:
            pairs = zip(about.scale.reading(np.array(amounts)), failed, strict=True)
            return ["failed" if down else number(amount, digits) for amount, down in pairs]

        seen = {"Wear" if about.new_level is None else "Reading": on_the_gauge(read, 6)}
        if system.hidden:
            seen["Filtered"] = on_the_gauge(wear, 4)
        if (outage := self.state.outage) is not None and outage.any():
            seen["Back"] = [self._in_time(x * system.period) if x else MISSING for x in outage[0]]
        return seen

    def _print_alternatives(self) -> None:
        system, per = self.system, unit_of_time(self.about.time_unit, plural=False)
        labels = {
            "schedule": "scheduling",
            "maintain": "repairs" if system.names_repairs else "units",
        }
        rows = []
        for part, (choice, extra_cost, average) in self.alternatives.items():
            words = []
            if can_schedule(self.system, self.state):
                words.append("schedule" if choice.schedule else "do not schedule")
            if choice.maintain.any() or part == "maintain":
                verb = "" if system.names_repairs and choice.maintain.any() else "maintain "
                words.append(verb + self._units_text(choice))
            if choice.rates is not None:
                words.append(f"run at {', '.join(number(rate, 4) for rate in choice.rates)}")
            extra = (
                f"{number(average, 3)} per {per}, for good" if average else number(extra_cost, 3)
            )
            rows.append((labels.get(part, part), "; ".join(words), extra))
        print()
        print_table(("Other", "Next best choice", "Extra cost"), rows, left=2)
        kind = "a sum discounted to today" if system.discounted else "paid once"
        print(f"An extra cost is {kind}, in expectation, if every later choice is optimal.")
        if any(other.extra_average for other in self.alternatives.values()):
            print("One that is for good raises the expected long-run average, so it has no total.")

    def _demand_keys(self) -> dict[str, Any]:
        system, position = self.system, self.position
        keys: dict[str, Any] = {} if position is None else {"demand": position}
        if system.is_plant and system.demand.has_target:
            keys["target"] = system.demand.targets[position or 0] * system.output_unit
            keys["output"] = output_of(system, self.state, self.choice)
        return keys

    def _demand_fields(self) -> dict[str, str]:
        system, position, keys, fields = self.system, self.position, self._demand_keys(), {}
        if position is not None:
            fields["Demand"] = f"position {position}, {wanted_text(system, position)}"
        if "output" in keys and (system.demand.target or not system.labelled):
            excess = keys["output"] - keys["target"]
            tolerance = system.target_tolerance * system.output_unit
            verdict = f"{number(abs(excess))} {'above' if excess > 0 else 'short of'}"
            verdict = verdict if abs(excess) > tolerance else "which meets"
            target = "the target" + f" of {number(keys['target'])}" * (position is None)
            fields["Output"] = f"{number(keys['output'])}, {verdict} {target}"
        return fields


def _probability_text(probability: float) -> str:
    if 0 < probability < 1e-4 or 0.9995 < probability < 1:
        return "<0.01%" if probability < 0.5 else ">99.9%"
    return f"{100 * probability:.3g}%" if probability > 0.1 else f"{100 * probability:.2g}%"
