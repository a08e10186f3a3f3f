"""Each unit's own part of an action, and the whole action that the parts make."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from cbmp_gym._engine import LARGEST_CONTINUOUS_ENTRY, ActionLayout
from cbmp_gym._utils import Array, Floats, InputError


class UnitActions:
    """A unit's entries are [schedule, maintain, rate], less the parts that the problem lacks."""

    def __init__(self, layout: ActionLayout, flat: bool) -> None:
        self._layout = layout
        calls, own = np.split(layout.sizes, [layout.schedules])
        own = own.reshape(-1, layout.units).T
        # (units, entries)
        self._sizes = np.hstack([np.tile(calls, (len(own), 1)), own])
        self._indexed = not layout.continuous and (flat or self._sizes.shape[1] == 1)
        self._counts = self._sizes.prod(axis=1, keepdims=True) if self._indexed else self._sizes

    def space(self, unit: int = 0) -> spaces.Space[Any]:
        """A new space, so that each agent samples from its own generator."""
        if self._layout.continuous:
            return spaces.Box(-1.0, 1.0, self._sizes.shape[1:], dtype=np.float32)
        if self._indexed:
            return spaces.Discrete(int(self._counts[unit, 0]))
        return spaces.MultiDiscrete(self._sizes[unit])

    def join(self, agents: Sequence[str], actions: Mapping[str, Any]) -> Array:
        """The whole action, as a batch of one. Any one unit's request schedules a visit."""
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            raise InputError(
                f"Bad actions: {actions!r:.80}. Give a dict with one action for each of "
                f"env.agents, {agents[0]} to {agents[-1]}, and no other key."
            )
        given = np.array([self._read(agent, actions[agent]) for agent in agents])
        return self.join_batch(agents, given[None])

    def join_batch(self, agents: Sequence[str], given: Array) -> Array:
        """The whole actions for a batch of the units' own, (batch, units) or with entries last."""
        try:
            shape = len(given), len(agents), self._counts.shape[1]
            given = given.astype(np.float64, casting="same_kind").reshape(shape)
        except (TypeError, ValueError):
            raise self._refusal(agents[0], given[0, 0]) from None
        if self._layout.continuous:
            valid = np.abs(given) <= LARGEST_CONTINUOUS_ENTRY
        else:
            valid = (given >= 0) & (given < self._counts) & (given == np.trunc(given))
        if not valid.all():
            row, unit, _ = np.argwhere(~valid)[0]
            raise self._refusal(agents[unit], given[row, unit].squeeze().tolist())
        # (batch, entries, units)
        parts: Array = given.swapaxes(1, 2)
        if not self._layout.continuous:
            parts = parts.astype(np.int64)
        if self._indexed:
            strides = (self._counts // self._sizes.cumprod(axis=1)).T
            parts = parts // strides % self._sizes.T
        calls, own = np.split(parts, [self._layout.schedules], axis=1)
        return self._layout.to_actions(np.hstack([calls.max(axis=2), own.reshape(len(own), -1)]))

    def join_probabilities(self, each: Sequence[Floats]) -> Floats:
        """The chance of each whole action, from independent units' (batch, their actions).

        Both number their actions as flat actions are.
        """
        layout, batch = self._layout, len(each[0])
        choices = self._sizes[:, layout.schedules] if layout.maintains else [1] * len(each)
        # Each is (batch, schedule, maintain, rate), and so is `joint` for the units so far.
        joint, *others = (
            own.reshape(batch, 1 + layout.schedules, count, -1)
            for own, count in zip(each, choices, strict=True)
        )
        for unit in others:
            pairs = np.einsum("bsmr,btnq->stbmnrq", joint, unit)
            by_call = [pairs[0, 0]]
            if layout.schedules:
                by_call.append(pairs[0, 1] + pairs[1, 0] + pairs[1, 1])
            joint = np.stack(by_call, axis=1).reshape(
                *unit.shape[:2], joint.shape[2] * unit.shape[2], -1
            )
        return joint.reshape(len(joint), -1)

    def _read(self, agent: str, action: Any) -> Floats:
        try:
            numbers = np.asarray(action).astype(np.float64, casting="same_kind")
            return numbers.reshape(self._counts.shape[1])
        except (TypeError, ValueError):
            raise self._refusal(agent, action) from None

    def _refusal(self, agent: str, action: Any) -> InputError:
        space = self.space(int(agent.removeprefix("unit_")))
        return InputError(f"Bad action for {agent}: {action!r:.80}. Give one in {space}.")
