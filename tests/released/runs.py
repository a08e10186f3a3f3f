"""Seeded runs of the released environments and of `simulate`, as plain data."""

import zlib
from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np

import cbmp_gym
from cbmp_agents.sb3 import SB3VecEnv
from cbmp_gym.pettingzoo import parallel_env

IDS = {
    "single-unit": "cbmp/SingleUnit-v0",
    "cbmp": "cbmp/CBMP-v0",
    "load-sharing": "cbmp/LoadSharing-v0",
    "load-sharing-redundant": "cbmp/LoadSharingRedundant-v0",
    "parallel": "cbmp/Parallel-v0",
}
WORN = {
    "single-unit": {"wear": 95, "time": 80},
    "cbmp": {"wear": 98, "countdown": 3},
    "load-sharing": {"wear": [97, 60], "countdown": 1},
    "load-sharing-redundant": {"wear": [100, 98]},
    "parallel": {"wear": [5, 4]},
}
COPIES = 2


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


CASES = [
    *(Case(name, steps=1005, every=100) for name in IDS if name != "single-unit"),
    Case("single-unit", steps=105, every=10),
    *(short(name, actions=kind) for name in IDS for kind in ("discrete", "flat", "continuous")),
    *(short(name, wear="continuous") for name in IDS if name != "parallel"),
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
]


def draw(space, name, random):
    """A random action. Most call no visit, so that units also wear out and fail."""
    # The leading entries call visits: all of them in `parallel`, and none in `single-unit`.
    callers = {"single-unit": 0, "parallel": None}.get(name, 1) if random.random() < 0.7 else 0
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


def threshold_policy(problem):
    def policy(states):
        worn = states.wear / problem.failure_level
        return cbmp_gym.Decisions(1 - 0.3 * worn, worn.max(axis=1) >= 0.75, worn >= 0.5)

    return policy


def block_policy(_):
    def policy(states):
        return cbmp_gym.Decisions(rates=np.where(states.age < 20, 1, 0.8)[:, None])

    policy.block_length = 40
    return policy


SIMULATIONS = {
    **{name: (name, {}, threshold_policy, "grid") for name in IDS},
    **{
        f"{name} continuous": (name, {}, threshold_policy, "continuous")
        for name in ("single-unit", "cbmp", "load-sharing")
    },
    "cbmp blocks": ("cbmp", {}, block_policy, "grid"),
    "load-sharing fleet": ("load-sharing", {"units": 12}, threshold_policy, "grid"),
    "load-sharing at once": ("load-sharing", {"planning_time": 0}, threshold_policy, "grid"),
    "parallel fleet": ("parallel", {"units": 12, "required": 9}, threshold_policy, "grid"),
}


def simulation(label):
    name, changes, policy_for, wear = SIMULATIONS[label]
    problem = cbmp_gym.problem(name, **changes)
    estimate = cbmp_gym.simulate(problem, policy_for(problem), seed=7, steps=20_000, wear=wear)
    return {
        key: getattr(estimate, key) for key in ("cost", "interval", "terms", "steps", "reliable")
    }
