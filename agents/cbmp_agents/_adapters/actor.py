"""What evaluation needs of a user's agent, and a team of them with one for each unit."""

import sys
from collections.abc import Sequence
from typing import Any, Literal, Protocol, get_args

import numpy as np
from gymnasium import spaces

from cbmp_gym import InputError
from cbmp_gym._utils import Array, Bools, Floats, Ints

ActorKind = Literal["deterministic", "probabilities", "stochastic"]


class Actor(Protocol):
    """A row is one agent of one system.

    Attributes:
        obstacle: Why it must be run through its environment in order, if that is known already.
        rows: How many rows it steps at once: "one", "all" of an environment's, or "any".
        masked: Whether it takes action masks.
    """

    obstacle: str | None
    rows: Literal["one", "all", "any"]
    masked: bool

    @property
    def kind(self) -> ActorKind:
        """Whether its actions are fixed, drawn from known probabilities, or otherwise random."""

    def actions(self, observations: Array, masks: Bools | None) -> Array:
        """Actions for a batch of unrelated observations."""

    def probabilities(self, observations: Array, masks: Bools | None) -> Floats:
        """(batch, actions) the probability of each discrete action, numbered as flat ones are."""

    def reset(self) -> None:
        """Forget the runs so far."""

    def step(self, observations: list[Any], begun: list[bool], masks: Any) -> list[Any]:
        """The next action in each row's run. `begun` says where an episode has just begun."""


class Team:
    """An `Actor` that gives each agent's rows to that agent."""

    def __init__(self, members: Sequence[Actor]) -> None:
        self._agents = [(slice(i, None, len(members)), each) for i, each in enumerate(members)]
        self.obstacle = next(filter(None, (each.obstacle for each in members)), None)
        self.rows = min((each.rows for each in members), key=("one", "all", "any").index)
        self.masked = False

    @property
    def kind(self) -> str:
        return max((member.kind for _, member in self._agents), key=get_args(ActorKind).index)

    def actions(self, observations: Array, masks: None) -> Array:
        each = [member.actions(observations[rows], None) for rows, member in self._agents]
        each = [part.reshape(len(part), -1) for part in each]
        if len({part.shape for part in each}) > 1:
            raise InputError("The units' actions differ in shape. Return members of action_space.")
        return np.stack(each, axis=1).reshape(len(observations), -1)

    def probabilities(self, observations: Array, masks: None) -> Floats:
        each = [member.probabilities(observations[rows], None) for rows, member in self._agents]
        # Units may differ in their numbers of actions.
        most = max(part.shape[1] for part in each)
        each = [np.pad(part, ((0, 0), (0, most - part.shape[1]))) for part in each]
        return np.stack(each, axis=1).reshape(len(observations), -1)

    def reset(self) -> None:
        for _, member in self._agents:
            member.reset()

    def step(self, observations: list[Any], begun: list[bool], masks: None) -> list[Any]:
        actions: list[Any] = [None] * len(observations)
        for rows, member in self._agents:
            actions[rows] = member.step(observations[rows], begun[rows], None)
        return actions


def stack(rows: list[Any]) -> Any:
    """A batch of observations, which may be dicts or tuples of arrays."""
    if isinstance(rows[0], dict):
        return {key: stack([row[key] for row in rows]) for key in rows[0]}
    if isinstance(rows[0], tuple):
        return tuple(stack(list(parts)) for parts in zip(*rows, strict=True))
    torch = sys.modules.get("torch")
    return torch.stack(rows) if torch and torch.is_tensor(rows[0]) else np.array(rows)


def entry_sizes(space: spaces.Space[Any]) -> Ints | None:
    """How many values each entry of a discrete action has; None for any other space."""
    if isinstance(space, spaces.Discrete):
        return np.array([space.n])
    return space.nvec.ravel() if isinstance(space, spaces.MultiDiscrete) else None


def joint(factors: Sequence[Floats]) -> Floats:
    """(batch, actions) from the probabilities (batch, values) of independent entries."""
    probabilities = np.ones((len(factors[0]), 1))
    for factor in factors:
        # A float32 softmax does not quite sum to 1, and a chain must lose nothing.
        exact = factor / factor.sum(axis=1, keepdims=True, dtype=np.float64)
        probabilities = (probabilities[:, :, None] * exact[:, None, :]).reshape(
            len(probabilities), -1
        )
    return probabilities


def one_hot(actions: Array, space: spaces.Space[Any]) -> Floats:
    """(batch, actions) the probabilities of a policy that takes these actions."""
    sizes = entry_sizes(space)
    assert sizes is not None
    entries = actions.reshape(len(actions), -1)
    factors = [entry[:, None] == np.arange(n) for entry, n in zip(entries.T, sizes, strict=False)]
    if entries.shape[1] != len(sizes) or not all(each.any(axis=1).all() for each in factors):
        raise InputError(f"Bad action. Give whole numbers, in the space {space}.")
    return joint(factors)
