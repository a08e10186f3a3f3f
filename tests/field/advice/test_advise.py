from functools import partial
from itertools import compress, product

import numpy as np
import pytest

import brute_force
import cbmp_exact
import cbmp_gym
from cbmp_agents import baseline, train
from cbmp_exact._solver import entries
from cbmp_field._advice import alternatives, fleet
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
MARKET = {"demand": [1, 0.3, 1.6], "demand_transitions": [[0.5, 0.5, 0], [0, 0.2, 0.8], [1, 0, 0]]}
SLOW = [[0.7, 0.2, 0.1], [0, 0.9, 0.1], [0, 0, 1]]
FAST = [[0.3, 0.4, 0.3], [0, 0.4, 0.6], [0, 0, 1]]
# Like units stand apart, with another kind between them.
THREE = {"units": 3, "levels": 2, "rate_steps": 2, "capacity": [1, 2.5, 1], "target": 2.2}
CASES += [
    ("load-sharing", SHARING | MARKET | {"failure_level": [100, 60], "capacity": [1, 0.6]}),
    ("load-sharing", SHARING | {"wear_curve": [[3, 1, 2], [1, 4]], "shortage_before_repair": True}),
    ("load-sharing", THREE | {"period": 8, "planning_time": 8, "crew": 2, "demand": [1, 0.4]}),
    ("load-sharing", THREE | {"planning_time": 0, "crew": 1, "wear_matrix": [SLOW, SLOW, FAST]}),
    ("parallel", {"units": 3, "failure_level": 2, "crew": 2, "wear_matrix": [SLOW, FAST, SLOW]}),
    ("cbmp", CASES[2][1] | MARKET | {"wear_curve": [3, 1, 4]}),
    ("single-unit", CASES[4][1] | MARKET | {"wear_curve": [3, 1, 4]}),
]


def line_for(name, changes):
    return " ".join(["advise", name, *(f"--set '{key}={value}'" for key, value in changes.items())])


class Oracle:
    """Every choice's value, by plain value iteration on the brute-force model."""

    def __init__(self, problem):
        self.model = model = brute_force._Model(problem)
        options, size = brute_force._ProductionOptions(model, None), len(model.situations)
        subsets = product([False, True], repeat=model.units)
        allowed = [chosen for chosen in subsets if sum(chosen) <= (model.crew or model.units)]
        self.flags = list(product([False, True], allowed))
        each = brute_force.unit_parameters(problem)
        self.kinds = [each.index(own) for own in each]
        if model.name == "single-unit":
            self.following = [model.final_costs()]
            while len(self.following) < model.periods(model.horizon):
                self.following.insert(0, options.best(self.following[0])[0])
            return
        moves = [
            {
                (cost, countdown, model.situation(after, *phase))
                for cost, countdown, after in (
                    model.maintain(clock, levels, *flags, *phase) for flags in self.flags
                )
            }
            for clock, levels, *phase in model.states
        ]
        values, change = np.zeros(len(moves)), np.inf
        while change > 1e-10:
            best = [options.best(layer)[0] for layer in values.reshape(-1, size)]
            stepped = [min(c + best[k][x] for c, k, x in move) for move in moves]
            change, values = np.ptp(stepped - values), 0.8 * np.array(stepped) + 0.2 * values
        self.following = values.reshape(-1, size)

    def outcome(self, state, schedule, maintain, rates):
        """A choice's value, and what identifies its scheduling, its units and its rates."""
        model, (clock, levels, phase) = self.model, state
        assert sum(maintain) <= (model.crew or model.units)
        cost, countdown, after = model.maintain(clock, levels, schedule, maintain, phase)
        rates = [rate * (x < model.failed) for x, rate in zip(after, rates, strict=True)]
        output, probabilities = model.produce(after, rates, phase)
        following = self.following[clock if model.name == "single-unit" else countdown]
        visit = model.name != "cbmp" and (clock == 1 or (schedule and not model.planning))
        units = sorted(compress(zip(self.kinds, levels, strict=True), maintain)) if visit else []
        loads = sorted(zip(self.kinds, after, np.round(rates, 9), strict=True))
        return float(cost + output + probabilities @ following), (schedule, units, loads)

    def outcomes(self, state):
        model, clock = self.model, state[0]
        grid = [1.0] if model.name == "parallel" else model.rate_grid()
        for schedule, maintain in self.flags:
            if schedule and (model.name == "single-unit" or clock > (model.name == "cbmp")):
                continue
            if model.name == "single-unit" and any(maintain):
                continue
            if model.name != "single-unit" and not model.planning and schedule != any(maintain):
                continue
            for rates in product(grid, repeat=model.units):
                yield self.outcome(state, schedule, maintain, rates)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_the_advice_and_the_next_best_choices_match_brute_force(name, changes):
    problem = cbmp_gym.problem(name, **changes)
    oracle = Oracle(problem)
    model = oracle.model
    states = list(product(range(len(oracle.following)), model.all_levels, range(model.phases)))
    seen = set()
    for index in np.random.default_rng(0).permutation(len(states))[:18]:
        clock, levels, phase = state = states[index]
        wear = ",".join(map(str, np.divide(levels, problem.levels) * problem.failure_level))
        when = f"--visit-in {(clock - 1) * problem.period}" if clock else ""
        when = f"--time {clock * problem.period}" if name == "single-unit" else when
        when += f" --demand {phase}" * (model.phases > 1)
        advice = json_of(f"{line_for(name, changes)} --wear {wear} {when}")

        def outcome(choice, state=state):
            rates = choice["rates"] or [1.0] * problem.units
            return oracle.outcome(state, choice["schedule"], choice["maintain"], rates)

        def first_difference(one, other):
            parts = zip(("schedule", "maintain", "rates"), one, other, strict=True)
            return next((part for part, mine, theirs in parts if mine != theirs), None)

        least, advised = outcome(advice)
        expected = {}
        for value, identity in oracle.outcomes(state):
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
    failed, far = json_of(f"{line} --wear 'Failed, 30'"), json_of(f"{line} --wear 250,30")
    assert json_of(f"{line} --wear 104,30") == failed == far | {"warnings": []}
    assert "Unit 1 reads 250, far past" in far["warnings"][0]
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


def test_the_fleet_agent_is_trained_once_and_states_its_gap(monkeypatch, tmp_path):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(fleet, "train", partial(train, steps=1))
    line = (
        f"advise parallel --set units=80 --set required=64 --wear {','.join('5' * 20 + '0' * 60)}"
    )
    first = json_of(line)
    assert first["policy"] == "fleet"
    assert sum(first["maintain"]) == sum(first["maintain"][:20]) > 0
    assert (
        0
        < first["gap"]
        == pytest.approx(first["evaluation"]["cost"] / first["evaluation"]["bound"] - 1)
    )
    assert len(entries(tmp_path)) == 2  # The agent and the bound
    monkeypatch.delattr(fleet, "train")
    assert json_of(line) == first
    assert "at most about" in text_of(line)


def test_the_cheapest_rule_stands_in_where_the_fleet_agent_cannot(monkeypatch):
    monkeypatch.setattr("cbmp_agents._fleet.lookahead._MOST_TABLE_ENTRIES", 0)
    problem = cbmp_gym.problem("parallel", units=4, setup_cost=30)
    rules = {name: baseline(problem, name) for name in ("threshold", "two-threshold")}
    cheapest = min(rules, key=lambda name: cbmp_exact.evaluate(problem, rules[name]).cost)
    monkeypatch.setattr("cbmp_experiments._cli.advise.optimum_within_reach", lambda *_, **__: None)
    line = "advise parallel --set units=4 --set setup_cost=30 --wear 5,5,1,5"
    advice, zero = json_of(line), np.zeros(1, dtype=int)
    expected = rules[cheapest](States(np.array([[5.0, 5, 1, 5]]), zero, zero)).maintain
    assert (advice["policy"], advice["next_best"]) == (cheapest, None)
    assert advice["maintain"] == expected[0].tolist()


def test_the_output_is_set_against_todays_target():
    plant = SHARING | {"capacity": [3, 1], "failure_level": [100, 60], "target": 2}
    line = line_for("load-sharing", plant | {"demand": [1, 2.5]})
    advice = json_of(f"{line} --wear 70,70 --demand 1")
    assert (advice["wear"], advice["demand"], advice["target"]) == ([70, 60], 1, 5)
    assert advice["output"] == pytest.approx(3 * advice["rates"][0])
    text = text_of(f"{line} --wear 0,failed --demand 1")
    assert "position 1, target 5\n" in text
    assert "3, 2 short of the target\n" in text
    assert "2, which meets the target\n" in text_of(f"{line} --wear 0,failed --demand 0")


def test_a_large_plant_gets_advice_that_keeps_to_its_crew(monkeypatch):
    monkeypatch.setattr(fleet, "train", partial(train, steps=1))
    monkeypatch.setattr(fleet, "_UNIT_PERIODS", 0)
    plant = {"units": 18, "required": 14, "crew": 3, "wear_rate": [0.8, 1.2, 1.6] * 6}
    advice = json_of(f"{line_for('parallel', plant)} --wear {','.join('5' * 6 + '0' * 12)}")
    assert advice["policy"] != "optimal"
    assert sum(advice["maintain"]) == sum(advice["maintain"][:6]) == 3


def test_extra_costs_that_the_optimum_leaves_open_get_a_note():
    line = "advise parallel --wear 1,0 --set failure_level=1 --set downtime_penalty=0"
    assert "may be wrong" in run(f"{line} --set wear_rate=0").err
    assert run(f"{line} --set wear_matrix=[[0.5,0.5],[0,1]]").err == ""
    # A unit that never wears at rest stays at its level only if nothing is wanted of it.
    resting = line_for("load-sharing", SHARING | {"idle_wear": 0}) + " --wear 20,40"
    assert "may be wrong" in run(f"{resting} --set target=0").err
    assert "may be wrong" not in run(resting).err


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
        ("load-sharing", "--log"),
        ("load-sharing --log log.csv", "add a table [log]"),
        ("load-sharing --wear 1,", "Give a number"),
        ("load-sharing --wear=-1,2", "Give a number"),
        ("load-sharing --wear nan,2", "Give a number"),
        ("load-sharing --wear 1,2 --visit-in 1", "Give 0"),
        ("load-sharing --wear 1,2 --time 3", "Leave out --time"),
        ("cbmp --wear 1 --visit-in 1.5", "Give a multiple"),
        ("cbmp --wear 1 --visit-in nan", "from 0 to 3"),
        ("cbmp --set levels=20 --set rate_steps=2 --wear 1 --policy fmp", "another policy"),
        ("cbmp --wear 1 --demand 0", "Leave out --demand"),
        ("cbmp --wear 1 --set demand=[1,0.5]", "0 (x1), 1 (x0.5)"),
        ("cbmp --wear 1 --set demand=[1,0.5] --demand 2", "cannot be 2"),
        ("cbmp --wear 1 --set demand=[1,0.5] --demand -1", "cannot be -1"),
        (f"parallel --set units=80 --set discount=0.9 --wear {','.join('0' * 80)}", "--policy"),
        ("parallel --wear 1,2.5", "whole level"),
        ("parallel --wear 1,2 --visit-in 0", "Leave out --visit-in"),
        ("single-unit --wear 1", "with --time"),
        ("single-unit --wear 1 --time 99", "from 0 to 98"),
    ],
)
def test_bad_input_names_the_remedy(arguments, remedy):
    assert remedy in refusal_of(f"advise {arguments}")
