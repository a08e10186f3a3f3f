"""A user's environment: its problem, its spaces, and what its known wrappers do in any state."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from cbmp_gym import InputError, States
from cbmp_gym._utils import Array, Floats, Ints
from . import wrappers
from .actor import entry_sizes
from .env_copy import pickled
from .wrappers import is_exactly, is_instance


class UserEnv:
    """Each of its systems has one agent, or in PettingZoo one for each unit.

    Attributes:
        env: The environment, or a copy in this process if it has workers.
        given: The layers of the environment as it was given.
        names: The PettingZoo agents' names, or None.
        spaces: Each agent's observation space and action space.
        obstacle: Why `observe` and `join` cannot stand for the wrappers, or None.
        overruled: Whether a wrapper's reset between episodes has been kept from changing the state.
    """

    def __init__(self, env: Any) -> None:
        self.given, self.overruled = list(wrappers.layers(env)), False
        self.workers = [layer for layer in self.given if is_instance(layer, wrappers.WORKERS)]
        self.env = env = _without_workers(env) if self.workers else env
        self.layers, self._path = list(wrappers.layers(env)), list(wrappers.layers(env, copies=1))
        ends = [layer for layer in self.layers if not wrappers.beneath(layer)]
        multi_agent = is_instance(env, "ParallelEnv")
        if not is_instance(env, "Env VectorEnv VecEnv ParallelEnv") or not all(
            is_instance(end, wrappers.OURS) and is_instance(end, "ParallelEnv") == multi_agent
            for end in ends
        ):
            raise InputError(
                f"Expected a cbmp environment, not {env!r:.60}. Pass the one that the agent acts "
                "in, as in env=gym.make('cbmp_gym:cbmp/LoadSharing-v0'), or for an agent that acts "
                "for one unit, the PettingZoo parallel_env."
            )
        self.cores = [end.core for end in ends]
        self.systems = sum(getattr(end, "num_envs", 1) for end in ends)
        self.problem, self.encoding = self.cores[0].problem, self.cores[0].encoding
        encodings = (core.encoding for core in self.cores)
        if len({(x.system, x.actions, x.production, x.observation) for x in encodings}) > 1:
            raise InputError("The environment's copies differ. Pass the one to evaluate on as env.")
        self.names: list[str] | None = list(env.possible_agents) if multi_agent else None
        self.spaces = _spaces(env, self.names)
        containers = (layer for layer in self.layers if is_instance(layer, wrappers.CONTAINERS))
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
        """What the agents see, (batch * agents, ...), with each system's agents together."""
        seen = self.encoding.observe(states)
        if self.names:
            views = [self._path[-1].view(seen, unit) for unit in range(len(self.names))]
            return np.stack(views, axis=1).reshape(-1, views[0].shape[1])
        with frozen(self._path):
            for layer in reversed(self._path):
                if is_exactly(layer, wrappers.ON_OBSERVATIONS):
                    seen = np.array([layer.observation(row) for row in seen])
                elif is_exactly(layer, "VecNormalize"):
                    seen = layer.normalize_obs(seen)
                elif is_exactly(layer, "vector.NormalizeObservation"):
                    seen = layer.observations(seen)
        return seen

    def join(self, actions: Array) -> Array:
        """The systems' own actions, from those of their agents in the order of `observe`."""
        if self.names:
            by_system = actions.reshape(-1, len(self.names), *actions.shape[1:])
            return self._path[-1].unit_actions.join_batch(self.names, by_system)
        for layer in self._path:
            if is_exactly(layer, wrappers.ON_ACTIONS):
                # The wrapper would broadcast a wrong shape into something else.
                if (space := layer.action_space).shape and actions.shape[1:] != space.shape:
                    raise InputError(
                        f"Bad action: its shape is {actions.shape[1:]} and should be "
                        f"{space.shape}. Return a member of the space {space}."
                    )
                actions = np.array([layer.action(row) for row in actions])
        return actions

    def join_probabilities(self, probabilities: Floats) -> Floats:
        """`join` for the probability of each flat action, (batch * agents, actions)."""
        if not self.names:
            return probabilities
        counts = [np.prod(cast(Ints, entry_sizes(space))) for _, space in self.spaces]
        by_agent = [probabilities[i :: len(counts), :count] for i, count in enumerate(counts)]
        return self._path[-1].unit_actions.join_probabilities(by_agent)

    def on_read(self, hook: Any) -> AbstractContextManager[None]:
        """For a while, tell `hook` of each look at the state, and whether it shows true wear."""
        return overridden((core, "on_read", hook) for core in self.cores)


@contextmanager
def overridden(attributes: Iterable[tuple[Any, str, Any]]) -> Iterator[None]:
    """Set some attributes, each given by its owner, name and value, for a while."""
    before = []
    try:
        for owner, name, value in attributes:
            before.append((owner, name, getattr(owner, name), name in vars(owner)))
            setattr(owner, name, value)
        yield
    finally:
        for owner, name, value, was_its_own in reversed(before):
            setattr(owner, name, value)
            if not was_its_own:
                vars(owner).pop(name, None)


def frozen(layers: list[Any]) -> AbstractContextManager[None]:
    """Keep the statistics of normalising wrappers as they are, for a while."""
    name = "update_running_mean"
    switches = [(x, name) for x in layers if getattr(getattr(type(x), name, None), "fset", None)]
    switches += [(layer, "training") for layer in layers if is_instance(layer, "VecNormalize")]
    return overridden((*switch, False) for switch in switches)


def _without_workers(env: Any) -> Any:
    try:
        return pickle.loads(pickled(env))
    except Exception as error:
        raise InputError(
            f"The environment could not be copied out of its worker processes ({error}). "
            "Pass one that runs in this process, with the same wrappers, as env."
        ) from error


def _spaces(env: Any, names: list[str] | None) -> list[tuple[Any, gymnasium.Space[Any]]]:
    if names:
        return [(env.observation_space(name), env.action_space(name)) for name in names]
    if isinstance(env, VectorEnv):
        return [(env.single_observation_space, env.single_action_space)]
    return [(env.observation_space, env.action_space)]


def _effect(env: Any) -> list[Any]:
    """What decides the effect of one copy's wrappers. No two unknown ones are surely alike."""
    effect: list[Any] = []
    for layer in wrappers.layers(env, copies=1):
        if not wrappers.is_known(layer):
            effect.append(id(layer))
        elif not is_exactly(layer, wrappers.HARMLESS):
            effect += [type(layer), layer.observation_space, layer.action_space]
            if (moments := vars(layer).get("obs_rms")) is not None:
                effect += [moments.mean.tolist(), moments.var.tolist(), layer.epsilon]
    return effect
