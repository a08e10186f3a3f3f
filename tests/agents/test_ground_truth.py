"""Values, advantages and regret, against dense solves of the oracle's tables."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from brute_force_tables import Tables, station
from cbmp_agents import RecordRegret, as_policy, baseline, evaluate_agent, ground_truth
from cbmp_agents.sb3 import SB3VecEnv
from cbmp_exact import evaluate, explain, solve, statistics
from cbmp_gym import InputError, problem, to_tables
from command_line import json_of

ID = "cbmp/LoadSharing-v0"
GRID = {"levels": 4, "rate_steps": 2, "full_wear": 25, "wear_sd": 20, "rounding": "mean"}
SHARING = problem(
    "load-sharing", **GRID, target=1, demand=[1, 1.5], demand_transitions=[[0.8, 0.2], [0.5, 0.5]]
)
PLANTS = [
    SHARING,
    SHARING.replace(corrective_time=2, overhaul_cost=1, spares=1, lead_time=2, units=1, target=0.5),
    problem("custom", **station()),
    problem("cbmp", **GRID, revenue=9, planning_time=1, period=0.5),
    problem("single-unit", **GRID, revenue=9, horizon=5, demand=[1, 2]),
    problem("parallel", units=3, failure_level=3),
    problem("parallel", failure_level=3, overhaul_cost=1, running_cost=0.5, spares=1, lead_time=2),
]


def made(plant, copies=None, **keywords):
    keywords |= {"problem": plant, "actions": "flat"}
    keywords |= {"production": "free"} if plant.name == "load-sharing" else {}
    return gym.make_vec(ID, copies, **keywords) if copies else gym.make(ID, **keywords)


def sampler(env):
    """An agent that gives every action some probability."""
    weights = np.random.default_rng(0).normal(
        size=(*env.observation_space.shape, env.action_space.n)
    )

    def agent(observations):
        odds = np.exp(observations @ weights)
        return odds / odds.sum(axis=-1, keepdims=True)

    return agent


@pytest.mark.parametrize("discount", [None, 0.9])
def test_against_a_dense_solve(discount):
    env, oracle = made(SHARING).unwrapped, Tables(to_tables(SHARING))
    seen, periods = [], []
    for phase, countdown, *levels in oracle.states:
        start = {"wear": 25 * np.array(levels), "countdown": countdown, "demand": phase}
        seen.append(env.reset(options=start)[0])
        for schedule, *own in np.ndindex(2, 2, 2, 3, 3):
            repairs, rates = np.array(own[:2]) * (countdown == 1), np.array(own[2:]) / 2
            rates *= (np.array(levels) < 4) | (repairs > 0)
            periods.append(oracle.period((phase, countdown, *levels), schedule, repairs, rates))
    seen, size = np.array(seen), len(seen)
    costs, moves = (np.reshape(part, (size, 72, -1)) for part in zip(*periods, strict=True))

    def dense(probabilities):
        chain, rewards = (np.einsum("sa,sat->st", probabilities, x) for x in (moves, -costs))
        limit = 0 * chain if discount else np.linalg.matrix_power((chain + np.eye(size)) / 2, 2**14)
        average = limit @ rewards
        values = np.linalg.solve(np.eye(size) - (discount or 1) * chain + limit, rewards - average)
        return values[:, 0], -costs[..., 0] - average + (discount or 1) * moves @ values[:, 0]

    best, agent = ground_truth(env, discount=discount), sampler(env)
    greedy = np.eye(72)[best.action(seen)]
    cases = [(best, greedy), (ground_truth(env, agent, discount, batched=True), agent(seen))]
    cases.append((ground_truth(env, lambda x: agent(x).argmax(), 0.9), None))
    pairs = seen.repeat(72, axis=0), np.tile(np.arange(72), size)
    for truth, probabilities in cases[:2]:
        values, q = dense(probabilities)
        assert_allclose(truth.value(seen), values, atol=1e-4)
        assert_allclose(truth.q(*pairs), q.ravel(), atol=1e-4)
        assert_allclose(truth.advantage(*pairs), (q - values[:, None]).ravel(), atol=1e-4)
    assert dense(greedy)[1].max(axis=1) == pytest.approx(best.value(seen), abs=1e-4)
    assert best.value(seen[3]) == best.value(seen)[3]
    chain = np.einsum("sa,sat->st", agent(seen), moves)
    shares = np.linalg.matrix_power((chain + np.eye(size)) / 2, 2**14)[0, :, None] * agent(seen)
    variance = np.cov(costs.ravel(), aweights=shares.ravel(), bias=True)
    found = statistics(SHARING, as_policy(agent, env, batched=True))
    assert found.cost_sd == pytest.approx(np.sqrt(variance))
    if discount:
        likeliest = np.eye(72)[agent(seen).argmax(axis=1)]
        assert_allclose(cases[2][0].value(seen), dense(likeliest)[0], atol=1e-6)


@pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: plant.name)
def test_the_mean_regret_is_the_excess_cost_and_values_fit_the_rewards(plant):
    single, random = made(plant), np.random.default_rng(1)
    agent, env = sampler(single), RecordRegret(made(plant, 500))
    best, own = ground_truth(env), ground_truth(single, agent, batched=True)
    seen, regrets, errors = env.reset(seed=0)[0], [], []
    for _ in range(120):
        actions = (agent(seen).cumsum(axis=1)[:, :-1] < random.random((500, 1))).sum(axis=1)
        later, rewards, _, _, infos = env.step(actions)
        counted = infos["_regret"]
        assert_allclose(infos["regret"], -best.advantage(seen, actions) * counted, atol=1e-9)
        regrets.append(infos["regret"][counted])
        errors.append(
            (rewards - own.average_reward + own.value(later) - own.q(seen, actions))[counted]
        )
        seen = later
    excess = evaluate_agent(agent, single, batched=True).difference
    per_step = 1 / 5 if plant.name == "single-unit" else plant.period
    assert np.concatenate(regrets[24:]).mean() == pytest.approx(excess * per_step, rel=0.04)
    errors = np.concatenate(errors)
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))
    assert best.advantage(seen, best.action(seen)) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    "plant", [x for x in PLANTS if x.name != "single-unit"], ids=lambda x: x.name
)
def test_statistics_and_explain_serve_an_agent_that_samples(plant):
    policy = as_policy(sampler(made(plant)), made(plant), batched=True)
    result, found = evaluate(plant, policy), statistics(plant, policy)
    assert found.cost == pytest.approx(result.cost)
    assert explain(plant, policy).difference == pytest.approx(result.difference)
    env, random = made(plant, 2000), np.random.default_rng(1)
    seen, costs = env.reset(seed=0)[0], []
    for _ in range(60):
        below = sampler(made(plant))(seen).cumsum(axis=1)[:, :-1] < random.random((2000, 1))
        seen, rewards, *_ = env.step(below.sum(axis=1))
        costs.append(-rewards / plant.period)
    squares = ((np.array(costs[30:]) - found.cost) ** 2).mean(axis=0)
    assert abs(squares.mean() - found.cost_sd**2) < 4 * squares.std() / np.sqrt(len(squares))


@pytest.mark.parametrize(
    "build",
    [
        lambda: make_vec_env("cbmp/Parallel-v0", 3),
        lambda: SB3VecEnv("parallel", 3, max_episode_steps=2),
        lambda: gym.make_vec("cbmp/Parallel-v0", 3, "sync", max_episode_steps=50),
        lambda: gym.make_vec("cbmp/Parallel-v0", 3, autoreset_mode="SameStep", max_episode_steps=2),
    ],
)
def test_regret_in_every_sort_of_vector_environment(build):
    env, actions = RecordRegret(build()), np.array([[1, 0], [0, 0], [1, 1]])
    truth, seen = ground_truth(env), env.reset()
    seen = seen[0] if isinstance(seen, tuple) else seen
    for _ in range(5):
        later, *_, infos = env.step(actions)
        regrets = infos["regret"] if isinstance(infos, dict) else [x["regret"] for x in infos]
        assert_allclose(regrets, -truth.advantage(seen, actions), atol=1e-9)
        seen = later


def test_a_model_learns_under_the_wrapper_and_is_told_what_its_gamma_costs():
    env = RecordRegret(gym.make("cbmp/CBMP-v0", levels=200, rate_steps=5))
    model = PPO("MlpPolicy", pickle.loads(pickle.dumps(env)), n_steps=64, seed=0).learn(64)
    result = evaluate_agent(model)
    line = "evaluate cbmp --set levels=200 --set rate_steps=5 --policy optimal"
    assert result.method == "exact"
    assert result.discount_gap == pytest.approx(json_of(f"{line} --made-for discount=0.99")["gap"])
    assert result.discount_gap > 1
    assert "gamma of 0.99" in result.note
    discounted = evaluate_agent(model, discount=0.99)
    assert discounted.optimum == pytest.approx(
        solve(env.unwrapped.problem.replace(discount=0.99)).cost
    )
    assert "gamma" not in discounted.note
    truth = ground_truth(env, model, 0.99)
    assert truth.value(env.reset()[0]) == pytest.approx(-discounted.cost)


def test_one_of_our_policies_and_actions_that_cannot_reach_the_optimum():
    plant = SHARING.replace(shortage_penalty=0.2, shortage_cost=2)
    env, rule = gym.make(ID, problem=plant), baseline(plant, "equal-load")
    assert "production='free'" in ground_truth(env).note
    assert not ground_truth(made(plant)).note
    assert ground_truth(env, rule).average_reward == pytest.approx(-evaluate(plant, rule).cost)


def test_what_has_no_ground_truth():
    alike = {
        "transitions": [[0.5, 0.5], [0.5, 0.5]],
        "features": [[1], [1]],
        "running_cost": [0, 1],
    }
    lemon = {"transitions": [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], "running_cost": [0, 1, 2]}
    for env, message in [
        (made(problem("custom", kinds=[alike])), "does not fix the state"),
        (made(problem("custom", kinds=[lemon])), "Give a discount"),
        (made(SHARING.replace(reading_sd=5)), "hidden"),
        (made(SHARING, wear="continuous"), "grid"),
        (made(SHARING, rewards="expected"), "other values"),
    ]:
        with pytest.raises(InputError, match=message):
            ground_truth(env)
    with pytest.raises(InputError, match="before any normalisation"):
        ground_truth(made(SHARING)).value(np.full(10, 0.3))


@pytest.mark.parametrize("batched", [False, True])
def test_an_agent_that_uses_the_mask_in_info(batched):
    def last_allowed(observation, info):
        return info["action_mask"].cumsum(axis=-1).argmax(axis=-1)

    env = made(problem("custom", **station()), action_mask=True)
    seen, info = env.reset(seed=0)
    costs = []
    for _ in range(900):
        assert (info["action_mask"] == env.unwrapped.action_masks()).all()
        seen, reward, _, _, info = env.step(last_allowed(seen, info))
        costs.append(-reward)
    result = evaluate_agent(last_allowed, env, batched=batched)
    assert (result.method, result.cost) == ("exact", pytest.approx(np.mean(costs), rel=0.1))
