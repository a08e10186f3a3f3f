"""Agents under wrappers, with memory, or acting for one unit each."""

import functools
import itertools
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from pettingzoo.utils import BaseParallelWrapper
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

import brute_force
from cbmp_agents import as_policy, evaluate_agent
from cbmp_agents._sb3 import callback as callback_module
from cbmp_agents._sb3.callback import GapCallback
from cbmp_agents._sb3.vec_env import SB3VecEnv
from cbmp_exact import solve
from cbmp_gym import Decisions, InputError, problem
from cbmp_gym._envs.single import MaintenanceEnv
from cbmp_gym.pettingzoo import parallel_env

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
ID = "cbmp_gym:cbmp/Parallel-v0"
MILD = {"downtime_penalty": 10}
PROBLEM = problem("parallel", **MILD)
QUICK = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0, "device": "cpu"}
STEPS = 4000


def make(**keywords):
    return gym.make(ID, **MILD, **keywords)


def rule(seen):
    return (seen[..., :2] > 0.5).astype(int)


RULE_COST = brute_force.policy_cost(PROBLEM, lambda s: Decisions(maintain=s.wear >= 3))
ALWAYS_COST = brute_force.policy_cost(PROBLEM, lambda _: Decisions(maintain=True))


def assert_simulates(result, expected):
    """Twice the 95% interval holds the cost, and is narrow enough to mean something."""
    lower, upper = result.interval
    assert result.method == "simulation"
    assert 2 * lower - result.cost <= expected <= 2 * upper - result.cost
    assert upper - lower < 0.15 * expected


def matrices(action):
    chosen = Decisions(maintain=np.array([action]))
    costs, moves = brute_force._policy_chain(brute_force._Model(PROBLEM), lambda _: chosen)
    return costs, np.float64(moves)


def cost_of_repeating(actions):
    chains = [matrices(action) for action in actions]
    total, onward = 0, np.eye(36)
    for costs, moves in chains:
        total, onward = total + onward @ costs, onward @ moves
    return float(brute_force.long_run_shares(onward) @ total) / len(actions)


def test_a_wrapper_of_your_own_is_harmless_if_it_can_only_change_rewards():
    class Scaled(gym.RewardWrapper):
        def reward(self, reward):
            return reward / 10

    class Repeating(Scaled):
        def step(self, action):
            super().step(action)
            return super().step(action)

    assert evaluate_agent(rule, Scaled(make()), method="exact").cost == pytest.approx(RULE_COST)
    with pytest.raises(InputError, match="Repeating may change"):
        evaluate_agent(rule, Repeating(make()), method="exact")


def test_skipped_periods_are_counted():
    # A state of this chain is the levels and the action that will be held for two periods.
    levels = np.array([each for _, each in brute_force._Model(PROBLEM).states])
    next_action = rule(np.maximum(levels[:, None], levels[None]) / 5) @ [2, 1]
    costs, moves = np.zeros((36, 4)), np.zeros((36, 4, 36, 4))
    for number, action in enumerate(itertools.product([0, 1], repeat=2)):
        cost, move = matrices(action)
        costs[:, number] = (cost + move @ cost) / 2
        moves[:, number] = np.einsum("ab,bc,bcn->acn", move, move, np.eye(4)[next_action])
    expected = float(brute_force.long_run_shares(moves.reshape(144, 144)) @ costs.ravel())
    assert expected > 1.3 * RULE_COST

    env = wrappers.MaxAndSkipObservation(make(), 2)
    result = evaluate_agent(rule, env, steps=10_000)
    assert_simulates(result, expected)
    assert "MaxAndSkipObservation" in result.note
    with pytest.raises(InputError, match=r"MaxAndSkipObservation.*method='simulation'"):
        evaluate_agent(rule, env, method="exact")
    with pytest.raises(InputError, match="Use evaluate_agent"):
        as_policy(rule, env)


def test_known_wrappers_are_exact_and_left_unchanged():
    inner = wrappers.NormalizeObservation(wrappers.FlattenObservation(Monitor(make())))
    env = wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(inner))
    env.reset(seed=0)
    for _ in range(50):
        env.step(np.array([0, 0]))
    mean, spread, count = inner.obs_rms.mean, inner.obs_rms.var**0.5, inner.obs_rms.count
    result = evaluate_agent(lambda seen: rule(seen * spread + mean), env)
    assert (result.method, result.cost) == ("exact", pytest.approx(RULE_COST))
    assert (inner.obs_rms.count, inner.update_running_mean) == (count, True)


def test_rescaled_and_clipped_actions_are_exact():
    low, high = np.float32([[2, 2], [3, 3]])
    env = wrappers.ClipAction(wrappers.RescaleAction(make(actions="continuous"), low, high))
    result = evaluate_agent(lambda seen: 2.1 + 9 * rule(seen), env)
    assert (result.method, result.cost) == ("exact", pytest.approx(RULE_COST))


class AlwaysLimit(wrappers.TimeLimit):
    def step(self, action):
        return super().step(np.ones(2, int))


class AlwaysEnv(MaintenanceEnv):
    def step(self, action):
        return super().step(np.ones(2, int))


def patched():
    env = make()
    step = env.unwrapped.step
    env.unwrapped.step = lambda _: step(np.ones(2, int))
    return env


@pytest.mark.parametrize(
    "build", [lambda: AlwaysLimit(make(), 9), lambda: AlwaysEnv(PROBLEM), patched]
)
def test_subclasses_and_patches_are_not_trusted(build):
    assert_simulates(evaluate_agent(rule, build(), steps=1000), ALWAYS_COST)


class ShortEpisodes(gym.Wrapper):
    """Starts worn, and ends after three periods, neither of which may bias the cost."""

    def reset(self, *, seed=None, options=None):
        self.left = 3
        return self.env.reset(seed=seed, options={"wear": 5})

    def step(self, action):
        self.left -= 1
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, self.left == 0, False, info


def newest(seen):
    return rule(seen[..., -4:])


@pytest.mark.parametrize(
    ("build", "agent", "batched"),
    [
        (lambda: wrappers.FrameStackObservation(make(), 3), lambda seen: rule(seen[-1]), False),
        (lambda: ShortEpisodes(make()), rule, False),
        (lambda: gym.vector.SyncVectorEnv([lambda: ShortEpisodes(make())] * 2), rule, False),
        (lambda: gym.vector.AsyncVectorEnv([lambda: ShortEpisodes(make())] * 2), rule, True),
        (lambda: gym.vector.VectorWrapper(gym.make_vec(ID, 5, **MILD)), rule, True),
        (lambda: VecFrameStack(SB3VecEnv(PROBLEM, 40, max_episode_steps=2), 2), newest, True),
        (lambda: VecFrameStack(make_vec_env(make, 2), 2), newest, False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fork")
def test_any_wrapper_runs_live(build, agent, batched):
    env = build()
    assert_simulates(evaluate_agent(agent, env, batched=batched, steps=STEPS), RULE_COST)
    env.close()


def test_a_live_run_is_repeatable_and_leaves_no_trace(tmp_path):
    def started(log):
        env = wrappers.StickyAction(wrappers.NormalizeObservation(Monitor(make(), log)), 0.3)
        env.reset(seed=1)
        return env

    env, twin = started(str(tmp_path / "log")), started(None)
    logged = (tmp_path / "log.monitor.csv").read_text()
    first, again, other = (evaluate_agent(rule, env, steps=500, seed=seed) for seed in (0, 0, 1))
    assert first == again != other
    assert (tmp_path / "log.monitor.csv").read_text() == logged
    for step in range(1000):
        ours, theirs = (each.step(np.array([step % 3 == 0, 1]))[:4] for each in (env, twin))
        assert pickle.dumps(ours) == pickle.dumps(theirs)
    assert ours[3]
    env.close()


def test_tensors_pass_through_and_bad_batches_are_refused():
    env = wrappers.TransformObservation(make(), torch.tensor, None)
    env = wrappers.TransformAction(env, torch.Tensor.numpy, None)
    result = evaluate_agent(lambda seen: seen[:, :2] >= 0, env, batched=True, steps=500)
    assert_simulates(result, ALWAYS_COST)
    with pytest.raises(InputError, match="leave out batched"):
        evaluate_agent(lambda _: 0, env, batched=True)


class EveryFourth:
    """Asked twice in batches of a multiple of four, it gives the same answers."""

    calls = 0

    def __call__(self, _):
        self.calls += 1
        return np.full(2, self.calls % 4 == 0)


def by_iterator():
    turns = itertools.cycle([0, 0, 0, 1])
    return lambda _: np.full(2, next(turns))


def by_generator():
    turns = (turn % 4 == 3 for turn in range(10**9))
    return lambda _: np.full(2, next(turns))


def by_tensor():
    count = torch.zeros(())
    return lambda _: (count.add_(1) % 4 == 0).repeat(2)


@pytest.mark.parametrize("build", [EveryFourth, by_iterator, by_generator, by_tensor])
def test_a_callable_with_memory_follows_one_run(build):
    expected = cost_of_repeating([(0, 0)] * 3 + [(1, 1)])
    assert_simulates(evaluate_agent(build(), make(), steps=STEPS), expected)
    with pytest.raises(InputError, match="memory"):
        evaluate_agent(build(), make(), method="exact")


def test_memory_that_only_a_rare_state_reveals():
    gave_up = False

    def latch(seen):
        nonlocal gave_up
        gave_up |= bool(seen[2:].all())
        return rule(seen)

    env = make(wear_rate=0.1)
    assert evaluate_agent(latch, env, steps=100).method == "simulation"
    assert not gave_up
    assert evaluate_agent(latch, env, memory=False).method == "exact"


def test_memory_that_looks_like_a_cache():
    instance = problem("single-unit", levels=20, rate_steps=1, horizon=4, full_wear=10, wear_sd=3)
    events = {}

    def rests_after_a_failure(seen):
        if seen[1]:
            events["failure"] = True
        return int(not events)

    result = evaluate_agent(rests_after_a_failure, MaintenanceEnv(instance), steps=200)
    assert result.method == "simulation"
    assert result.cost == pytest.approx(brute_force.policy_cost(instance, lambda _: Decisions()))


def test_memory_out_of_sight_shows_in_the_answers():
    expected = cost_of_repeating([(0, 0)] * 3 + [(1, 1)])
    assert_simulates(evaluate_agent(EveryFourth(), make(), memory=False, steps=STEPS), expected)


def test_a_cache_or_an_idle_iterator_is_no_memory():
    table = {"left over": (each for each in "from setting up")}

    def cached(seen):
        return table.setdefault(seen.tobytes(), rule(seen))

    assert evaluate_agent(cached, make()).method == "exact"


def test_a_compiled_cache_survives():
    @functools.lru_cache(maxsize=5)
    def by_wear(*seen):
        return rule(np.array(seen))

    for _ in range(2):
        assert_simulates(
            evaluate_agent(lambda seen: by_wear(*seen), gym.Wrapper(make()), steps=STEPS), RULE_COST
        )
    assert by_wear.cache_info().currsize == 5


def test_a_callable_may_read_its_environment():
    env, solution = make(), solve(PROBLEM)
    result = evaluate_agent(lambda _: env.unwrapped.action_for(solution.policy), env, steps=2000)
    assert_simulates(result, solution.cost)


def test_memory_starts_afresh_in_each_run_to_the_date():
    instance = problem("single-unit", levels=20, rate_steps=1, horizon=8, full_wear=20, wear_sd=9)
    history = []

    def rests_after_three(seen):
        history.append(seen)
        return int(len(history) <= 3)

    expected = brute_force.policy_cost(instance, lambda s: Decisions(s.age < 3))
    env = MaintenanceEnv(instance, wear="continuous")
    assert_simulates(evaluate_agent(rests_after_three, env, steps=STEPS), expected)


def test_a_random_callable_is_seeded():
    env = make()
    first, again = (
        evaluate_agent(lambda _: env.action_space.sample(), env, steps=999) for _ in "ab"
    )
    assert first == again
    assert_simulates(first, evaluate_agent(lambda _: np.full(4, 0.5), env).cost)


def cost_in_own_loop(model, env, periods, deterministic=True):
    """The mean cost, and its standard error, as Stable-Baselines3 would run the model."""
    seen, state, begun, rewards = env.reset(), None, np.ones(env.num_envs, bool), []
    for _ in range(periods):
        actions, state = model.predict(seen, state, begun, deterministic)
        seen, reward, begun, _ = env.step(actions)
        rewards.append(reward)
    costs = -np.mean(rewards[30:], axis=0)
    return costs.mean(), costs.std() / len(costs) ** 0.5


def test_a_recurrent_model_keeps_its_state():
    env = SB3VecEnv(PROBLEM, 100, seed=0)
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, **QUICK)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_()
    cost, error = cost_in_own_loop(model, env, 200)
    result = evaluate_agent(model, make(), steps=STEPS)
    assert result.interval[0] - 3 * error < cost < result.interval[1] + 3 * error
    afresh = functools.partial(model.predict, deterministic=True)
    forgetful = evaluate_agent(lambda seen: afresh(seen)[0], make(), batched=True)
    assert abs(forgetful.cost - cost) > np.ptp(result.interval) + 3 * error


def test_state_dependent_noise_is_redrawn_as_in_training():
    env = make(actions="continuous")
    model = PPO("MlpPolicy", env, use_sde=True, sde_sample_freq=1, **QUICK)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
        model.policy.mlp_extractor.policy_net[0].bias += 1
    noise = model.policy.action_dist.exploration_mat
    # Fresh noise about a mean of 0 replaces each unit with chance one half.
    expected = evaluate_agent(lambda _: np.full(4, 0.5), make()).cost
    assert_simulates(evaluate_agent(model, deterministic=False, steps=STEPS), expected)
    assert model.policy.action_dist.exploration_mat is noise


def test_the_masks_of_a_wrapper_that_cannot_be_copied():
    env = ActionMasker(make(), lambda _: np.array([False, True] * 2))
    env.lock = threading.Lock()
    assert_simulates(evaluate_agent(MaskablePPO("MlpPolicy", env, **QUICK), steps=99), ALWAYS_COST)


def test_the_callback_leaves_wrapped_workers_alone(monkeypatch):
    monkeypatch.setattr(callback_module, "_LIVE_STEPS", 500)

    def trained(callback, **keywords):
        build = functools.partial(gym.make, ID)
        env = make_vec_env(build, 2, 0, wrapper_class=wrappers.NormalizeObservation, **keywords)
        model = PPO("MlpPolicy", VecNormalize(VecFrameStack(env, 2)), **QUICK)
        model.learn(64, callback=callback).get_env().close()
        return model.policy.parameters_to_vector()

    here, there = GapCallback(every=40), GapCallback(every=40)
    workers = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    alone = trained(None)
    assert (trained(here) == alone).all()
    assert (trained(there, **workers) == alone).all()
    assert [row.cost for row in here.history] == [row.cost for row in there.history]
    assert len(here.history) == 2


def unit_rule(level):
    return lambda seen: (seen[..., 0] * 5 > level - 0.5).astype(int)


def test_units_share_an_agent_or_have_their_own():
    env = parallel_env(PROBLEM)
    assert evaluate_agent(unit_rule(3), env).cost == pytest.approx(RULE_COST)
    expected = brute_force.policy_cost(PROBLEM, lambda s: Decisions(maintain=s.wear >= [1, 4]))
    for team in ([unit_rule(1), unit_rule(4)], {"unit_1": unit_rule(4), "unit_0": unit_rule(1)}):
        result = evaluate_agent(team, env, batched=True)
        assert (result.method, result.cost) == ("exact", pytest.approx(expected))
    assert_simulates(evaluate_agent(team, BaseParallelWrapper(env), steps=STEPS), expected)
    for bad, where in [([rule], env), ({"unit_0": rule, "other": rule}, env), ([rule] * 2, make())]:
        with pytest.raises(InputError, match="for each"):
            evaluate_agent(bad, where)


@pytest.mark.parametrize("actions", ["discrete", "flat", "continuous"])
def test_a_shared_model_costs_the_same_in_a_table_as_in_the_environment(actions):
    env = parallel_env("load-sharing", levels=4, rate_steps=5, full_wear=25, actions=actions)
    one_unit = gym.Wrapper(make())
    one_unit.observation_space = env.observation_space("unit_0")
    one_unit.action_space = env.action_space("unit_0")
    model = PPO("MlpPolicy", one_unit, **QUICK)
    method = "auto" if actions == "continuous" else "exact"
    table = evaluate_agent(model, env, deterministic=False, method=method, steps=20_000)
    live = evaluate_agent(model, BaseParallelWrapper(env), deterministic=False, steps=2000)
    assert_simulates(live, table.cost)
