"""Seeded runs of the released environments and of `simulate`, as plain data."""

import zlib
from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np

import cbmp_gym
from cbmp_agents import Agent
from cbmp_agents.sb3 import SB3VecEnv
from cbmp_exact import Solution
from cbmp_gym.pettingzoo import parallel_env

IDS = {
    "single-unit": "cbmp/SingleUnit-v0",
    "cbmp": "cbmp/CBMP-v0",
    "load-sharing": "cbmp/LoadSharing-v0",
    "load-sharing-redundant": "cbmp/LoadSharingRedundant-v0",
    "parallel": "cbmp/Parallel-v0",
    "inspected": "cbmp/Inspected-v0",
}
WORN = {
    "single-unit": {"wear": 95, "time": 80},
    "cbmp": {"wear": 98, "countdown": 3},
    "load-sharing": {"wear": [97, 60], "countdown": 1},
    "load-sharing-redundant": {"wear": [100, 98]},
    "parallel": {"wear": [5, 4]},
}
PAPERS = tuple(WORN)
COPIES = 2
MANY = 300  # From 256 copies, a vector environment takes other kernels.


@dataclass
class Case:
    name: str
    keywords: dict = field(default_factory=dict)
    options: dict | None = None
    steps: int = 32
    every: int = 1  # Keep only these steps, and those beside an episode's end.

    def __str__(self):
        return " ".join([self.name, *(f"{key}={value}" for key, value in self.keywords.items())])

    @property
    def seed(self):
        return zlib.crc32(str(self).encode())


def short(name, options=None, **keywords):
    return Case(name, keywords | {"max_episode_steps": 24}, options or WORN[name])


PLANT = {
    "units": 3,
    "capacity": [1, 0.6, 1.5],
    "full_wear": [4, 7, 5],
    "wear_sd": [5, 0, 6],
    "failure_level": [100, 110, 100],
    "corrective_cost": [20, 12, 30],
    "crew": 1,
}
RANDOM_DEMAND = {"demand": [1, 0.5], "demand_transitions": [[0.7, 0.3], [0.4, 0.6]]}
SLOW, FAST = [[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], [[0.5, 0.4, 0.1], [0, 0.5, 0.5], [0, 0, 1]]
MATRICES = {"levels": 2, "rate_steps": 2, "wear_matrix": [SLOW, SLOW, FAST]}
NEARLY = {"wear": [99, 95, 60]}

CASES = [
    *(Case(name, steps=1005, every=100) for name in PAPERS if name != "single-unit"),
    Case("single-unit", steps=105, every=10),
    *(short(name, actions=kind) for name in PAPERS for kind in ("discrete", "flat", "continuous")),
    *(short(name, wear="continuous") for name in PAPERS if name != "parallel"),
    *(short("load-sharing", production="free", actions=kind) for kind in ("discrete", "flat")),
    short("load-sharing-redundant", production="free", actions="continuous", wear="continuous"),
    short("single-unit", {"wear": 80, "time": 1}, horizon=5, period=0.5, wear_sd=0),
    short("cbmp", {"wear": 99}, planning_time=0),
    short("cbmp", {"wear": 99, "countdown": 1}, planning_time=1, full_wear=20, wear_sd=10),
    short("load-sharing", {"wear": 90}, units=1),
    short("load-sharing", {"wear": [99, 0, 80]}, units=3, planning_time=0, target=2.03),
    short("load-sharing", {"wear": 90, "countdown": 4}, units=5, planning_time=2, period=0.5),
    short("load-sharing-redundant", {"wear": 85}, units=3, production="free", surplus_bonus=0.5),
    short("load-sharing", {"wear": 100}, production="free", surplus_bonus=0.5, target=1),
    short("parallel", {"wear": 3}, units=5, required=3, load_sharing=1),
    short("parallel", {"wear": [0, 2, 3]}, units=3, failure_level=3, trials=2),
    # Copies that end at different steps.
    Case("single-unit", {"horizon": 8}, {"wear": [90, 99], "time": [2, 5]}),
    *(short("load-sharing", NEARLY, actions=kind, **PLANT) for kind in ("discrete", "continuous")),
    short("load-sharing", NEARLY, actions="flat", rate_steps=4, **PLANT, **RANDOM_DEMAND),
    short("load-sharing", NEARLY, wear="continuous", production="free", **PLANT),
    short("load-sharing", NEARLY, rewards="expected", unit_costs=True, **PLANT, **RANDOM_DEMAND),
    short("load-sharing", {"wear": 90, "demand": 2}, demand=[1, 1.1, 0.4], planning_time=2),
    *(short("load-sharing", wear_curve=[2, 1, 4], wear=kind) for kind in ("grid", "continuous")),
    short("load-sharing", wear_curve=[[1, 1], [2, 1, 4]], actions="continuous"),
    short("load-sharing", shortage_before_repair=True, unit_costs=True),
    *(short("load-sharing", actions=kind, **MATRICES) for kind in ("discrete", "continuous")),
    short("cbmp", wear_curve=[1, 3], **RANDOM_DEMAND),
    short("single-unit", {"wear": 60, "time": 80}, demand=[1, 2], **MATRICES),
    short("parallel", {"wear": 4}, units=3, wear_rate=[0.3, 1, 0.3], crew=1, unit_costs=True),
    short("parallel", {"wear": 1}, failure_level=2, wear_matrix=[SLOW, FAST]),
    *(short(name, rewards="expected") for name in PAPERS),
    short("cbmp", rewards="expected", wear="continuous", actions="continuous"),
    *(short("cbmp", levels=200, reading_sd=8, observation=kind) for kind in ("reading", "belief")),
    short("single-unit", levels=200, reading_sd=8, wear="continuous"),
    short("load-sharing", levels=20, reading_sd=[0, 10], observation="belief", **RANDOM_DEMAND),
    Case("inspected", steps=105, every=10),
    *(short("inspected", {"wear": 2}, actions=kind) for kind in ("flat", "continuous")),
    short("inspected", {"wear": 1}, observation="belief", rewards="expected", unit_costs=True),
]


def draw(space, name, random):
    """A random action. Most call no visit, so that units also wear out and fail."""
    # The leading entries call visits: all of them in `parallel`, and none in `single-unit`.
    callers = {"single-unit": 0, "parallel": None, "inspected": None}.get(name, 1)
    callers = callers if random.random() < 0.7 else 0
    if isinstance(space, gym.spaces.Discrete):
        choices = 1 if callers is None else space.n // 2**callers
        return int(random.random() * choices)
    shares = random.random(space.shape)
    shares[:callers] /= 2
    if isinstance(space, gym.spaces.Box):
        return (2 * shares - 1).astype(np.float32)
    return (shares * space.nvec).astype(np.int64)


def masks_of(env, case):
    if case.keywords.get("actions") == "continuous":
        return None
    return [np.packbits(row).tobytes().hex() for row in np.atleast_2d(env.action_masks())]


def describe(space):
    bounds = {key: getattr(space, key, None) for key in ("n", "nvec", "low", "high")}
    return [type(space).__name__, str(space.dtype), bounds]


def options_of(case, copy):
    """One copy's reset options. With one unit, a list holds a value for each copy."""
    if case.name != "single-unit" or case.options is None:
        return case.options
    return {key: np.broadcast_to(value, COPIES)[copy] for key, value in case.options.items()}


def single(case, random):
    env = gym.make(IDS[case.name], **case.keywords)
    terms = env.unwrapped.problem.cost_terms
    observation, _ = env.reset(seed=case.seed, options=options_of(case, 0))
    spaces = [describe(env.observation_space), describe(env.action_space)]
    yield {"observation": observation, "spaces": spaces, "masks": masks_of(env.unwrapped, case)}
    while True:
        action = draw(env.action_space, case.name, random)
        observation, reward, terminated, truncated, info = env.step(action)
        yield {
            "observation": observation,
            "reward": reward,
            "ends": [terminated, truncated],
            "terms": [info[term] for term in terms],
            "masks": masks_of(env.unwrapped, case),
            "state": env.unwrapped.state,
            **{key: info[key] for key in ("unit_costs", "true_wear") if key in info},
            "restart": env.reset()[0] if terminated or truncated else None,
        }


def vector(case, random):
    env = gym.make_vec(IDS[case.name], num_envs=COPIES, **case.keywords)
    terms = env.unwrapped.problem.cost_terms
    observation, _ = env.reset(seed=case.seed, options=case.options)
    spaces = [describe(env.observation_space), describe(env.action_space)]
    yield {"observation": observation, "spaces": spaces, "masks": masks_of(env.unwrapped, case)}
    while True:
        actions = [draw(env.single_action_space, case.name, random) for _ in range(COPIES)]
        observation, reward, terminated, truncated, info = env.step(np.array(actions))
        yield {
            "observation": observation,
            "reward": reward,
            "ends": [terminated, truncated],
            # A step that restarts every copy may leave the terms out.
            "terms": [info.get(term, np.zeros(COPIES)) for term in terms],
            "counted": [info.get(f"_{term}", np.zeros(COPIES, bool)) for term in terms],
            "masks": masks_of(env.unwrapped, case),
        }


def sb3(case, random):
    env = SB3VecEnv(case.name, COPIES, seed=case.seed, **case.keywords)
    env.set_options([options_of(case, copy) or {} for copy in range(COPIES)])
    spaces = [describe(env.observation_space), describe(env.action_space)]
    yield {"observation": env.reset(), "spaces": spaces, "masks": masks_of(env, case)}
    while True:
        actions = [draw(env.action_space, case.name, random) for _ in range(COPIES)]
        observation, reward, done, infos = env.step(np.array(actions))
        yield {
            "observation": observation,
            "reward": reward,
            "ends": [done, [info.get("TimeLimit.truncated", False) for info in infos]],
            "terms": [[info[term] for info in infos] for term in env.problem.cost_terms],
            "masks": masks_of(env, case),
            "terminal": [info.get("terminal_observation") for info in infos],
        }


def pettingzoo(case, random):
    env = parallel_env(case.name, **case.keywords)
    agents, terms = env.possible_agents, env.problem.cost_terms
    observations, _ = env.reset(seed=case.seed, options=options_of(case, 0))
    spaces = [describe(env.observation_space(agents[0])), describe(env.action_space(agents[0]))]
    yield {"observation": observations, "spaces": spaces}
    while True:
        actions = {agent: draw(env.action_space(agent), case.name, random) for agent in agents}
        observations, rewards, terminated, truncated, infos = env.step(actions)
        yield {
            "observation": observations,
            "reward": [rewards[agent] for agent in agents],
            "ends": [[ends[agent] for agent in agents] for ends in (terminated, truncated)],
            "terms": [[infos[agent][term] for agent in agents] for term in terms],
            "whole": env.state(),
            "restart": None if env.agents else env.reset()[0],
        }


FORMS = {form.__name__: form for form in (single, vector, sb3, pettingzoo)}


def play(case, form):
    """The kept steps by number. Step 0 is the reset, and `total` covers the steps left out."""
    run = FORMS[form](case, np.random.default_rng(case.seed + 1))
    kept, total, ended = {"0": next(run)}, 0.0, False
    for step in range(1, case.steps + 1):
        outcome = next(run)
        if case.every > 1:
            outcome["total"] = total = total + np.sum(outcome["terms"])
        after_end, ended = ended, np.any(outcome["ends"])
        if step % case.every == 0 or ended or after_end or step == case.steps:
            kept[str(step)] = outcome
    return kept


def many(case, **keywords):
    """For each step of many copies, sums of the observations and rewards, weighted by copy."""
    env = gym.make_vec(IDS[case.name], num_envs=MANY, **case.keywords, **keywords)
    random, weights = np.random.default_rng(case.seed), np.linspace(1, 2, MANY)
    env.reset(seed=case.seed, options=options_of(case, 0))
    sums = []
    for _ in range(case.steps):
        actions = [draw(env.single_action_space, case.name, random) for _ in range(MANY)]
        observations, rewards, *_ = env.step(np.array(actions))
        sums.append([*(weights @ observations).tolist(), weights @ rewards])
    return sums


CROWDS = {
    f"{case}, {mode}": (case, mode)
    for case, mode in [
        (short("load-sharing"), "NextStep"),
        (short("load-sharing", actions="continuous"), "SameStep"),
        (short("cbmp", wear="continuous"), "NextStep"),
        (short("parallel"), "SameStep"),
        (short("load-sharing", NEARLY, **PLANT, **RANDOM_DEMAND), "NextStep"),
    ]
}


def threshold_policy(problem):
    def policy(states):
        worn = states.wear / np.asarray(problem.failure_level)
        return cbmp_gym.Decisions(1 - 0.3 * worn, worn.max(axis=1) >= 0.75, worn >= 0.5)

    return policy


def block_policy(_):
    def policy(states):
        return cbmp_gym.Decisions(rates=np.where(states.age < 20, 1, 0.8)[:, None])

    policy.block_length = 40
    return policy


SIMULATIONS = {
    **{name: (name, {}, threshold_policy, "grid") for name in PAPERS},
    **{
        f"{name} continuous": (name, {}, threshold_policy, "continuous")
        for name in ("single-unit", "cbmp", "load-sharing")
    },
    "cbmp blocks": ("cbmp", {}, block_policy, "grid"),
    "load-sharing fleet": ("load-sharing", {"units": 12}, threshold_policy, "grid"),
    "load-sharing at once": ("load-sharing", {"planning_time": 0}, threshold_policy, "grid"),
    "parallel fleet": ("parallel", {"units": 12, "required": 9}, threshold_policy, "grid"),
    "plant": ("load-sharing", PLANT | RANDOM_DEMAND | {"crew": 2}, threshold_policy, "grid"),
    "curve": ("load-sharing", {"wear_curve": [2, 1, 4]}, threshold_policy, "continuous"),
    "gauge": ("cbmp", {"levels": 200, "reading_sd": 8}, threshold_policy, "grid"),
}


def stored_run(path):
    """The seeded cost of a stored policy, which changes if any decision on the way does."""
    if path.is_dir():
        policy = Agent.load(path)
        problem = policy.problem
    else:
        solution = Solution.load(path)
        problem, policy = solution.problem, solution.policy
    return cbmp_gym.simulate(problem, policy, seed=7, steps=2000).cost


def simulation(label):
    name, changes, policy_for, wear = SIMULATIONS[label]
    problem = cbmp_gym.problem(name, **changes)
    estimate = cbmp_gym.simulate(problem, policy_for(problem), seed=7, steps=20_000, wear=wear)
    return {
        key: getattr(estimate, key) for key in ("cost", "interval", "terms", "steps", "reliable")
    }
