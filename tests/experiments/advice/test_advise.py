from itertools import product

import numpy as np
import pytest

import brute_force
import cbmp_exact
import cbmp_gym
from cbmp_agents import baseline
from cbmp_experiments._advice import alternatives
from cbmp_gym import States
from command_line import json_of, refusal_of, run, text_of

SHARING = {"levels": 5, "rate_steps": 3, "period": 4, "planning_time": 8, "target": 1.3}
CASES = [
    ("load-sharing", SHARING),
    ("load-sharing", SHARING | {"planning_time": 0, "units": 3, "levels": 2, "period": 8}),
    ("cbmp", {"levels": 5, "rate_steps": 3, "period": 10, "planning_time": 20}),
    ("parallel", {"units": 3, "required": 2, "failure_level": 3}),
    ("single-unit", {"levels": 5, "rate_steps": 3, "period": 40, "horizon": 120}),
]


def line_for(name, changes):
    return " ".join(["advise", name, *(f"--set {key}={value}" for key, value in changes.items())])


class Oracle:
    """Every choice's value, by plain value iteration on the brute-force model."""

    def __init__(self, problem):
        self.model = model = brute_force._Model(problem)
        options, size = brute_force._ProductionOptions(model, None), len(model.all_levels)
        self.flags = list(product([False, True], product([False, True], repeat=model.units)))
        if model.name == "single-unit":
            self.following = [model.final_costs()]
            while len(self.following) < model.periods(model.horizon):
                self.following.insert(0, options.best(self.following[0])[0])
            return
        moves = [{model.maintain(*state, *f) for f in self.flags} for state in model.states]
        values, change = np.zeros(len(moves)), np.inf
        while change > 1e-10:
            best = [options.best(layer)[0] for layer in values.reshape(-1, size)]
            stepped = [min(c + best[k][model.position[x]] for c, k, x in move) for move in moves]
            change, values = np.ptp(stepped - values), 0.8 * np.array(stepped) + 0.2 * values
        self.following = values.reshape(-1, size)

    def outcome(self, clock, levels, schedule, maintain, rates):
        """A choice's value, and what identifies its scheduling, its units and its rates."""
        model = self.model
        cost, countdown, after = model.maintain(clock, levels, schedule, maintain)
        rates = [rate * (x < model.failed) for x, rate in zip(after, rates, strict=True)]
        output, chances = model.produce(after, rates)
        following = self.following[clock if model.name == "single-unit" else countdown]
        visit = model.name != "cbmp" and (clock == 1 or (schedule and not model.planning))
        units = sorted(x for x, chosen in zip(levels, maintain, strict=True) if chosen and visit)
        loads = sorted(zip(after, np.round(rates, 9), strict=True))
        return float(cost + output + chances @ following), (schedule, units, loads)

    def outcomes(self, clock, levels):
        model = self.model
        grid = [1.0] if model.name == "parallel" else model.rate_grid()
        for schedule, maintain in self.flags:
            if schedule and (model.name == "single-unit" or clock > (model.name == "cbmp")):
                continue
            if model.name == "single-unit" and any(maintain):
                continue
            if model.name != "single-unit" and not model.planning and schedule != any(maintain):
                continue
            for rates in product(grid, repeat=model.units):
                yield self.outcome(clock, levels, schedule, maintain, rates)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_the_advice_and_the_next_best_choices_match_brute_force(name, changes):
    problem = cbmp_gym.problem(name, **changes)
    oracle = Oracle(problem)
    states = list(product(range(len(oracle.following)), oracle.model.all_levels))
    seen = set()
    for index in np.random.default_rng(0).permutation(len(states))[:18]:
        clock, levels = states[index]
        wear = ",".join(str(x * problem.failure_level / problem.levels) for x in levels)
        when = f"--visit-in {(clock - 1) * problem.period}" if clock else ""
        when = f"--time {clock * problem.period}" if name == "single-unit" else when
        advice = json_of(f"{line_for(name, changes)} --wear {wear} {when}")

        def outcome(choice, clock=clock, levels=levels):
            rates = choice["rates"] or [1.0] * problem.units
            return oracle.outcome(clock, levels, choice["schedule"], choice["maintain"], rates)

        def first_difference(one, other):
            parts = zip(("schedule", "maintain", "rates"), one, other, strict=True)
            return next((part for part, mine, theirs in parts if mine != theirs), None)

        least, advised = outcome(advice)
        expected = {}
        for value, identity in oracle.outcomes(clock, levels):
            part = first_difference(identity, advised)
            expected[part] = min(value - least, expected.get(part, np.inf))
        assert expected.pop(None) == pytest.approx(0, abs=1e-9)
        assert min(expected.values(), default=0) > -1e-4
        assert advice["next_best"].keys() == expected.keys()
        for part, choice in advice["next_best"].items():
            value, identity = outcome(choice)
            assert first_difference(identity, advised) == part
            assert choice["extra_cost"] == pytest.approx(expected[part], abs=1e-4)
            assert choice["extra_cost"] == pytest.approx(value - least, abs=1e-4)
        seen |= expected.keys()
    assert len(seen) == {"load-sharing": 3, "single-unit": 1}.get(name, 2)


def test_the_published_rates_come_back_in_the_order_of_the_readings():
    advice = json_of("advise load-sharing --wear 70.4 --wear 10")
    assert (advice["policy"], advice["rates"]) == ("optimal", [0.6, 1.0])


def test_a_reading_past_the_failure_level_is_a_failure():
    line = line_for("load-sharing", SHARING)
    assert json_of(f"{line} --wear 250,30") == json_of(f"{line} --wear 'Failed, 30'")
    ahead = text_of(f"{line} --wear failed,30")
    assert "yes, a visit in 8 time units" in ahead
    assert "chosen on the day of the visit" in ahead
    today = text_of(f"{line} --wear failed,10 --visit-in 0")
    assert "already due now" in today
    assert "unit 1 now\n" in today


def test_another_policy_is_followed_and_has_no_exact_values():
    advice = json_of("advise parallel --wear 4,3 --policy threshold")
    assert (advice["policy"], advice["tuned"]) == ("threshold", {"threshold": 4})
    assert (advice["maintain"], advice["rates"], advice["next_best"]) == ([True, False], None, None)


def test_the_cheapest_rule_stands_in_for_an_optimum_out_of_reach(monkeypatch):
    problem = cbmp_gym.problem("parallel", units=4, setup_cost=30)
    rules = {name: baseline(problem, name) for name in ("threshold", "two-threshold", "relaxation")}
    cheapest = min(rules, key=lambda name: cbmp_exact.evaluate(problem, rules[name]).cost)
    monkeypatch.setattr("cbmp_exact._solver.optimum_within_reach", lambda *_, **__: None)
    line = "advise parallel --set units=4 --set setup_cost=30 --wear 5,5,1,5"
    advice, zero = json_of(line), np.zeros(1, dtype=int)
    expected = rules[cheapest](States(np.array([[5.0, 5, 1, 5]]), zero, zero)).maintain
    assert (advice["policy"], advice["next_best"]) == (cheapest, None)
    assert advice["maintain"] == expected[0].tolist()


def test_rates_too_many_to_compare_are_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr(alternatives, "_MOST_ENTRIES", 10)
    result = run(f"{line_for('load-sharing', SHARING)} --wear 0,0 --json")
    assert '"next_best": {"schedule"' in result.out
    assert result.out.count("extra_cost") == 1
    assert "too many combinations" in result.err


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("load-sharing --wear 1,2,3", "--set units=3"),
        ("load-sharing --wear 1,", "Give a number"),
        ("load-sharing --wear=-1,2", "Give a number"),
        ("load-sharing --wear nan,2", "Give a number"),
        ("load-sharing --wear 1,2 --visit-in 1", "Give 0"),
        ("load-sharing --wear 1,2 --time 3", "Leave out --time"),
        ("cbmp --wear 1 --visit-in 1.5", "Give a multiple"),
        ("cbmp --wear 1 --visit-in nan", "from 0 to 3"),
        ("cbmp --set levels=20 --set rate_steps=2 --wear 1 --policy fmp", "another policy"),
        ("parallel --wear 1,2.5", "whole level"),
        ("parallel --wear 1,2 --visit-in 0", "Leave out --visit-in"),
        ("single-unit --wear 1", "with --time"),
        ("single-unit --wear 1 --time 99", "from 0 to 98"),
    ],
)
def test_bad_input_names_the_remedy(arguments, remedy):
    assert remedy in refusal_of(f"advise {arguments}")
