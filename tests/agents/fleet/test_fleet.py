"""The lookahead on a set value, the relaxation's policy and the fleet agent."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute_force
import strategies
from cbmp_agents import Agent, baseline, train
from cbmp_agents._fleet.lookahead import Lookahead
from cbmp_agents._fleet.values import SetValue, cell_counts, cells_of
from cbmp_agents._training.fleet_learner import FleetLearner
from cbmp_exact import evaluate
from cbmp_experiments._suites.random_fleets import random_fleets
from cbmp_gym import InputError, States, problem
from cbmp_gym._engine.dynamics import apply_decisions
from cbmp_gym._engine.reserve import shares_of_kinds, sure_penalty
from cbmp_gym._system import State, state_of
from cbmp_gym._system.policy import CheckedDecisions

SMALL = problem("load-sharing", levels=20, rate_steps=5)
QUICK = {"copies": 64, "round_length": 16, "products": 8, "steps": 12_000, "evaluations": 1}
TINY = QUICK | {"copies": 8, "round_length": 4, "steps": 96, "evaluations": 3}
FLEETS = strategies.load_sharing_problems() | strategies.parallel_problems()
PLANTS = strategies.load_sharing_plants() | strategies.parallel_plants()
# Too many units to try every set.
LARGER_PLANTS = st.sampled_from(
    [
        problem("parallel", units=7, required=5, failure_level=2, wear_rate=[0.3, 0.9] * 3 + [0.5]),
        problem("parallel", units=7, required=5, failure_level=2, crew=2),
        problem(
            "load-sharing", units=9, levels=1, capacity=[1, 0.5, 1.5] * 3, crew=3, demand=[1, 0.6]
        ),
    ]
)


def random_value(instance, random):
    layers, size = instance.system.layers, (instance.levels + 1) * len(instance.system.kinds)
    return SetValue(
        random.normal(size=layers),
        random.random((layers, size)).cumsum(axis=1) * 2,
        random.normal(size=(layers, 3)),
        -random.random((layers, size, 3)),
    )


def penalty_of(system, levels, layer):
    lost = (levels == system.levels) @ shares_of_kinds(system)[system.kind_of]
    return sure_penalty(system)[layer].take(lost, mode="clip")


def cost_to_go(instance, value, levels, countdown, phase, chosen):
    """One state's cost and expected value, summed over every outcome."""
    system = instance.system
    done = apply_decisions(system, State.of(levels[None], countdown, 0, phase), chosen)
    assert (done.maintained == chosen.maintain).all()
    after = done.state.levels[0].astype(int)
    if instance.name == "parallel":
        rows = np.count_nonzero(after < instance.levels)
    else:
        rows = np.rint(done.rates[0] * instance.rate_steps).astype(int)
    outcomes = np.array(list(itertools.product(range(instance.levels + 1), repeat=instance.units)))
    each = system.wear_matrices()[system.kind_of, rows, after]
    probabilities, total = each[np.arange(instance.units), outcomes].prod(axis=1), done.costs.sum()
    for following, chance in enumerate(system.demand.matrix[phase]):
        layer = following * system.stages + done.state.countdown[0]
        counts = cell_counts(system, cells_of(system, outcomes))
        values = value.at(counts, np.full(len(outcomes), layer))
        total += chance * probabilities @ (values + penalty_of(system, outcomes, layer))
    return total


@settings(max_examples=150)
@given(FLEETS | PLANTS | LARGER_PLANTS, st.integers(0, 999), st.booleans())
def test_the_lookahead_prices_its_own_decisions_exactly(instance, seed, plain):
    system, random = instance.system, np.random.default_rng(seed)
    value = random_value(instance, random)
    policy = Lookahead(system, value, plain=plain)
    levels = random.integers(0, instance.levels + 1, (6, instance.units))
    countdown, phases = random.integers(0, system.stages, 6), random.integers(0, system.phases, 6)
    cells = np.sort(cells_of(system, levels))
    least = policy.choose(cells, countdown, phases, policy.prices)[1]
    chosen = policy(States(system.to_wear(levels), countdown, 0 * countdown, phases))
    # With every unit failed, the full search may overrule its values.
    for row in np.flatnonzero(plain | (levels < instance.levels).any(axis=1)):
        own = CheckedDecisions(*(part[row : row + 1] for part in chosen))
        expected = cost_to_go(instance, value, levels[row], countdown[row], phases[row], own)
        sure = penalty_of(system, levels[row], phases[row] * system.stages + countdown[row])
        # The search does not work out a risk that costs less than `negligible`.
        assert least[row] + sure == pytest.approx(expected, abs=1e-7 + policy._expected.negligible)


@pytest.mark.parametrize("units", [2, 3, 7, 60])
def test_rates_meet_a_changing_target_with_unlike_capacities(units):
    sizes = np.resize([1, 0.45, 1.7], units)
    plant = problem("load-sharing", units=units, capacity=sizes, demand=[1, 0.3, 1.4], crew=2)
    random = np.random.default_rng(0)
    levels = random.integers(0, 110, (200, units)).clip(max=100)
    states = States(levels * 1.0, random.integers(0, 2, 200), np.zeros(200), np.arange(200) % 3)
    policy = Lookahead(plant.system, random_value(plant, random), plain=True)
    chosen = CheckedDecisions(*policy(states))
    done = apply_decisions(plant.system, state_of(plant.system, states), chosen)
    wanted = plant.target * np.array(plant.demand)[states.demand]
    excess = done.rates @ sizes - np.minimum((done.state.levels < 100) @ sizes, wanted)
    assert -1e-9 < excess.min() <= excess.max() < 1.7 / 20
    assert chosen.maintain.sum(axis=1).max() == 2


@pytest.mark.parametrize("units", [3, 7, 200])
def test_rates_meet_the_target_exactly_whenever_they_can(units):
    instance, random = problem("load-sharing", units=units), np.random.default_rng(0)
    levels = random.integers(0, 120, (200, units)).clip(max=100)
    states = States(levels * 1.0, random.integers(0, 2, 200), np.zeros(200))
    chosen = Lookahead(instance.system, random_value(instance, random), plain=True)(states)
    done = apply_decisions(
        instance.system, state_of(instance.system, states), CheckedDecisions(*chosen)
    )
    reachable = np.minimum((done.state.levels < 100).sum(axis=1), instance.target)
    np.testing.assert_allclose(done.rates.sum(axis=1), reachable)


@pytest.mark.parametrize(
    "instance",
    [
        SMALL,
        SMALL.replace(planning_time=0),
        problem("load-sharing-redundant", levels=20, rate_steps=5),
        problem("parallel", units=6, required=4),
    ],
)
def test_the_agent_comes_near_the_optimum(instance):
    assert train(instance, "fleet", settings=QUICK).history[-1].gap < 0.01


@pytest.mark.parametrize(
    "plant",
    [
        SMALL.replace(full_wear=[4, 7], capacity=[1, 0.5], crew=1, demand=[1, 0.5]),
        problem("parallel", units=6, required=4, wear_rate=[0.5, 0.9] * 3, crew=2),
    ],
)
def test_the_agent_comes_near_a_plants_optimum(plant):
    assert train(plant, "fleet", settings={"evaluations": 1}).history[-1].gap < 0.01


@settings(max_examples=20)
@given(FLEETS | PLANTS)
def test_training_and_the_relaxation_cope_with_edge_cases(instance):
    for policy in (train(instance, "fleet", settings=TINY), baseline(instance, "relaxation")):
        cost = evaluate(instance, policy).cost
        assert cost == pytest.approx(brute_force.policy_cost(instance, policy), abs=1e-6)


def test_the_relaxations_policy_beats_equal_load():
    costs = [evaluate(SMALL, baseline(SMALL, name)).cost for name in ("relaxation", "equal-load")]
    assert costs[0] < costs[1]


def test_one_agent_runs_on_other_fleet_sizes():
    agent = train(problem("parallel", units=10, required=8), "fleet", settings=QUICK)
    larger = problem("parallel", units=15, required=12)
    assert evaluate(larger, agent.for_problem(larger)).gap < 0.1
    with pytest.raises(InputError, match="for_problem"):
        evaluate(larger, agent)


@pytest.mark.parametrize("instance", [SMALL, SMALL.replace(full_wear=[4, 7], demand=[1, 0.5])])
def test_resuming_gives_the_same_agent(instance, tmp_path, monkeypatch):
    straight, run_round = train(instance, "fleet", settings=TINY), FleetLearner.run_round

    def interrupted(learner, number):
        if number == 2:
            raise KeyboardInterrupt
        run_round(learner, number)

    with monkeypatch.context() as patch:
        patch.setattr(FleetLearner, "run_round", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(instance, "fleet", settings=TINY, out=tmp_path)
    train(instance, "fleet", settings=TINY, out=tmp_path)
    np.testing.assert_equal(Agent.load(tmp_path)._layers, straight._layers)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_agent_keeps_its_cost_when_saved_again(version, tmp_path):
    Agent.load(Path(__file__).parent / "fixtures" / f"fleet-v{version}").save(tmp_path)
    agent = Agent.load(tmp_path)
    assert evaluate(agent.problem, agent).cost == pytest.approx(agent.history[-1].cost, abs=1e-6)


def test_problems_that_are_no_fleet_name_the_agents_that_fit():
    with pytest.raises(InputError, match="Use ppo"):
        train(problem("cbmp"), "fleet")


@pytest.mark.parametrize(("name", "changes"), [random_fleets(30, 1)[i] for i in (0, 2, 3, 17)])
def test_the_agent_comes_near_the_optimum_of_random_fleets(name, changes):
    fleet = problem(name, **changes)
    assert evaluate(fleet, train(fleet, "fleet", settings={"evaluations": 0})).gap < 0.01


def test_the_agent_falls_short_where_that_is_cheaper():
    fleet = problem("load-sharing", levels=25, shortage_penalty=0, shortage_cost=0.6)
    agent = train(fleet, "fleet", settings={"evaluations": 0})
    assert evaluate(fleet, agent).gap < 0.005
    zero = np.zeros(1, dtype=int)
    assert np.sum(agent(States(np.array([[88.0, 88]]), zero, zero)).rates) < fleet.target
