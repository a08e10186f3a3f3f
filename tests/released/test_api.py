"""A user's program with every released public name, attribute and keyword."""

import copy
import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

import cbmp_agents
import cbmp_agents.sb3
import cbmp_exact
import cbmp_experiments
import cbmp_gym
from cbmp_gym import Decisions, InputError, States
from released.commands import IDLE_ENTRY, SMALL, STORED
from released.runs import IDS

PARALLEL = cbmp_gym.problem("parallel")
SHARING = cbmp_gym.problem("load-sharing", units=2)
OPTIMUM, THRESHOLD_COST = 2.330859, 2.520486
NEW = States(np.zeros((1, 2)), np.zeros(1, int), np.zeros(1, int))


def near(value, margin=2e-6):
    return pytest.approx(value, abs=margin)


def small(name):
    return cbmp_gym.problem(name, **SMALL[name])


def threshold(states):
    wear, _countdown, _age = states
    return Decisions(1.0, (wear >= 4).any(axis=1), wear >= 4)


threshold.symmetric = True


def test_star_imports_give_every_name():
    released = {
        cbmp_gym: "Decisions Estimate GridWarning InputError Policy Problem States pettingzoo "
        "problem simulate",
        cbmp_gym.pettingzoo: "parallel_env",
        cbmp_exact: "ConvergenceError Evaluation Explanation Solution Statistics TooLargeError "
        "evaluate explain lower_bound solve statistics Matrices to_matrices",
        cbmp_experiments: "Score score",
        cbmp_agents: "AGENTS Agent DeterministicTheory as_policy baseline baseline_names "
        "evaluate_agent train",
        cbmp_agents.sb3: "GapCallback SB3VecEnv SetPolicy",
    }
    for module, names in released.items():
        for name in names.split():
            assert name in module.__all__
            assert hasattr(module, name)


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("single-unit", "preventive corrective lost_revenue"),
        ("cbmp", "preventive corrective lost_revenue"),
        ("load-sharing", "setup preventive corrective shortage_penalty shortfall surplus"),
        (
            "load-sharing-redundant",
            "setup preventive corrective shortage_penalty shortfall surplus",
        ),
        ("parallel", "setup preventive corrective downtime"),
    ],
)
def test_a_problem(name, terms):
    problem = cbmp_gym.problem(name)
    assert isinstance(problem, cbmp_gym.Problem)
    assert (problem.name, problem.cost_terms) == (name, tuple(terms.split()))
    assert {key: getattr(problem, key) for key in problem.parameters} == problem.parameters
    assert min(problem.units, problem.levels, problem.failure_level, problem.period) > 0
    assert 0 < problem.preventive_cost < problem.corrective_cost
    again = cbmp_gym.problem(name, **json.loads(json.dumps(problem.parameters)))
    assert again == problem == pickle.loads(pickle.dumps(problem))
    assert hash(again) == hash(problem)
    assert problem.replace(corrective_cost=50).corrective_cost == 50 != problem.corrective_cost
    with pytest.raises((AttributeError, ValueError)):
        problem.corrective_cost = 50


def test_scenarios_derived_defaults_and_bad_input(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('problem = "load-sharing"\n[parameters]\nunits = 3\nsetup_cost = 1\n')
    assert cbmp_gym.problem(path, units=5) == SHARING.replace(units=5, setup_cost=1)
    assert SHARING.replace(units=5).target == 4
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError, match="units"):
        SHARING.replace(units=0)
    with pytest.raises(InputError, match="unts"):
        gym.make("cbmp/Parallel-v0", unts=3)
    with pytest.warns(cbmp_gym.GridWarning):
        gym.make("cbmp/CBMP-v0", levels=7)


def test_states_and_decisions_are_tuples_of_three():
    assert States._fields == ("wear", "countdown", "age")
    assert Decisions._fields == ("rates", "schedule", "maintain")
    assert States(1, 2, 3) == States(wear=1, countdown=2, age=3) == (1, 2, 3)
    assert Decisions(0.5, True, False) == Decisions(rates=0.5, schedule=True, maintain=False)
    assert Decisions() == (1.0, False, False)


def test_simulate():
    policy: cbmp_gym.Policy = threshold
    estimate = cbmp_gym.simulate(problem=PARALLEL, policy=policy, seed=1, steps=50_000, wear="grid")
    assert isinstance(estimate, cbmp_gym.Estimate)
    low, high = estimate.interval
    assert low < THRESHOLD_COST < high
    assert sum(estimate.terms.values()) == near(estimate.cost)
    assert estimate.steps == pytest.approx(50_000, rel=0.2)
    assert estimate.reliable == (estimate.note is None)


def test_environments():
    env = gym.make("cbmp_gym:cbmp/Parallel-v0", render_mode="ansi", max_episode_steps=-1)
    env.reset(seed=0, options={"wear": [4, 1]})
    inner = env.unwrapped
    wear, countdown, age = inner.state
    assert (inner.problem, wear.tolist(), countdown[0], age[0]) == (PARALLEL, [[4, 1]], 0, 0)
    assert inner.action_masks().shape == (4,)
    assert isinstance(env.render(), str)
    action = inner.action_for(policy=threshold)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    outcome = env.step(action)
    assert (action.tolist(), outcome[1]) == ([1, 0], -9)
    for twin in twins:
        np.testing.assert_equal(twin.step(action), outcome)
    with pytest.raises(InputError):
        env.step([2, 0])

    envs = gym.make_vec("cbmp/Parallel-v0", num_envs=2, render_mode="rgb_array")
    envs.reset(seed=0, options={"wear": [[4, 1], [0, 5]]})
    assert (envs.problem, envs.state.wear.tolist()) == (PARALLEL, [[4, 1], [0, 5]])
    assert envs.action_for(policy=threshold).tolist() == [[1, 0], [0, 1]]
    assert envs.action_masks().shape == (2, 4)
    assert [frame.shape[2] for frame in envs.render()] == [3, 3]


def test_pettingzoo():
    env = cbmp_gym.pettingzoo.parallel_env(problem=SHARING, actions="flat", render_mode="ansi")
    observations, _ = env.reset(seed=0, options={"wear": [50, 25]})
    assert env.agents == env.possible_agents == ["unit_0", "unit_1"]
    assert observations["unit_1"][:2].tolist() == [0.25, 0.5]
    assert env.state() in env.state_space
    assert env.action_space("unit_0") == gym.spaces.Discrete(36)
    assert isinstance(env.render(), str)


def test_solve(tmp_path):
    solution = cbmp_exact.solve(
        problem=PARALLEL,
        tolerance=1e-6,
        max_iterations=100,
        cache=False,
        checkpoint=tmp_path / "solving.npz",
        progress=True,
    )
    assert solution.lower <= solution.cost <= solution.upper <= solution.lower + 1e-6
    assert (solution.problem, solution.cost, solution.cached) == (PARALLEL, near(OPTIMUM), False)
    assert solution.iterations > 0 < solution.seconds
    assert solution.values(states=NEW).tolist() == [0]
    _rates, _schedule, maintain = solution.policy(NEW._replace(wear=np.array([[4.0, 5.0]])))
    assert np.asarray(maintain).tolist() == [[True, True]]
    solution.save(path=tmp_path / "best.npz")
    assert cbmp_exact.Solution.load(path=tmp_path / "best.npz").cost == solution.cost
    assert [path.name for path in tmp_path.iterdir()] == ["best.npz"]


def test_the_solvers_errors():
    with pytest.raises(cbmp_exact.ConvergenceError) as caught:
        cbmp_exact.solve(PARALLEL, max_iterations=1)
    assert caught.value.lower < OPTIMUM < caught.value.upper
    assert issubclass(cbmp_exact.TooLargeError, InputError)
    with pytest.raises(cbmp_exact.TooLargeError):
        cbmp_exact.solve(SHARING.replace(units=30))


def test_evaluate_and_lower_bound():
    solution = cbmp_exact.solve(PARALLEL)
    result = cbmp_exact.evaluate(
        problem=PARALLEL, policy=threshold, method="exact", solution=solution, progress=True
    )
    assert isinstance(result, cbmp_exact.Evaluation)
    assert (result.cost, result.method, result.note) == (near(THRESHOLD_COST), "exact", "")
    assert result.interval[0] <= result.cost <= result.interval[1]
    assert result.bound <= result.optimum == near(OPTIMUM)
    assert result.difference == near(THRESHOLD_COST - OPTIMUM)
    assert result.gap == near(THRESHOLD_COST / OPTIMUM - 1)

    fleet = PARALLEL.replace(units=200, required=100)
    result = cbmp_exact.evaluate(fleet, threshold, method="simulation", seed=1, steps=500)
    assert (result.method, result.optimum) == ("simulation", None)
    assert 0 < result.bound == cbmp_exact.lower_bound(problem=fleet) < result.cost
    assert result.gap == near(result.cost / result.bound - 1)


def test_a_policy_may_declare_its_block_length():
    def full_rate(states):
        return Decisions()

    problem = small("cbmp")
    blocks = cbmp_agents.baseline(problem, "fmp")
    full_rate.block_length = blocks.block_length
    assert blocks.tuned == {"block_length": blocks.block_length}
    cost = cbmp_exact.evaluate(problem, blocks).cost
    assert cbmp_exact.evaluate(problem, full_rate).cost == near(cost)


def test_explain():
    solution = cbmp_exact.solve(PARALLEL)
    found = cbmp_exact.explain(problem=PARALLEL, policy=threshold, solution=solution, top=2)
    assert isinstance(found, cbmp_exact.Explanation)
    assert (found.optimum, found.difference) == near((OPTIMUM, THRESHOLD_COST - OPTIMUM))
    assert list(found.parts) == ["scheduling", "units", "production"]
    assert found.excess.shape == (len(found.distribution.probabilities), 3)
    assert found.excess.sum(axis=0) == near(list(found.parts.values()))
    worst, second = found.costliest
    assert worst["excess"] >= second["excess"]
    assert worst.keys() >= {"wear", "countdown", "age", "share"}
    for action in (worst["action"], worst["optimal_action"]):
        assert action.keys() >= {"schedule", "maintain", "rates"}


def test_statistics():
    found = cbmp_exact.statistics(problem=PARALLEL, policy=threshold)
    assert isinstance(found, cbmp_exact.Statistics)
    released = {
        "cost": THRESHOLD_COST,
        "terms": {
            "setup": 0.877948,
            "preventive": 0.919166,
            "corrective": 0.541573,
            "downtime": 0.181798,
        },
        "cost_sd": 9.190096,
        "production": None,
        "production_sd": None,
        "failure_probability": 0.211243,
        "time_between_failures": 20.311208,
        "time_between_maintenance": 4.556076,
        "wear_at_maintenance": 4.211243,
        "units_per_maintenance": 1.061872,
        "clustering": 0.061872,
    }
    for name, value in released.items():
        assert getattr(found, name) == found.summary()[name] == near(value), name
    states, probabilities, sorted_units = found.distribution
    assert states is found.distribution.states
    assert sorted_units is found.distribution.sorted_units is True
    assert (len(states.wear), probabilities.sum()) == (len(probabilities), near(1))


def test_baselines():
    names = cbmp_agents.baseline_names(problem=PARALLEL)
    assert names[:3] == ("optimal", "threshold", "ignore-load-sharing")
    policy = cbmp_agents.baseline(problem=PARALLEL, name="threshold")
    assert (policy.tuned, policy.symmetric, policy.block_length) == ({"threshold": 4}, True, None)
    assert cbmp_exact.evaluate(PARALLEL, policy).cost == near(THRESHOLD_COST)


def test_the_deterministic_theory():
    theory = cbmp_agents.DeterministicTheory(problem=cbmp_gym.problem("single-unit"))
    state = {"time": 50, "wear": [20, 80, 95]}
    assert theory.efficient_rate == near(0.487, 1e-3)
    assert theory.region(**state).tolist() == ["impossible", "avoidable", "certain"]
    assert theory.fails(**state).tolist() == [False, False, True]
    assert theory.rate(**state) == near([1, 0.735, 0.487], 1e-3)
    assert theory.profit(50, 20) == theory.profit(**state)[0] == near(49 * 0.1 - 2)


@pytest.mark.parametrize("name", ["ppo", "ppo-continuous", "maskable-ppo", "dqn", "sac", "fleet"])
def test_train(name, tmp_path):
    assert name in cbmp_agents.AGENTS
    settings = {"copies": 8, "round_length": 4, "evaluations": 1}
    settings |= {} if name == "fleet" else {"batch_size": 16, "width": 4}
    agent = cbmp_agents.train(
        problem=PARALLEL,
        agent=name,
        seed=1,
        steps=64,
        out=tmp_path / "run",
        settings=settings,
        overwrite=True,
        tensorboard=name == "ppo",
        progress=True,
    )
    assert (agent.problem, agent.name, agent.seed, agent.steps) == (PARALLEL, name, 1, 64)
    assert dict(agent.settings).items() >= settings.items()
    assert agent.seconds > 0
    assert isinstance(agent.symmetric, bool)
    assert (tmp_path / "run" / "history.csv").exists()
    assert (tmp_path / "run" / "tensorboard").exists() == (name == "ppo")

    agent.save(folder=tmp_path / "saved", overwrite=True)
    loaded = cbmp_agents.Agent.load(folder=tmp_path / "saved")
    result, row = cbmp_exact.evaluate(PARALLEL, loaded), agent.history[-1]
    assert tuple(row) == (row.steps, row.seconds, row.cost, row.gap)
    assert (row.steps, row.cost, row.gap) == near((64, result.cost, result.gap))
    dearer = PARALLEL.replace(setup_cost=8)
    assert cbmp_exact.evaluate(dearer, loaded.for_problem(problem=dearer)).cost > result.cost - 1e-6
    with pytest.raises(InputError):
        loaded.for_problem(SHARING)


def test_your_own_callable():
    def act(observation):
        return (observation[..., :2] > 0.7).astype(int)

    env = gym.make("cbmp/Parallel-v0")
    assert cbmp_agents.evaluate_agent(act, env).cost == near(THRESHOLD_COST)
    result = cbmp_agents.evaluate_agent(
        agent=act, env=env, deterministic=False, batched=True, method="auto", seed=1, steps=5000
    )
    assert (result.method, result.cost) == ("simulation", near(THRESHOLD_COST, 0.1))
    policy = cbmp_agents.as_policy(agent=act, env=env, deterministic=True, batched=True, seed=1)
    assert cbmp_exact.statistics(PARALLEL, policy).cost == near(THRESHOLD_COST)


def test_your_own_stable_baselines3_training(tmp_path):
    env = cbmp_agents.sb3.SB3VecEnv(problem=PARALLEL, num_envs=2, seed=0, max_episode_steps=10)
    env.set_options({"wear": [4, 1]})
    env.reset()
    assert env.state.wear.tolist() == [[4, 1]] * 2
    assert env.action_for(policy=threshold).tolist() == [[1, 0]] * 2
    assert env.get_attr("problem") == [PARALLEL] * 2
    np.testing.assert_equal(env.env_method("action_masks"), list(env.action_masks()))

    normalised = VecNormalize(env)
    callback = cbmp_agents.sb3.GapCallback(every=16, csv=tmp_path / "gaps.csv", env=normalised)
    model = PPO("MlpPolicy", normalised, n_steps=8, batch_size=16, n_epochs=1, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(32, callback=callback)
    model.logger.close()
    row, result = callback.history[-1], cbmp_agents.evaluate_agent(model)
    assert (row.steps, row.cost, row.gap) == (32, result.cost, result.gap)
    assert row.seconds > 0
    logged = (tmp_path / "progress.csv").read_text().splitlines()[0]
    assert {"cbmp/cost", "cbmp/gap"} <= set(logged.split(","))
    assert (tmp_path / "gaps.csv").read_text().startswith("steps,seconds,cost,gap")
    sampled = cbmp_agents.evaluate_agent(model, deterministic=False, steps=2000)
    assert sampled.interval[0] <= sampled.cost <= sampled.interval[1]
    env.close()


@pytest.mark.parametrize(
    "name", ["Parallel10", "WeeklyPair", "NoisyGauge", "Fleet10", "Fleet50", "Plant21"]
)
def test_a_tasks_id(name):
    env = gym.make(f"cbmp/{name}-v0")
    assert env.reset(seed=0)[0] in env.observation_space


@pytest.mark.parametrize("name", IDS.values())
def test_flat_and_continuous_ids(name):
    for form, space in (("Flat", gym.spaces.Discrete), ("Continuous", gym.spaces.Box)):
        assert isinstance(gym.make(name.replace("-v0", f"{form}-v0")).action_space, space)


def test_to_matrices():
    model = cbmp_exact.to_matrices(problem=PARALLEL)
    assert isinstance(model, cbmp_exact.Matrices)
    assert model.costs.shape == model.distinct.shape == (36, len(model.transitions))
    assert (model.states.wear[1].tolist(), model.actions.maintain[1].tolist()) == ([0, 1], [0, 1])
    assert model.horizon is model.final_costs is None


def test_hidden_wear():
    def policy(states):
        failed = states.belief[:, :, -1]
        assert not states.demand.any()
        return Decisions(maintain=failed > 0.5, inspect=(failed > 0.15) & (failed <= 0.5))

    problem = cbmp_gym.problem("inspected", units=2, required=1)
    solution = cbmp_exact.solve(problem, tolerance=5, time_limit=60)
    assert solution.fully_observed <= solution.lower <= solution.upper
    result = cbmp_exact.evaluate(problem, policy, steps=5000, solution=solution)
    assert result.gap_at_least == near(result.cost / result.best_known - 1)
    env = gym.make("cbmp/Inspected-v0", problem=problem, observation="belief")
    env.reset(seed=0)
    assert env.unwrapped.seen.belief.tolist() == [[[0.6, 0.4, 0]] * 2]


def test_an_agents_probabilities_and_memory():
    def chances(observation):
        return np.eye(4)[2 * (observation[0] > 0.7) + (observation[1] > 0.7)]

    env = gym.make("cbmp/ParallelFlat-v0")
    result = cbmp_agents.evaluate_agent(chances, env, probabilities=True, memory=False)
    assert (result.method, result.cost) == ("exact", near(THRESHOLD_COST))


def test_score_adds_to_stored_runs(tmp_path):
    folder = shutil.copytree(STORED / "score", tmp_path / "score")
    stored = (folder / "runs.csv").read_text().splitlines()[1].split(",")
    entry = IDLE_ENTRY | {"name": "again"}
    row = cbmp_experiments.score(**entry, out=folder, overwrite=False, progress=False)
    assert isinstance(row, cbmp_experiments.Score)
    assert (list(row.gaps), row.iqm) == (["parallel-10"], near(72.1957, 1e-3))
    assert "protocol" in row.note
    assert "idle" in row.table
    assert set(stored) <= set((folder / "runs.csv").read_text().splitlines()[1].split(","))
