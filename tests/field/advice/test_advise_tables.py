import json
from itertools import product

import numpy as np
import pytest

import cbmp_exact
import cbmp_gym
from brute_force_tables import Tables, random_problem, station
from cbmp_field import _advice as advice
from cbmp_gym._system import decide, select
from command_line import json_of, refusal_of, run, text_of

LEMON = {
    "states": ["new", "sound", "worn, but [b]sound[/b]", "0"],
    "transitions": [[0, 0.75, 0, 0.25], [0, 0.8, 0.2, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
    "running_cost": [0, 0, 6, 9],
    "repairs": [
        {"name": "mend", "cost": 5, "leads_to": 1, "allowed": [2]},
        {"name": "scrap", "cost": 0, "leads_to": 3},
    ],
}


def line_for(**changes):
    return "advise custom " + " ".join(f"--set '{k}={json.dumps(v)}'" for k, v in changes.items())


def gain_and_values(oracle, policy):
    """The policy's average from each state, and its values as the period before sees them."""
    rates, schedule, maintain = policy(oracle.batch())
    actions = zip(oracle.states, schedule, maintain, rates, strict=True)
    cost, moves = map(np.array, zip(*(oracle.period(*each) for each in actions), strict=True))
    same = np.eye(len(cost))
    if discount := oracle.problem.discount:
        return 0 * cost, discount * oracle.best()
    limit = (moves + same) / 2
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return oracle.best(), np.linalg.solve(same - moves + limit, cost - limit @ cost)


def check_against_the_oracle(problem):
    """Returns how many alternatives were worse for good."""
    oracle, solution, system = Tables(problem), cbmp_exact.solve(problem), problem.system
    gain, values = gain_and_values(oracle, solution.policy)
    firm, lasting = advice.values_are_firm(solution), 0
    assert firm or not problem.discount

    def outcome(state, schedule, repairs, rates):
        if not (period := oracle.period(state, schedule, repairs, rates)):
            return None
        each = list(zip(system.kind_of, state[2:], repairs, rates, oracle.units, strict=True))
        loads = []
        for kind, level, k, rate, unit in each:
            if k:
                level = np.broadcast_to(unit["repairs"][k - 1]["leads_to"], unit["size"])[level]
            moot = len(unit["rates"]) == 1 or not system.kinds[kind].table.runs[level]
            loads.append((kind, level, 0 if moot else rate))
        parts = schedule, sorted(own[:3] for own in each), sorted(loads)
        return np.array([period[1] @ gain, period[0] + period[1] @ values]), parts

    def of_choice(state, choice):
        rates = [1.0] * system.units if choice.rates is None else choice.rates
        return outcome(state, choice.schedule, choice.maintain, rates)

    def differs_in(one, other):
        parts = zip(("schedule", "maintain", "rates"), one, other, strict=True)
        return next((part for part, mine, theirs in parts if mine != theirs), None)

    for index in np.random.default_rng(0).permutation(len(oracle.states))[:6]:
        state, today = oracle.states[index], select(oracle.batch(), [index])
        best = advice.as_choice(system, today, decide(system, solution.policy, today))
        least, advised = of_choice(state, best)
        expected = {}
        for action in product(
            [False, True][: 2 - bool(state[1])],
            product(*(range(len(unit["repairs"]) + 1) for unit in oracle.units)),
            product(*(unit["rates"] for unit in oracle.units)),
        ):
            idle_visit = action[0] and not problem.planning_time and not any(action[1])
            if not idle_visit and (found := outcome(state, *action)):
                part, extra = differs_in(found[1], advised), tuple((found[0] - least).round(7))
                expected[part] = min(extra, expected.get(part, extra))
        del expected[None]
        others, left_out = advice.next_best(solution, today, best)
        assert (others.keys(), left_out) == (expected.keys(), [])
        for part, (choice, cost, average) in others.items():
            value, identity = of_choice(state, choice)
            assert differs_in(identity, advised) == part
            for worse, extra in (expected[part], value - least):
                assert average == pytest.approx(worse, abs=1e-6)
                if firm:
                    assert cost == pytest.approx(np.inf if worse > 1e-6 else extra, abs=1e-4)
            lasting += average > 0
    return lasting


@pytest.mark.parametrize("discount", [None, 0.9])
def test_extra_costs_match_the_oracle(discount):
    problems = (random_problem(seed, discount=discount) for seed in range(40))
    assert bool(sum(map(check_against_the_oracle, problems))) == (discount is None)


@pytest.mark.parametrize(
    "changes",
    [
        {"units": 2, "period": 4, "planning_time": 4, "discount": 0.9},
        {"units": 3, "levels": 2, "period": 8, "planning_time": 0, "discount": 0.7},
        # The best average differs between states.
        {"wear_sd": 0, "full_wear": 15, "levels": 10, "rate_steps": 1, "idle_wear": 0}
        | {"wear_curve": [4, 0.2, 3], "target": 1},
    ],
)
def test_load_sharing_has_the_extra_costs_of_its_tables(changes):
    plant = cbmp_gym.problem("load-sharing", **{"levels": 4, "rate_steps": 2} | changes)
    tables = cbmp_gym.to_tables(plant)
    oracle, solution, system = Tables(tables), cbmp_exact.solve(plant), plant.system
    gain, values = gain_and_values(oracle, cbmp_exact.solve(tables).policy)
    for index in np.random.default_rng(0).permutation(len(oracle.states))[:12]:
        today = select(oracle.batch(), [index])
        today = today._replace(wear=system.to_wear(today.wear))
        best = advice.as_choice(system, today, decide(system, solution.policy, today))
        least, usual = oracle.period(oracle.states[index], best[0], best[1] * 1, best[2])
        for choice, extra, average in advice.next_best(solution, today, best)[0].values():
            cost, moves = oracle.period(oracle.states[index], choice[0], choice[1] * 1, choice[2])
            assert average == pytest.approx((moves - usual) @ gain, abs=1e-6)
            expected = np.inf if average else cost - least + (moves - usual) @ values
            assert extra == pytest.approx(expected, abs=1e-4)


def test_a_choice_that_is_worse_for_good_has_no_total():
    line = f"{line_for(kinds=[LEMON])} --state 'worn, but [b]sound[/b]'"
    given = json_of(line)
    assert (given["wear"], given["states"]) == ([2], ["worn, but [b]sound[/b]"])
    assert (given["maintain"], given["repairs"], given["remaining_life"]) == ([1], ["mend"], [None])
    scrap, wait = given["next_best"]["maintain"], given["next_best"]["schedule"]
    assert (scrap["repairs"], scrap["extra_cost"]) == (["scrap"], None)
    assert scrap["extra_average"] == pytest.approx(8)
    assert (wait["extra_cost"], wait["extra_average"]) == (pytest.approx(5), 0)
    text = text_of(line)
    assert "8 per time unit, for good" in text
    assert "[b]sound[/b]" in text
    assert "never fails" in text
    assert "Warning" not in text
    assert "discounted" in text_of(f"{line} --set discount=0.9")


def test_states_go_by_label_and_then_by_number():
    assert json_of(f"{line_for(kinds=[LEMON])} --state 0")["wear"] == [3]
    line = line_for(**station())
    given = json_of(f"{line} --state 'failed, in the shop' --state 0")
    assert given == json_of(f"{line} --wear 2,3,0")
    assert (given["names"], given["output"]) == (["pump 1", "pump 2", "valve"], 0.5)
    assert "rebuild on pump 1" in text_of(f"{line} --state failed,good,0")
    assert "one of: good, worn" in refusal_of(f"{line} --state good,4,0")
    assert "pump 1, pump 2, valve" in refusal_of(f"{line} --state good")
    assert "Give --state" in refusal_of(f"{line} --log log.csv")


def test_repairs_too_many_to_compare_are_left_out_with_a_note():
    kind = {"count": 4, "transitions": [[1]], "repairs": [{"cost": 1}] * 200}
    assert "combinations of repairs" in run(f"{line_for(kinds=[kind])} --state 0,0,0,0").err
