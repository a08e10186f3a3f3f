"""The `Runs` that a simulation reads, for agents that must see each run in order."""

from copy import copy

import numpy as np

from cbmp_gym import Decisions, States
from cbmp_gym._envs import Trajectory
from cbmp_gym._simulation import PolicyRuns
from cbmp_gym._system import CheckedDecisions, State, states_of
from cbmp_gym._utils import Floats, Ints
from .actor import Actor
from .rollouts import roll_out
from .user_env import UserEnv


class RecordedRuns:
    """Runs that are rolled out in the user's environment first, and then read side by side."""

    def __init__(self, env: UserEnv, actor: Actor, count: int, rng: np.random.Generator) -> None:
        self._env, self._actor, self._rng, self._system = env, actor, rng, env.problem.system
        self.periods = 0

    def prepare(self, lengths: Ints) -> None:
        self.periods, self._now = int(lengths.max()), 0
        runs = roll_out(self._env, self._actor, lengths.tolist(), self._rng)
        # A run that is over repeats its last period, which nothing counts.
        periods = np.arange(self.periods + 1)
        padded = ([part.take(periods, axis=0, mode="clip") for part in run] for run in runs)
        self._all = Trajectory(*(np.stack(parts, axis=1) for parts in zip(*padded, strict=True)))

    def states(self) -> States:
        return self._with(self._all.levels[self._now])

    def seen(self) -> States:
        readings = self._all.readings[self._now]
        shown = self._with(readings)
        return shown._replace(wear=readings) if self._system.inspects else shown

    def _with(self, levels: Floats) -> States:
        return states_of(self._system, State(levels, *(part[self._now] for part in self._all[2:6])))

    def decide(self) -> CheckedDecisions:
        now, run = self._now, self._all
        inspect = run.inspect[now] if self._system.inspects else None
        return CheckedDecisions(run.rates[now], run.schedule[now], run.maintain[now], inspect)

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        self._now += 1
        return self._all.costs[self._now - 1], self._all.levels[self._now]


class RecurrentRuns(PolicyRuns):
    """Runs of a recurrent model under known wrappers, thousands at a time on our own batch."""

    def __init__(self, env: UserEnv, actor: Actor, count: int, rng: np.random.Generator) -> None:
        super().__init__(env.problem.system, self._act, "grid", count, rng)
        self._env, self._actor, self._first = env, copy(actor), True
        self._actor.reset()
        self._decisions: Decisions | None = None

    def _act(self, states: States) -> Decisions:
        # Asking twice in a period must not move the memory on twice.
        if self._decisions is None:
            env, actor = self._env, self._actor
            observations = list(env.observe(states))
            masks = env.encoding.masks(states) if actor.masked else None
            actions = actor.step(observations, [self._first] * len(observations), masks)
            self._decisions = env.encoding.decode(states, env.join(np.array(actions)))
        return self._decisions

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        self._first, self._decisions = False, None
        return super().step(chosen)
