"""What evaluation needs of a user's agent, and a team of them with one for each unit."""

from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np
from gymnasium import spaces

from cbmp_gym import InputError
from cbmp_gym._utils import Array, Bools, Floats, Ints


class Actor(Protocol):
    """A row is one seat of one system.

    Attributes:
        obstacle: Why it must be run through its environment in order, if that is known already.
        rows: How many rows it follows at once: "one", "all" of an environment's, or "any".
        masked: Whether it takes action masks.
    """

    obstacle: str | None
    rows: Literal["one", "all", "any"]
    masked: bool

    @property
    def kind(self) -> Literal["fixed", "probabilities", "random"]:
        """Whether its actions are fixed, drawn from known probabilities, or otherwise random."""

    def actions(self, observations: Array, masks: Bools | None) -> Array:
        """Actions for a batch of unrelated observations."""

    def probabilities(self, observations: Array, masks: Bools | None) -> Floats:
        """(batch, actions) the chance of each discrete action, numbered as flat actions are."""

    def begin(self) -> None:
        """Forget the runs so far."""

    def follow(self, observations: list[Any], begun: list[bool], masks: Any) -> list[Any]:
        """The next action in each row's run. `begun` says where an episode has just begun."""


class Team:
    """An `Actor` that gives each seat's rows to that seat's own."""

    def __init__(self, members: Sequence[Actor]) -> None:
        self._seats = [(slice(i, None, len(members)), each) for i, each in enumerate(members)]
        self.obstacle = next(filter(None, (each.obstacle for each in members)), None)
        followed = {each.rows for each in members}
        self.rows = next(rows for rows in ("one", "all", "any") if rows in followed)
        self.masked = False

    @property
    def kind(self) -> str:
        kinds = {member.kind for _, member in self._seats}
        return next(kind for kind in ("random", "probabilities", "fixed") if kind in kinds)

    def actions(self, observations: Array, masks: None) -> Array:
        each = [member.actions(observations[rows], None) for rows, member in self._seats]
        each = [part.reshape(len(part), -1) for part in each]
        if len({part.shape for part in each}) > 1:
            raise InputError("The units' actions differ in shape. Return members of action_space.")
        return np.stack(each, axis=1).reshape(len(observations), -1)

    def probabilities(self, observations: Array, masks: None) -> Floats:
        each = [member.probabilities(observations[rows], None) for rows, member in self._seats]
        return np.stack(each, axis=1).reshape(len(observations), -1)

    def begin(self) -> None:
        for _, member in self._seats:
            member.begin()

    def follow(self, observations: list[Any], begun: list[bool], masks: None) -> list[Any]:
        actions: list[Any] = [None] * len(observations)
        for rows, member in self._seats:
            actions[rows] = member.follow(observations[rows], begun[rows], None)
        return actions


def entry_sizes(space: spaces.Space[Any]) -> Ints | None:
    """How many values each entry of a discrete action has; None for any other space."""
    if isinstance(space, spaces.Discrete):
        return np.array([space.n])
    return space.nvec.ravel() if isinstance(space, spaces.MultiDiscrete) else None


def joint(factors: Sequence[Floats]) -> Floats:
    """(batch, actions) from the chances (batch, values) of independent entries."""
    chances = np.ones((len(factors[0]), 1))
    for factor in factors:
        # A float32 softmax does not quite sum to 1, and a chain must lose nothing.
        exact = factor / factor.sum(axis=1, keepdims=True, dtype=np.float64)
        chances = (chances[:, :, None] * exact[:, None, :]).reshape(len(chances), -1)
    return chances


def certain(actions: Array, space: spaces.Space[Any]) -> Floats:
    """(batch, actions) the probabilities of a policy that takes these actions."""
    sizes = entry_sizes(space)
    assert sizes is not None
    entries = actions.reshape(len(actions), -1)
    factors = [entry[:, None] == np.arange(n) for entry, n in zip(entries.T, sizes, strict=False)]
    if entries.shape[1] != len(sizes) or not all(each.any(axis=1).all() for each in factors):
        raise InputError(f"Bad action. Give whole numbers, in the space {space}.")
    return joint(factors)
