"""The environments with hidden wear: what they draw, show and believe, against the oracle."""

import copy
import pickle
from functools import reduce

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import parallel_api_test
from scipy import stats

import brute_force_hidden as oracle
import strategies_hidden
from cbmp_agents._sb3.vec_env import SB3VecEnv
from cbmp_gym import Decisions, InputError, problem
from cbmp_gym._models.catalogue import ENV_IDS
from cbmp_gym.pettingzoo import parallel_env
from strategies_hidden import SEEDS

QUICK = {"levels": 4, "rate_steps": 2, "idle_wear": 8, "full_wear": 30, "wear_sd": 18}
EXAMPLES = {
    "inspected": ("inspected", {"units": 2, "start": [0.5, 0.3, 0.2], "repair_success": 0.6}),
    "single-unit": ("single-unit", QUICK | {"reading_sd": 20, "horizon": 5}),
    "cbmp": ("cbmp", QUICK | {"reading_sd": 20, "planning_time": 1, "demand": [1, 2]}),
    "load-sharing": ("load-sharing", QUICK | {"reading_sd": 20, "planning_time": 0}),
    "crew": ("load-sharing", QUICK | {"reading_sd": [30, 0], "planning_time": 0, "crew": 1}),
}
OBSERVATIONS = pytest.mark.parametrize("observation", ["reading", "belief"])


@pytest.fixture(params=EXAMPLES)
def hidden(request):
    name, parameters = EXAMPLES[request.param]
    return problem(name, **parameters)


def free(hidden):
    """The keywords with which an action's rates are the units' own."""
    return {"production": "free"} if hidden.name == "load-sharing" else {}


def make(hidden, **keywords):
    return gym.make(ENV_IDS[hidden.name], problem=hidden, **keywords)


def make_vec(hidden, copies, **keywords):
    return gym.make_vec(ENV_IDS[hidden.name], copies, problem=hidden, **keywords)


def in_levels(hidden, wear):
    if hidden.name == "inspected":
        return np.asarray(wear).astype(int)
    return np.rint(wear / np.asarray(hidden.failure_level) * hidden.levels).astype(int)


def shown(hidden, beliefs):
    """An observation's entries for beliefs [unit, level]."""
    if hidden.levels <= 20:
        return beliefs.ravel()
    rows = []
    for belief in beliefs:
        law = stats.rv_discrete(values=(range(len(belief)), belief))
        quantiles = law.ppf([0.05, 0.5, 0.95])
        row = np.array([law.mean(), 0, np.sqrt(max(law.var(), 0)), *quantiles]) / hidden.levels
        rows.append([row[0], belief[-1], *row[2:]])
    return np.ravel(rows)


class Operator:
    """Works out one run's observations from its actions and readings, and from nothing else."""

    def __init__(self, hidden, observation):
        self.hidden, self.believes = hidden, observation == "belief"
        self.filter = oracle.Filter(hidden)
        self.readings = np.full(hidden.units, -1 if hidden.name == "inspected" else 0)
        self.countdown = 0

    def step(self, action, seen, row=0):
        """Take in an action of one number for each entry, and the states that followed it."""
        hidden, units, action = self.hidden, self.hidden.units, np.atleast_1d(action)
        readings = in_levels(hidden, seen.wear[row])
        if hidden.name == "inspected":
            done = np.digitize(action, [-1 / 3, 1 / 3]) if action.dtype.kind == "f" else action
            assert_array_equal(readings >= 0, done == oracle.INSPECT)
        else:
            rates = action[-units:].astype(float)
            rates = (rates + 1) / 2 if action.dtype.kind == "f" else rates / hidden.rate_steps
            asked = action[1 : 1 + units] > 0 if hidden.name == "load-sharing" else [True]
            done = (
                self.filter.maintained(self.countdown, self.readings, action[0] > 0, asked),
                rates,
            )
        assert self.filter.update(done, readings) > 0
        self.readings, self.countdown = readings, seen.countdown[row]

    def check(self, observation):
        hidden, readings = self.hidden, self.readings
        if self.believes:
            expected = shown(hidden, self.filter.marginals)
        elif hidden.name == "inspected":
            expected = np.eye(1 + np.shape(hidden.reading_matrix)[-1])[readings + 1].ravel()
        else:
            expected = np.append(readings / hidden.levels, readings == hidden.levels)
        assert_allclose(observation[: len(expected)], expected, atol=1e-6)


def assert_follows(hidden, seed, actions="discrete", observation="belief"):
    env = make(hidden, actions=actions, observation=observation, **free(hidden)).unwrapped
    env.action_space.seed(seed)
    operator, (seen, info), ended = Operator(hidden, observation), env.reset(seed=seed), False
    for _ in range(12):
        assert seen in env.observation_space
        operator.check(seen)
        assert_allclose(env.seen.belief[0], operator.filter.marginals, atol=1e-9)
        assert_array_equal(info["true_wear"], env.state.wear[0])
        truth = np.ravel_multi_index(
            in_levels(hidden, info["true_wear"]), [hidden.levels + 1] * hidden.units
        )
        assert operator.filter.joint[truth] > 0
        if ended:
            break
        action = env.action_space.sample()
        seen, _, ended, _, info = env.step(action)
        operator.step(action, env.seen)


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
@settings(max_examples=40)
@given(strategies_hidden.hidden_problems(), SEEDS, st.sampled_from(["belief", "reading"]))
def test_beliefs_are_the_joint_bayes_filter(actions, hidden, seed, observation):
    assert_follows(hidden, seed, actions, observation)


@pytest.mark.parametrize("feature", ["wear_curve", "wear_matrix", "crew"])
@settings(max_examples=6)
@given(data=st.data(), seed=SEEDS)
def test_beliefs_on_plants_at_rates_off_the_grid(feature, data, seed):
    plants = strategies_hidden.gauged_problems("load-sharing", {feature, "unlike"}, units=2)
    assert_follows(data.draw(plants), seed, "continuous")


@pytest.mark.parametrize(("levels", "entries"), [(20, 21), (21, 6), (90, 6)])
def test_a_belief_over_many_levels_is_summarised(levels, entries):
    unit = problem("cbmp", **QUICK | {"levels": levels, "reading_sd": 12, "wear_curve": [0.5, 2]})
    assert make(unit, observation="belief").observation_space.shape == (entries + 3,)
    assert_follows(unit, seed=1)


def test_beliefs_follow_the_rates_that_the_split_gave_out():
    pair = problem("load-sharing", **QUICK | {"rate_steps": 4, "reading_sd": 20, "target": 1.25})
    env = make(pair, observation="belief").unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    operator = Operator(pair, "belief")
    for _ in range(30):
        action = env.action_space.sample()
        (rates,) = env.core.encoding.decode(env.seen, [action]).rates
        observation, *_ = env.step(action)
        operator.step(np.append(action[:3], np.rint(4 * rates).astype(int)), env.seen)
        operator.check(observation)


def assert_drawn_from(outcomes, probabilities):
    """Every cell's count is one that its chance explains, and an impossible cell is empty."""
    counts = np.bincount(outcomes, minlength=probabilities.size)
    law = stats.binom(len(outcomes), probabilities.ravel().clip(0, 1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-5 / probabilities.size


@settings(max_examples=25)
@given(strategies_hidden.hidden_problems(), SEEDS)
def test_levels_and_readings_have_the_joint_law_of_the_model(hidden, seed):
    copies, units, inspected = 20_000, hidden.units, hidden.name == "inspected"
    env, bayes = make_vec(hidden, copies, **free(hidden)), oracle.Filter(hidden)
    gauges = oracle.reading_probabilities(hidden)
    gauge = reduce(np.kron, gauges)

    def joint(wear, axis):
        return np.ravel_multi_index(in_levels(hidden, wear).T, [g.shape[axis] for g in gauges])

    env.reset(seed=seed)
    assert_drawn_from(joint(env.state.wear, 0), bayes.joint)
    assert_array_equal(env.seen.wear, -1 if inspected else 0)
    if inspected:
        action = done = np.full(units, oracle.INSPECT)
        env.step(np.tile(first := np.arange(seed, seed + units) % 2, (copies, 1)))
        bayes.update(first, [-1] * units)
    else:
        action = np.zeros(env.single_action_space.shape or 1, int)
        action[-units:] = hidden.rate_steps
        done = [False] * units, [1.0] * units
    actions = np.tile(action, (copies, 1)).reshape(env.action_space.shape)
    ended = env.step(actions)[2].any()
    before = joint(env.seen.wear, 1)
    # [reading before, level]
    probabilities = (bayes.predict(done)[:, None] * gauge).T
    assert_drawn_from(before * len(gauge) + joint(env.state.wear, 0), probabilities)
    if not ended:
        # Fresh noise: the next reading depends on the one before only through the levels.
        env.step(actions)
        probabilities = (probabilities @ bayes.model.move(done))[:, :, None] * gauge
        cells = before, joint(env.state.wear, 0), joint(env.seen.wear, 1)
        assert_drawn_from(np.ravel_multi_index(cells, probabilities.shape), probabilities)


@pytest.mark.parametrize(
    "problems",
    [
        strategies_hidden.gauged_problems("cbmp"),
        strategies_hidden.gauged_problems("load-sharing"),
        strategies_hidden.gauged_problems("load-sharing", {"crew", "unlike"}, units=2),
    ],
    ids=["cbmp", "load-sharing", "crew"],
)
def test_the_rewards_of_a_policy_on_the_latest_readings(problems):
    @settings(max_examples=12)
    @given(problems, SEEDS)
    def check(hidden, seed):
        policy = strategies_hidden.random_policy(hidden, seed, maintenance=0.7)
        env = make_vec(hidden, 5000, **free(hidden))
        env.reset(seed=seed)
        totals = -sum(env.step(env.action_for(policy))[1] for _ in range(10))
        exact = oracle.early_cost(hidden, policy, 10)
        assert totals.mean() == pytest.approx(exact, abs=4 * stats.sem(totals) + 0.01)

    check()


@OBSERVATIONS
def test_runs_with_the_same_readings_and_actions_look_the_same(hidden, observation):
    env = make_vec(hidden, 3000, observation=observation)
    env.single_action_space.seed(2)
    observations, _ = env.reset(seed=0)
    history, hid = np.zeros((env.num_envs, 0)), 0
    for step in range(5):
        seen, masks = env.seen, env.action_masks()
        history = np.column_stack([history, seen.wear])
        _, firsts, groups = np.unique(history, axis=0, return_index=True, return_inverse=True)
        alike = firsts[groups.ravel()]
        for part in (observations, masks, *seen, seen.demand, seen.belief):
            assert_array_equal(part, part[alike])
        assert_array_equal(env.action_for(on_beliefs), env.action_for(on_beliefs)[alike])
        hid += np.count_nonzero(env.state.wear != env.state.wear[alike])
        action = env.single_action_space.sample()
        if hidden.name == "load-sharing":
            # Let the units wear first, and then ask for more than a crew can do.
            action[:3] = step >= 2
        observations, *_ = env.step(np.broadcast_to(action, env.action_space.shape))
    assert hid > 1000


def on_beliefs(states):
    worn = states.belief[:, :, -2:].sum(axis=2)
    return Decisions(1.0, (worn > 0.6).any(axis=1), worn > 0.6, (worn > 0.2) & (worn <= 0.6))


@pytest.mark.parametrize("mode", AutoresetMode)
@OBSERVATIONS
def test_each_copy_keeps_its_own_belief_through_resets(hidden, observation, mode):
    keywords = {"observation": observation, "autoreset_mode": mode, **free(hidden)}
    env = make_vec(hidden, 3, max_episode_steps=4, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    assert env.seen.belief.shape == (3, hidden.units, hidden.levels + 1)
    operators, restarting = [Operator(hidden, observation) for _ in range(3)], np.zeros(3, bool)
    for step in range(12):
        actions, twin = env.action_space.sample(), copy.deepcopy(env)
        # The core never resets by itself, so it shows the readings with which an episode ends.
        twin.core.step(actions, twin.np_random)
        observations, _, terminated, truncated, info = env.step(actions)
        ended = terminated | truncated
        for row in np.flatnonzero(~restarting):
            operators[row].step(actions[row], twin.seen, row)
        if mode is AutoresetMode.SAME_STEP and ended.any():
            restarting = ended
            for row in np.flatnonzero(ended):
                operators[row].check(info["final_obs"][row])
                assert_array_equal(info["final_info"]["true_wear"][row], twin.state.wear[row])
        by_hand = (ended & (mode is AutoresetMode.DISABLED)) | [step == 1, step == 6, False]
        if by_hand.any():
            observations, info = env.reset(options={"reset_mask": by_hand})
        for row in np.flatnonzero(restarting | by_hand):
            operators[row] = Operator(hidden, observation)
        for row, operator in enumerate(operators):
            operator.check(observations[row])
            assert_allclose(env.seen.belief[row], operator.filter.marginals, atol=1e-9)
        assert_array_equal(info["true_wear"], env.state.wear)
        restarting = ended & ~by_hand & (mode is AutoresetMode.NEXT_STEP)


def test_an_episode_that_starts_by_itself_draws_its_levels_anew():
    pair = problem("inspected", units=2, start=[[0.5, 0.3, 0.2], [0.1, 0, 0.9]])
    env = make_vec(pair, 5000, max_episode_steps=1, autoreset_mode="SameStep")
    env.reset(seed=0, options={"wear": 1})
    assert_array_equal(env.state.wear, 1)
    env.step(np.full((5000, 2), oracle.INSPECT))
    assert_drawn_from(env.state.wear.astype(int) @ [3, 1], oracle.Filter(pair).joint)
    assert_array_equal(env.seen.wear, -1)


@OBSERVATIONS
def test_one_seed_gives_one_run_in_all_four_forms(hidden, observation):
    keywords = {"observation": observation, "max_episode_steps": 4}
    single, team = make(hidden, **keywords), parallel_env(hidden, **keywords)
    vector = make_vec(hidden, 1, autoreset_mode="SameStep", **keywords)
    sb3 = SB3VecEnv(hidden, 1, seed=5, **keywords)
    (seen, _), (views, _) = single.reset(seed=5), team.reset(seed=5)
    others = vector.reset(seed=5)[0], sb3.reset()
    units, width = hidden.units, hidden.levels + 1 + (observation == "reading")
    rows = observation == "belief" or hidden.name == "inspected"
    for _ in range(14):
        assert_array_equal(others, [[seen]] * 2)
        for unit, view in enumerate(views.values()):
            shape, axis = ((units, width), 0) if rows else ((2, units), 1)
            own_first = np.roll(seen[: np.prod(shape)].reshape(shape), -unit, axis)
            assert_array_equal(view[: len(seen)], np.append(own_first, seen[own_first.size :]))
        truth = in_levels(hidden, single.unwrapped.state.wear[0])
        assert team.state() in team.state_space
        assert_allclose(
            team.state()[: 2 * units], [*truth / hidden.levels, *(truth == hidden.levels)]
        )

        action = single.unwrapped.action_for(on_beliefs)
        assert_array_equal(
            [vector.action_for(on_beliefs), sb3.action_for(on_beliefs)], [[action]] * 2
        )
        seen, reward, *ends, info = single.step(action)
        views, rewards, *_, infos = team.step(by_agent(hidden, action))
        *sb3_outcome, _, (sb3_info,) = sb3.step(np.array([action]))
        outcome = vector.step(np.array([action]))
        others = outcome[0], sb3_outcome[0]
        assert [outcome[1][0], sb3_outcome[1][0], rewards["unit_0"]] == pytest.approx([reward] * 3)
        assert_array_equal(
            [sb3_info["true_wear"], infos["unit_0"]["true_wear"]], [info["true_wear"]] * 2
        )
        if any(ends):
            assert_array_equal(sb3_info["terminal_observation"], seen)
            (seen, _), (views, _) = single.reset(), team.reset()


def by_agent(hidden, action):
    if hidden.name == "load-sharing":
        parts = [[action[0], *own] for own in action[1:].reshape(2, -1).T]
    else:
        parts = action if hidden.name == "inspected" else [action]
    return {f"unit_{unit}": part for unit, part in enumerate(parts)}


@OBSERVATIONS
def test_the_checkers_pass(hidden, observation):
    check_env(make(hidden, observation=observation).unwrapped, skip_render_check=True)
    parallel_api_test(parallel_env(hidden, observation=observation, max_episode_steps=6), 8)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@OBSERVATIONS
def test_a_copy_taken_mid_run_keeps_the_beliefs(hidden, observation, clone):
    def run(env, steps):
        return [(env.step(env.action_for(on_beliefs)), env.seen.belief) for _ in range(steps)]

    env = make_vec(hidden, 3, observation=observation, max_episode_steps=6)
    env.reset(seed=0)
    run(env, 3)
    twin = clone(env)
    assert data_equivalence(run(env, 8), run(twin, 8), exact=True)


def test_action_for_carries_out_a_policy_on_beliefs(actions):
    trio = problem("inspected", units=3)
    env = make(trio, actions=actions).unwrapped
    env.reset(seed=0)
    operator, taken = Operator(trio, "reading"), set()
    for _ in range(25):
        worn = operator.filter.marginals[:, 1:].sum(axis=1)
        entries = np.select([worn > 0.6, worn > 0.2], [oracle.REPLACE, oracle.INSPECT])
        *_, info = env.step(env.action_for(on_beliefs))
        operator.step(entries, env.seen)
        assert info["preventive"] + info["corrective"] == (entries == 1) @ [50, 30, 80]
        assert info["inspection"] == (entries == 2) @ [5, 3, 8]
        taken |= set(entries)
    assert len(taken) == 3


def test_a_belief_cannot_be_taken_up_mid_run_or_spoilt(hidden):
    env = make(hidden).unwrapped
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape, int))
    with pytest.raises(InputError, match="from the first period"):
        env.action_for(on_beliefs)
    env.reset()
    with pytest.raises(ValueError, match="read-only"):
        env.seen.belief[:] = 0
    env.seen.wear[:] = 1
    assert (env.seen.wear <= 0).all()


def test_off_the_grid_a_reading_is_the_wear_plus_normal_noise():
    pair = problem("load-sharing", **QUICK | {"reading_sd": [6, 0], "failure_level": [100, 70]})
    env = make_vec(pair, 20_000, wear="continuous", production="free")
    env.reset(seed=0)
    for _ in range(2):
        observations, *_, info = env.step(np.tile([0, 0, 0, 2, 2], (20_000, 1)))
    wear, readings = info["true_wear"], env.seen.wear
    assert_array_equal(readings >= [100, 70], wear >= [100, 70])
    assert_array_equal(observations[:, 2:4], wear >= [100, 70])
    assert_allclose(observations[:, :2], readings / [100, 70], atol=1e-6)
    assert_array_equal(readings[:, 1], wear[:, 1])
    assert readings.min() == 0
    unclipped = np.abs(wear[:, 0] - 50) < 25
    assert stats.kstest((readings - wear)[unclipped, 0] / 6, "norm").pvalue > 1e-3


def test_off_the_grid_beliefs_track_the_wear_better_than_readings():
    unit = problem("cbmp", levels=100, rate_steps=1, full_wear=4, wear_sd=2, reading_sd=8)
    env = make_vec(unit, 1000, wear="continuous", observation="belief")
    env.reset(seed=0)
    for _ in range(12):
        observations, *_ = env.step(np.tile([0, 1], (1000, 1)))
    wear = env.state.wear[:, 0]
    errors = 100 * observations[:, 0] - wear
    assert abs(errors.mean()) < 1
    assert errors.std() == pytest.approx(100 * observations[:, 2].mean(), rel=0.1)
    assert errors.std() < 0.6 * (env.seen.wear[:, 0] - wear).std()


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("inspected", {"observation": "beliefs"}, "Did you mean 'belief'"),
        ("inspected", {"wear": "continuous"}, "whole levels"),
        ("cbmp", {"observation": "belief", "reading_sd": 1, "levels": 6000}, "Lower levels"),
    ],
)
def test_bad_keywords(name, keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ENV_IDS[name], **keywords).reset()


@pytest.mark.parametrize("action", [[0, 0, 0, 3], [0, -1, 0, 0], [0, 0, 1.5, 0], [2, 2, 2]])
def test_a_bad_action_changes_no_belief(action):
    env = make(problem("inspected"), observation="belief").unwrapped
    env.reset(seed=0)
    env.step([2, 1, 0, 2])
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="Bad action"):
        env.step(action)
    assert data_equivalence(env.step([0, 2, 2, 1]), twin.step([0, 2, 2, 1]), exact=True)
