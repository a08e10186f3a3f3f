"""Run a model with memory on our own batch of systems, where its wrappers can be reproduced.

The user's environment would step a few systems at a time, and this steps thousands.
"""

from copy import copy

import numpy as np

from cbmp_gym import Decisions, States
from cbmp_gym._simulation import PolicyRuns
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Floats
from .actor import Actor
from .user_env import UserEnv


class FollowedRuns(PolicyRuns):
    """See `Runs`. The actor must follow any number of rows, and keep its memory in itself."""

    def __init__(self, env: UserEnv, actor: Actor, count: int, rng: np.random.Generator) -> None:
        super().__init__(env.encoding.system, self._follow, "grid", count, rng)
        self._env, self._actor = env, copy(actor)
        self._actor.begin()
        self._first = True
        self._decisions: Decisions | None = None

    def _follow(self, states: States) -> Decisions:
        # Asking twice in a period must not move the memory on twice.
        if self._decisions is None:
            env, actor = self._env, self._actor
            observations = list(env.observe(states))
            masks = env.encoding.masks(states) if actor.masked else None
            actions = actor.follow(observations, [self._first] * len(observations), masks)
            self._decisions = env.encoding.decode(states, env.join(np.array(actions)))
        return self._decisions

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        self._first, self._decisions = False, None
        return super().step(chosen)
