"""Users' own agents where wear is hidden."""

import queue

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack

from cbmp_agents import as_policy, evaluate_agent
from cbmp_agents._adapters import AgentPolicy
from cbmp_agents._adapters.normalisation import _are_raw
from cbmp_agents._adapters.runs import RecurrentRuns
from cbmp_agents._sb3 import callback as callback_module
from cbmp_agents.sb3 import GapCallback, SB3VecEnv
from cbmp_gym import Decisions, InputError, problem, simulate
from cbmp_gym._engine import Bayes, apply_decisions
from cbmp_gym._envs.single import MaintenanceEnv
from cbmp_gym._envs.vector import MaintenanceVectorEnv
from cbmp_gym._simulation import runs_of
from cbmp_gym._system import Past, state_of
from cbmp_gym.pettingzoo import parallel_env

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
INSPECTED = problem("inspected", units=2, required=2, downtime_penalty=200, discount=0.6)
GAUGED = problem("load-sharing", levels=6, rate_steps=5, reading_sd=20)
DATED = problem("single-unit", levels=8, rate_steps=2, horizon=6, full_wear=12, reading_sd=20)
QUICK = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0, "device": "cpu"}


def on_readings(observation):
    """Replace a unit that was read as failed, and inspect the others."""
    return np.where(observation[..., 3::4] > 0, 1, 2)


def reading_rule(states):
    return Decisions(maintain=states.wear == 2, inspect=states.wear != 2)


def on_beliefs(observation):
    return np.array([0, 2, 1])[np.digitize(observation[..., 2::3], (0.04, 0.21))]


def belief_rule(states):
    choice = np.digitize(states.belief[:, :, 2], (0.04, 0.21))
    return Decisions(maintain=choice == 2, inspect=choice == 1)


def assert_agrees(result, policy):
    expected = simulate(INSPECTED, policy, steps=200_000, seed=1)
    margin = np.ptp(result.interval) + np.ptp(expected.interval)
    assert result.cost == pytest.approx(expected.cost, abs=0.75 * margin)
    assert margin < 0.3 * expected.cost


def started(agent, env, lengths, **keywords):
    policy = AgentPolicy(agent, env, **keywords)
    policy.plan(exact_samples=False, live=True)
    runs = runs_of(policy.problem.system, policy)(len(lengths), np.random.default_rng(0))
    runs.prepare(np.array(lengths))
    return runs


class EndsEveryThird(gym.Wrapper):
    def reset(self, **keywords):
        self.steps = 0
        return super().reset(**keywords)

    def step(self, action):
        observation, reward, terminated, _, info = super().step(action)
        self.steps += 1
        return observation, reward, terminated, self.steps == 3, info


@pytest.mark.parametrize("observation", ["reading", "belief"])
@pytest.mark.parametrize("chosen", [INSPECTED, GAUGED, DATED])
def test_the_record_holds_what_the_agent_saw_even_when_a_wrapper_resets(chosen, observation):
    env = EndsEveryThird(MaintenanceEnv(chosen, observation=observation))
    env.action_space.seed(0)
    system, encoding = chosen.system, env.unwrapped.core.encoding
    # A list would be put back before each run, as the agent's memory.
    log = queue.Queue()

    def agent(seen):
        log.put(seen)
        return env.action_space.sample()

    runs, bayes = started(agent, env, [6] * 4, memory=True), Bayes(system)
    shown = np.array(log.queue).reshape(4, 6, -1)
    beliefs = bayes.start(runs.seen())
    for period in range(6):
        truth, seen, done = runs.states(), runs.seen(), runs.decide()
        seen.past = Past.believing(bayes, beliefs)
        np.testing.assert_allclose(encoding.observe(seen), shown[:, period], atol=1e-6)
        settled = apply_decisions(system, state_of(system, truth), done)
        costs, levels = runs.step(done)
        if period + 1 != system.horizon_periods:
            np.testing.assert_allclose(costs, settled.costs)
        np.testing.assert_equal(system.to_wear(levels), runs.states().wear)
        beliefs = bayes.update(beliefs, done, runs.seen())


@pytest.mark.parametrize(
    "env",
    [
        MaintenanceEnv(INSPECTED),
        MaintenanceVectorEnv(INSPECTED, 50),
        SB3VecEnv(INSPECTED, 50),
        parallel_env(INSPECTED),
    ],
    ids=lambda env: type(env).__name__,
)
def test_each_run_starts_from_the_start_distribution_with_a_fresh_memory(env):
    class InspectsOnce:
        calls = 0

        def __call__(self, seen):
            self.calls += 1
            shape = (len(seen),) if hasattr(env, "agents") else (len(seen), 2)
            return np.full(shape, 2 * (self.calls == 1))

    runs = started(InspectsOnce(), env, [2] * 300 + [3] * 100, batched=True, memory=True)
    assert (runs.seen().wear == -1).all()
    assert set(runs.states().wear.ravel()) == {0, 1}
    assert runs.states().wear.mean() == pytest.approx(0.4, abs=0.06)
    assert runs.decide().inspect.all()
    runs.step(runs.decide())
    assert (runs.seen().wear >= 0).all()
    assert not runs.decide().inspect.any()


def test_an_agent_of_the_latest_reading_is_exact_in_every_form():
    results = [
        evaluate_agent(on_readings, MaintenanceEnv(INSPECTED)),
        evaluate_agent(on_readings, SB3VecEnv(INSPECTED, 3), batched=True),
        evaluate_agent(lambda seen: on_readings(seen)[0], parallel_env(INSPECTED)),
    ]
    assert {(each.method, each.cost) for each in results} == {("exact", results[0].cost)}
    assert_agrees(results[0], reading_rule)


def test_an_agent_on_beliefs_is_simulated():
    env = MaintenanceEnv(INSPECTED, observation="belief")
    result = evaluate_agent(on_beliefs, env, steps=20_000)
    assert result.method == "simulation"
    assert_agrees(result, belief_rule)
    policies = as_policy(on_beliefs, env, batched=True), belief_rule
    assert len({simulate(INSPECTED, each, steps=2000).cost for each in policies}) == 1
    with pytest.raises(InputError, match="beliefs depend on the whole run"):
        evaluate_agent(on_beliefs, env, method="exact")


def test_probabilities_are_exact_only_on_a_gauges_readings():
    def softly(seen):
        probabilities = np.column_stack(
            [1.1 - seen[:, 0], np.full(len(seen), 0.5), 0.1 + seen[:, 0]]
        )
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    env = MaintenanceEnv(DATED)
    exact = evaluate_agent(softly, env, batched=True)
    lower, upper = simulate(DATED, as_policy(softly, env, batched=True), steps=200_000).interval
    assert exact.method == "exact"
    assert exact.cost == pytest.approx((lower + upper) / 2, abs=upper - lower)
    with pytest.raises(InputError, match="beliefs depend"):
        evaluate_agent(
            softly, MaintenanceEnv(DATED, observation="belief"), batched=True, method="exact"
        )


def test_frame_stacks_are_simulated():
    single = wrappers.FrameStackObservation(MaintenanceEnv(INSPECTED), 2)
    result = evaluate_agent(lambda seen: on_readings(seen[-1]), single, steps=5000)
    assert_agrees(result, reading_rule)
    many = VecFrameStack(SB3VecEnv(INSPECTED, 64), 2)
    result = evaluate_agent(lambda seen: on_readings(seen[:, 8:]), many, batched=True, steps=20_000)
    assert_agrees(result, reading_rule)


def test_a_recurrent_model_acts_on_our_batch_as_in_its_own_environment():
    env = SB3VecEnv(INSPECTED, 16)
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, **QUICK)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 1)
    policy = AgentPolicy(model, None)
    policy.plan(exact_samples=False, live=True)
    start = runs_of(INSPECTED.system, policy)
    runs, other = (start(16, np.random.default_rng(seed)) for seed in (5, 6))
    assert isinstance(runs, RecurrentRuns)
    env.seed(5)
    seen, memory, taken = env.reset(), None, set()
    for _ in range(8):
        actions, memory = model.predict(seen, memory, deterministic=True)
        seen, rewards, *_ = env.step(actions)
        other.step(other.decide())
        runs.decide()
        np.testing.assert_allclose(runs.step(runs.decide())[0].sum(axis=1), -rewards)
        taken |= set(actions.ravel())
    assert len(taken) > 1


def test_the_callback_logs_a_gap_on_beliefs(monkeypatch):
    monkeypatch.setattr(callback_module, "_LIVE_STEPS", 2000)
    callback = GapCallback(every=1000)
    PPO("MlpPolicy", SB3VecEnv(INSPECTED, 2, observation="belief"), **QUICK).learn(16, callback)
    assert callback.history[-1].gap > 0


def test_an_agent_may_read_what_was_seen_from_its_environment():
    env = MaintenanceEnv(INSPECTED)
    result = evaluate_agent(lambda _: env.action_for(belief_rule), env, steps=2000)
    assert "reads the state" in result.note
    assert_agrees(result, belief_rule)


@pytest.mark.parametrize("memory", [None, True])
def test_an_agent_that_reads_the_true_wear_is_refused(memory):
    env, units = MaintenanceEnv(INSPECTED), parallel_env(INSPECTED)
    with pytest.raises(InputError, match="hides the wear"):
        evaluate_agent(lambda _: env.state.wear[0] == 2, env, memory=memory)
    with pytest.raises(InputError, match="hides the wear"):
        evaluate_agent(lambda _: int(units.state()[0] == 1), units, memory=memory)


def test_copies_with_different_observations_are_refused():
    # With two readings, both kinds have three entries for each unit.
    chosen = INSPECTED.replace(reading_matrix=[[1, 0], [1, 0], [0, 1]])
    kinds = [lambda x=x: MaintenanceEnv(chosen, observation=x) for x in ("reading", "belief")]
    with pytest.raises(InputError, match="copies differ"):
        evaluate_agent(on_beliefs, gym.vector.SyncVectorEnv(kinds))


@pytest.mark.parametrize("observation", ["reading", "belief"])
@pytest.mark.parametrize("chosen", [INSPECTED, GAUGED, GAUGED.replace(levels=30)])
def test_normalised_observations_are_told_from_raw_ones(chosen, observation):
    env = SB3VecEnv(chosen, 8, seed=0, observation=observation)
    env.reset()
    raw = env.step(np.zeros((8, *env.action_space.shape), int))[0]
    assert _are_raw(raw, env.core.encoding)
    assert not _are_raw(0.9 * raw + 0.013, env.core.encoding)
