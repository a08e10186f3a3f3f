"""What an agent's network sees and what its outputs mean, in training and afterwards alike."""

import math
from functools import reduce

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._engine import Encoding
from cbmp_gym._system import CheckedDecisions, System, WearOrder
from cbmp_gym._utils import Array, Bools, Floats
from .settings import AGENTS, NetworkSettings, Settings

MAX_DQN_ACTIONS = 2048
# Nothing, inspect, replace: the order in which a growing doubt calls for them.
_BY_DOUBT = np.array([-1.0, 1.0, 0.0], dtype=np.float32)


class View:
    """The environment's observations and actions, as one agent meets them.

    Attributes:
        believes: whether it acts on beliefs, as all but the recurrent agent do on hidden wear.
        sizes: (entries,) how many values the agent has for each entry of a discrete action.
        inputs, outputs: the widths of the network's two ends.
    """

    def __init__(self, system: System, agent: str, settings: Settings) -> None:
        assert isinstance(settings, NetworkSettings)
        self.continuous = agent in ("ppo-continuous", "sac")
        self.flat = agent == "dqn"
        self._squashed = agent == "sac"
        self.recurrent = agent == "recurrent-ppo"
        self.believes = system.hidden and not self.recurrent
        self.encoding = Encoding(
            system,
            "continuous" if self.continuous else "discrete",
            observation="belief" if self.believes else "reading",
        )
        self._system, self._columns = system, self.encoding.sight.unit_columns
        self._bins = settings.wear_bins if self.believes else min(settings.wear_bins, system.levels)
        self._full_sizes = self.encoding.layout.sizes
        self.sizes = np.minimum(self._full_sizes, max(settings.rate_choices, 3 * system.inspects))
        self._spacing = (self._full_sizes - 1) / np.maximum(self.sizes - 1, 1)
        self.outputs = len(self.sizes) if self.continuous else int(self.sizes.sum())
        if self.flat:
            self.outputs = math.prod(self.sizes.tolist())
            if self.outputs > MAX_DQN_ACTIONS:
                unfit = (agent, "fleet" if system.hidden else "recurrent-ppo")
                others = ", ".join(name for name in AGENTS if name not in unfit)
                raise InputError(
                    f"dqn needs a value for every action, and with units={system.units} there are "
                    f"more than {MAX_DQN_ACTIONS:,}. Use one of {others}, or lower units"
                    f"{' or the setting rate_choices' if self.encoding.layout.rates else ''}."
                )
        blank = np.zeros((1, *self.encoding.observation_space.shape), np.float32)
        self.inputs = self.features(blank).shape[1]
        if self.recurrent:
            self.inputs += self.last_action(self.encoding.layout.blank_decisions(1)).shape[1]

    def features(self, observations: Floats) -> Floats:
        """Network inputs (batch, inputs), float32 in [-1, 1].

        Each wear, and the time in `single-unit`, becomes a row of ramps that rise one after the
        other, so that a small network can place a sharp threshold. A belief's mean stands in for
        the wear. The recurrent agent's inputs go on with its `last_action`.
        """
        system, columns = self._system, np.ascontiguousarray(observations.T)
        if self.believes:
            ramped, rest = self._mean_wear(observations).T, columns
            if system.inspects:
                # Decisions turn on small chances of failure, which the root spreads out.
                ramped = np.vstack([ramped, np.sqrt(columns[self._columns[:, self._failure]])])
        else:
            ramped, rest = np.split(columns, [0 if system.inspects else system.units])
        if system.finite:
            ramped = np.vstack([ramped, columns[self._columns.size]])
        centres = np.arange(1, 2 * self._bins, 2, dtype=np.float32)[:, None]
        ramps = np.clip(2 * self._bins * ramped[:, None] - centres, -1, 1)
        return np.ascontiguousarray(np.vstack([*ramps, rest]).T)

    @property
    def _failure(self) -> int:
        """Where a unit's belief has its chance of failure: last, unless it is a summary."""
        return -1 if self._columns.shape[1] == self._system.levels + 1 else 1

    def _mean_wear(self, observations: Floats) -> Floats:
        """(batch, units) as a share of the failure level."""
        if self._failure > 0:
            return observations[:, self._columns[:, 0]]
        shares = np.linspace(0, 1, self._columns.shape[1], dtype=np.float32)
        # A matrix product's rounding, and so the order of units, could depend on the batch.
        parts = (
            share * observations[:, at] for share, at in zip(shares, self._columns.T, strict=True)
        )
        return reduce(np.add, parts)

    def sort_beliefs(self, observations: Floats) -> WearOrder:
        """Sort like units by their mean wear, in place."""
        order = WearOrder(self._mean_wear(observations), self._system.kind_of)
        observations[:, self._columns] = order.sort(observations[:, self._columns])
        return order

    def last_action(self, done: CheckedDecisions) -> Floats:
        """(batch, entries) float32. A visit and an inspection show in the observation."""
        rates = done.rates[:, : self.encoding.layout.rates]
        return np.concatenate([done.maintain, rates], axis=1, dtype=np.float32)

    def best_actions(self, outputs: Floats) -> Array:
        """The agent's deterministic actions, given its network's outputs (batch, outputs)."""
        if self.continuous:
            return np.tanh(outputs) if self._squashed else np.clip(outputs, -1, 1)
        if self.flat:
            return outputs.argmax(axis=1)
        parts = np.split(outputs, np.cumsum(self.sizes)[:-1], axis=1)
        return np.stack([part.argmax(axis=1) for part in parts], axis=1)

    def env_actions(self, actions: Array) -> Array:
        """The environment's actions for a batch of the agent's."""
        if self.continuous:
            return (
                _BY_DOUBT[np.digitize(actions, (-1 / 3, 1 / 3))]
                if self._system.inspects
                else actions
            )
        if self.flat:
            actions = np.stack(np.unravel_index(actions, tuple(self.sizes)), axis=1)
        return np.rint(actions * self._spacing)

    def masks(self, env_masks: Bools) -> Bools:
        """The environment's masks, less the rates that the agent does not have."""
        starts = np.cumsum(self._full_sizes) - self._full_sizes
        kept = [
            start + np.rint(np.arange(size) * spacing).astype(int)
            for start, size, spacing in zip(starts, self.sizes, self._spacing, strict=True)
        ]
        return env_masks[:, np.concatenate(kept)]
