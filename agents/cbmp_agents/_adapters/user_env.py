"""A user's environment: its problem, its spaces, and what its known wrappers do in any state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np

from cbmp_gym import InputError, States
from cbmp_gym._engine import Encoding
from cbmp_gym._utils import Array, Floats
from . import wrappers
from .env_copy import without_workers
from .libraries import is_exactly, is_instance
from .wrappers import MULTI_AGENT, OURS, SB3_VEC_ENV, VEC_NORMALIZE, WORKERS

Space = gymnasium.Space[Any]


class UserEnv:
    """A seat is one agent's place in a system: there is one, or in PettingZoo one for each unit.

    Attributes:
        env: The environment, or a copy in this process if it has workers.
        given: The layers of the environment as it was given.
        names: The PettingZoo agents' names, or None.
        spaces: Each seat's observation space and action space.
        obstacle: Why `observe` and `join` cannot stand for the wrappers, or None.
    """

    def __init__(self, env: Any) -> None:
        self.given = list(wrappers.layers(env))
        self.env = (
            without_workers(env) if any(is_instance(x, *WORKERS) for x in self.given) else env
        )
        self.layers, self._path = list(wrappers.layers(self.env)), wrappers.first_path(self.env)
        ends = [layer for layer in self.layers if not wrappers.beneath(layer)]
        multi_agent = is_instance(env, "pettingzoo.ParallelEnv")
        known_kind = multi_agent or is_instance(env, SB3_VEC_ENV)
        known_kind |= isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv)
        if not known_kind or not all(
            is_instance(end, *OURS) and is_instance(end, MULTI_AGENT) == multi_agent for end in ends
        ):
            raise InputError(
                f"Expected a cbmp environment, not {env!r:.60}. Pass the one that the agent acts "
                "in, as in env=gym.make('cbmp_gym:cbmp/LoadSharing-v0'), or for an agent that acts "
                "for one unit, the PettingZoo parallel_env."
            )
        self.cores = [end.core for end in ends]
        self.systems = sum(len(core.stepper.age) for core in self.cores)
        encodings = [core.encoding for core in self.cores]
        if (
            len(
                {
                    (each.system, each.actions, each.production, each.observation)
                    for each in encodings
                }
            )
            > 1
        ):
            raise InputError("The environment's copies differ. Pass the one to evaluate on as env.")
        self.encoding: Encoding = encodings[0]
        self.names: list[str] | None = list(env.possible_agents) if multi_agent else None
        self.spaces = _spaces(self.env, self.names)
        containers = (layer for layer in self.layers if is_instance(layer, *wrappers.CONTAINERS))
        copies = [_effect(each) for layer in containers for each in layer.envs]
        self.copies_differ = any(each != copies[0] for each in copies)
        self.obstacle = self._obstacle()

    def _obstacle(self) -> str | None:
        for layer in self.layers:
            if not wrappers.is_known(layer):
                patched = "a patched " if wrappers.is_patched(layer) else ""
                return f"{patched}{type(layer).__name__} may change what the agent sees or does"
        if self.copies_differ:
            return "the environment's copies differ in their wrappers or statistics"
        return None

    def observe(self, states: States) -> Array:
        """What the seats see, (batch * seats, ...), with each system's seats together."""
        seen = self.encoding.observe(states)
        if self.names:
            views = [self._path[-1].view(seen, unit) for unit in range(len(self.names))]
            return np.stack(views, axis=1).reshape(-1, views[0].shape[1])
        with frozen(self._path):
            for layer in reversed(self._path):
                if is_exactly(layer, *wrappers.ON_OBSERVATIONS):
                    seen = np.array([layer.observation(row) for row in seen])
                elif is_exactly(layer, VEC_NORMALIZE):
                    seen = layer.normalize_obs(seen)
                elif is_exactly(layer, *wrappers.ON_BATCHES):
                    seen = layer.observations(seen)
        return seen

    def join(self, actions: Array) -> Array:
        """The systems' own actions, from those of their seats in the order of `observe`."""
        if self.names:
            by_system = actions.reshape(-1, len(self.names), *actions.shape[1:])
            return self._path[-1].unit_actions.join_batch(self.names, by_system)
        for layer in self._path:
            if is_exactly(layer, *wrappers.ON_ACTIONS):
                require_shape(actions, layer.action_space)
                actions = np.array([layer.action(row) for row in actions])
        return actions

    def join_probabilities(self, chances: Floats) -> Floats:
        """`join` for the chance of each flat action, (batch * seats, actions)."""
        if not self.names:
            return chances
        seats = len(self.names)
        return self._path[-1].unit_actions.join_probabilities(
            [chances[i::seats] for i in range(seats)]
        )


def require_shape(actions: Array, space: Space) -> None:
    """Refuse a batch of actions before a wrapper can broadcast it into something else."""
    if space.shape and actions.shape[1:] != space.shape:
        raise InputError(
            f"Bad action: its shape is {actions.shape[1:]} and should be {space.shape}. "
            f"Return a member of the space {space}."
        )


@contextmanager
def frozen(layers: list[Any]) -> Iterator[None]:
    """Keep the statistics of normalising wrappers as they are."""
    switches = [
        (layer, name)
        for layer in layers
        for name in ("_update_running_mean", "training" * is_instance(layer, VEC_NORMALIZE))
        if vars(layer).get(name)
    ]
    try:
        for layer, name in switches:
            setattr(layer, name, False)
        yield
    finally:
        for layer, name in switches:
            setattr(layer, name, True)


def _spaces(env: Any, names: list[str] | None) -> list[tuple[Space, Space]]:
    if names:
        return [(env.observation_space(name), env.action_space(name)) for name in names]
    if isinstance(env, gymnasium.vector.VectorEnv):
        return [(env.single_observation_space, env.single_action_space)]
    return [(env.observation_space, env.action_space)]


def _effect(env: Any) -> list[Any]:
    """What decides the effect of one copy's wrappers. No two unknown ones are surely alike."""
    effect: list[Any] = []
    for layer in wrappers.first_path(env):
        if not wrappers.is_known(layer):
            effect.append(id(layer))
        elif not is_exactly(layer, *wrappers.HARMLESS):
            effect += [type(layer), layer.observation_space, layer.action_space]
            if (moments := vars(layer).get("obs_rms")) is not None:
                effect += [moments.mean.tolist(), moments.var.tolist(), layer.epsilon]
    return effect
