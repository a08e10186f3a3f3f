"""Each cost term and the order of a period, by hand, with wear that has no volatility."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import cbmp_gym

# A period adds 10 to the wear at full rate and 5 at half rate.
STEADY = {"wear_sd": 0, "idle_wear": 0, "wear_exponent": 1, "full_wear": 5, "period": 2}


def start(name, options=None, **keywords):
    env = gym.make(f"cbmp/{name}-v0", **keywords).unwrapped
    env.reset(seed=0, options=options)
    return env


def paid(env, action):
    _, reward, _, _, info = env.step(action)
    assert tuple(info) == env.problem.cost_terms
    assert reward == pytest.approx(-sum(info.values()))
    return pytest.approx({name: cost for name, cost in info.items() if cost})


def wear(env):
    return env.state.wear[0].tolist()


@pytest.mark.parametrize(("worn", "final"), [(89, {"preventive": 2}), (90, {"corrective": 6})])
def test_single_unit_pays_for_maintenance_after_its_last_wear(worn, final):
    env = start("SingleUnit", {"wear": worn, "time": 2}, horizon=6, **STEADY)
    assert paid(env, 50) == {"lost_revenue": 0.5 * 0.1 * 2}
    assert paid(env, 50) == {"lost_revenue": 0.1, **final}
    with pytest.raises(ResetNeeded, match="horizon"):
        env.step(0)


def test_single_unit_terminates_at_its_horizon():
    env = start("SingleUnit", horizon=6, **STEADY)
    steps = [env.step(100) for _ in range(3)]
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (True, False)]
    assert steps[-1][0] == pytest.approx([0.3, 0, 1])


def test_cbmp_waits_for_the_visit_and_may_schedule_the_next_at_once():
    env = start("CBMP", {"wear": 95}, planning_time=4, **STEADY)
    assert paid(env, [1, 50]) == {}
    assert paid(env, [1, 50]) == {"lost_revenue": 2}
    assert paid(env, [1, 25]) == {"corrective": 100, "lost_revenue": 1}
    assert (wear(env), env.state.countdown[0], env.state.age[0]) == ([5], 2, 1)
    assert paid(env, [0, 50]) == {}
    assert paid(env, [0, 50]) == {"preventive": 20}
    assert env.state.countdown[0] == 0


def test_load_sharing_pays_setup_when_scheduling_and_maintenance_at_the_visit():
    env = start("LoadSharing", {"wear": [100, 30]}, production="free", planning_time=2, **STEADY)
    shortage = {"shortage_penalty": 10 * 2, "shortfall": (1.6 - 0.5) * 2}
    assert paid(env, [1, 1, 1, 20, 10]) == {"setup": 3, **shortage}
    assert wear(env) == [100, 35]
    assert paid(env, [1, 1, 1, 20, 12]) == {"corrective": 20, "preventive": 5}
    assert (wear(env), env.state.countdown[0]) == ([10, 6], 0)


def test_no_planning_time_maintains_at_once_and_a_surplus_earns():
    keywords = {"production": "free", "planning_time": 0, "surplus_bonus": 3, **STEADY}
    env = start("LoadSharing", {"wear": [40, 30]}, **keywords)
    assert paid(env, [1, 0, 1, 20, 20]) == {"setup": 3, "preventive": 5, "surplus": -0.4 * 3 * 2}
    assert wear(env) == [50, 10]


def test_rounding_does_not_cause_a_shortage():
    keywords = {"units": 3, "target": 1.6, "production": "free"}
    assert paid(start("LoadSharing", **keywords), [0, 0, 0, 0, 14, 2, 16]) == {}
    action = np.array([-1, -1, -1, -1, 0.4, -0.8, 0.6], dtype=np.float32)
    assert paid(start("LoadSharing", actions="continuous", **keywords), action) == {}


def test_parallel_pays_downtime_before_replacing():
    env = start("Parallel", {"wear": [5, 5, 2]}, units=3, required=2, wear_rate=0)
    assert paid(env, [0, 0, 0]) == {"downtime": 300}
    assert paid(env, [1, 0, 1]) == {"downtime": 300, "setup": 4, "corrective": 11, "preventive": 5}
    assert paid(env, [0, 0, 0]) == {}
    assert wear(env) == [0, 5, 0]


@pytest.mark.parametrize(("kind", "expected"), [("grid", 6.15), ("continuous", 6.171875)])
def test_continuous_rates_are_not_snapped(kind, expected):
    env = start("CBMP", actions="continuous", wear=kind, **STEADY)
    assert paid(env, [-1, 0.234375]) == {"lost_revenue": (1 - 0.6171875) * 2}
    assert wear(env) == pytest.approx([expected])


def test_observations_show_wear_failure_and_the_visit():
    env = gym.make("cbmp/LoadSharing-v0", planning_time=4)
    observation, _ = env.reset(options={"wear": [100, 25.7], "countdown": 1})
    assert observation.tolist() == [1, 0.25, 1, 0, 1, 1, 0.25]
    assert env.reset(options={"countdown": 2})[0].tolist() == [0, 0, 0, 0, 1, 0, 0.5]


@pytest.mark.parametrize("planning_time", [0, 2, 6])
def test_a_block_policy_is_maintained_on_its_dates(planning_time):
    def full_rate_when_new(states):
        return cbmp_gym.Decisions(rates=(states.age == 0) & (states.wear[:, 0] == 0))

    full_rate_when_new.block_length = 3
    env = start("CBMP", planning_time=planning_time, **STEADY)
    rewards = [env.step(env.action_for(full_rate_when_new))[1] for _ in range(7)]
    assert rewards == [0, -2, -2, -20, -2, -2, -20]
