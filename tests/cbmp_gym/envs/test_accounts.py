"""Expected rewards keep every policy's cost, and the units' costs add up."""

import gymnasium as gym
import numpy as np
import pytest

from cbmp_agents import baseline
from cbmp_agents.sb3 import SB3VecEnv
from cbmp_exact import evaluate
from cbmp_gym import InputError, problem
from cbmp_gym._engine import shares_of_kinds, sure_penalty
from cbmp_gym.pettingzoo import parallel_env

ROUGH = {"levels": 6, "rate_steps": 4, "full_wear": 25, "wear_sd": 20}
SLOW, FAST = (
    [[0.7, 0.2, 0.1], [0, 0.9, 0.1], [0, 0, 1]],
    [[0.3, 0.4, 0.3], [0, 0.4, 0.6], [0, 0, 1]],
)
MARKET = {"demand": [1, 0.4], "demand_transitions": [[0.7, 0.3], [0.5, 0.5]]}
UNLIKE = {"units": 3, "capacity": [1, 0.7, 1.3], "corrective_cost": [20, 9, 40], "crew": 1}
CASES = [
    ("LoadSharing", ROUGH),
    ("LoadSharing", ROUGH | {"planning_time": 0, "target": 1, "wear": "continuous"}),
    ("LoadSharing", ROUGH | {"planning_time": 2, "shortage_before_repair": True, "reading_sd": 20}),
    ("LoadSharing", ROUGH | UNLIKE | MARKET | {"wear_curve": [1, 3], "actions": "continuous"}),
    (
        "LoadSharing",
        {"levels": 2, "rate_steps": 1, "wear_matrix": [SLOW, FAST], "actions": "continuous"},
    ),
    ("LoadSharing", ROUGH | {"wear_sd": 0}),
    ("CBMP", ROUGH | {"planning_time": 2}),
    ("SingleUnit", ROUGH | {"horizon": 6}),
    ("Parallel", {"units": 4, "required": 3, "wear_rate": 4}),
    ("CBMP", ROUGH | {"discount": 0.6}),
    ("Inspected", {"discount": 0.6}),
]


@pytest.mark.parametrize(("name", "keywords"), CASES)
def test_expected_rewards_differ_from_sampled_ones_by_surprises_alone(name, keywords):
    """The two environments meet the same wear, so their difference is measured closely."""
    sampled, expected = (
        gym.make_vec(f"cbmp/{name}-v0", 4000, rewards=kind, unit_costs=True, **keywords)
        for kind in ("sampled", "expected")
    )
    plant, difference = sampled.unwrapped.problem, np.zeros(4000)
    discount, periods = plant.system.clock.discount, int(getattr(plant, "horizon", 30))
    # Under a discount, putting off a repair that is paid for earns a little back.
    may_refund = name == "SingleUnit" or (discount < 1 and name != "Inspected")
    sampled.action_space.seed(0)
    for env in (sampled, expected):
        env.reset(seed=1)
    for period in range(periods):
        actions = sampled.action_space.sample()
        (seen, real, *_, own), (same, booked, *_, info) = (
            e.step(actions) for e in (sampled, expected)
        )
        np.testing.assert_array_equal(seen, same)
        for rewards, terms in ((real, own), (booked, info)):
            assert sum(terms[term] for term in plant.cost_terms) == pytest.approx(-rewards)
            assert terms["unit_costs"].sum(axis=1) == pytest.approx(-rewards)
        assert min(info[term].min() for term in plant.cost_terms) > -1e-9 or may_refund
        difference += discount**period * (real - booked)
    if name not in ("SingleUnit", "Inspected"):
        # What is left is what the last states are committed to.
        core = expected.unwrapped.core
        failed = core.stepper.levels >= plant.levels
        committed = failed @ plant.system.repair_costs[1] + committed_penalty(core, failed)
        difference -= discount**periods * committed
    assert abs(difference.mean()) <= 4 * difference.std() / np.sqrt(4000) + 1e-3


def committed_penalty(core, failed):
    system, stepper = core.system, core.stepper
    if not system.is_fleet:
        return 0
    table, lost = sure_penalty(system), failed @ shares_of_kinds(system)[system.kind_of]
    return table[system.layer(stepper.phases, stepper.countdown), lost.clip(max=table.shape[1] - 1)]


def test_a_penalty_too_rare_to_sample_shows_in_the_expected_rewards():
    rare = problem("load-sharing-redundant", levels=25, rate_steps=4, shortage_penalty=1e7)
    policy = baseline(rare.replace(shortage_penalty=1e6), "equal-load")
    env = gym.make_vec("cbmp/LoadSharingRedundant-v0", 500, rewards="expected", **rare.parameters)
    env.reset(seed=0)
    infos = [env.step(env.unwrapped.action_for(policy))[4] for _ in range(900)]
    assert np.mean([info["shortfall"] for info in infos]) == 0
    assert 0 < np.mean([info["shortage_penalty"] for info in infos]) < evaluate(rare, policy).cost


def test_a_unit_pays_for_its_own_repair_and_for_the_shortage_that_it_causes():
    env = gym.make("cbmp/LoadSharing-v0", units=3, unit_costs=True)
    _, info = env.reset(options={"wear": [100, 100, 50], "countdown": 1})
    assert info["unit_costs"].tolist() == [0, 0, 0]
    assert env.step([0, 1, 0, 1, 0, 0, 0])[4]["unit_costs"] == pytest.approx([25.2, 5.2, 5])
    assert env.step([1, 0, 0, 0, 0, 0, 0])[4]["unit_costs"] == pytest.approx([1, 11.4, 1])


def test_every_form_takes_the_keywords():
    keywords = {"rewards": "expected", "unit_costs": True}
    env = SB3VecEnv("parallel", 2, seed=0, **keywords)
    env.reset()
    _, rewards, _, infos = env.step(np.ones((2, 2), int))
    assert infos[1]["unit_costs"].sum() == pytest.approx(-rewards[1]) != 14
    assert parallel_env("parallel", **keywords).reset()[1]["unit_0"]["unit_costs"].shape == (2,)
    for wrong in ({"rewards": "mean"}, {"unit_costs": "yes"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            gym.make("cbmp/Parallel-v0", **wrong)
