"""What an agent's network sees and what its outputs mean, in training and afterwards alike."""

import math
from functools import reduce

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._engine import Encoding
from cbmp_gym._system import CheckedDecisions, System, WearOrder
from cbmp_gym._utils import Array, Bools, Floats
from .settings import AGENTS, NetworkSettings

MAX_DQN_ACTIONS, _MOST_JOINT_VALUES = 2048, 128
# Nothing, inspect, replace: the order in which a growing risk of failure calls for them.
_BY_RISK = np.array([-1.0, 1.0, 0.0], dtype=np.float32)


class View:
    """The environment's observations and actions, as one agent meets them.

    Attributes:
        believes: whether it acts on beliefs, as all but the recurrent agent do on hidden wear.
        ordered: whether neighbouring values of an action's entry are sure to do much the same.
        symmetric: whether `order` leaves no trace of how like units are numbered.
        values: (entries,) how many the agent has for each entry of a discrete action.
        sizes: (choices,) the same for each of its own choices, which covers one entry or several.
        inputs, outputs: the widths of the network's two ends.
    """

    def __init__(self, system: System, agent: str, settings: NetworkSettings) -> None:
        self.continuous = agent in ("ppo-continuous", "sac")
        self.flat = agent == "dqn"
        self._squashed = agent == "sac"
        self.recurrent = agent == "recurrent-ppo"
        self.ordered = not (system.inspects or system.has_tables)
        # The masks of other problems only remove actions that do the same as another.
        self.masked = agent == "maskable-ppo" and system.has_tables
        self.believes = system.hidden and not self.recurrent
        self.encoding = Encoding(
            system,
            "continuous" if self.continuous else "discrete",
            observation="belief" if self.believes else "reading",
        )
        self._system, self._columns = system, self.encoding.observer.unit_columns
        self._bins = settings.wear_bins if self.believes else min(settings.wear_bins, system.levels)
        layout = self.encoding.layout
        flags = layout.schedules + layout.maintains
        self.values = np.append(
            layout.sizes[:flags], np.minimum(layout.sizes[flags:], settings.rate_choices)
        )
        self._spacing = (layout.sizes - 1) / np.maximum(self.values - 1, 1)
        if self.flat and math.prod(self.values.tolist()) > MAX_DQN_ACTIONS:
            unfit = [agent, "fleet" if system.hidden else "recurrent-ppo"]
            unfit += ["fleet", "set-ppo"] * (not system.is_fleet)
            others = ", ".join(name for name in AGENTS if name not in unfit)
            raise InputError(
                f"dqn needs a value for every action, and with units={system.units} there are "
                f"more than {MAX_DQN_ACTIONS:,}. Use one of {others}, or lower units"
                f"{' or the setting rate_choices' if layout.rates else ''}."
            )
        # A repair needs a visit, and one unit can slow down only if another speeds up. Entries that
        # are sampled apart cannot learn such moves, so those of tables are chosen together.
        most = MAX_DQN_ACTIONS if self.flat else _MOST_JOINT_VALUES * system.has_tables
        self._choice_of, self._strides, sizes = *np.zeros((2, len(self.values)), int), list[int]()
        for entry, size in reversed(list(enumerate(self.values.tolist()))):
            if not sizes or sizes[0] * size > most or (entry == flags - 1 and not self.flat):
                sizes.insert(0, 1)
            self._choice_of[entry], self._strides[entry] = -len(sizes), sizes[0]
            sizes[0] *= size
        self.sizes = np.array(sizes)
        self.outputs = len(self.values) if self.continuous else sum(sizes)
        blank = np.zeros((1, self.encoding.observer.size), np.float32)
        # The entries of an observation that are quantities, and not flags.
        self._graded = np.arange(blank.size) < system.units * (not system.inspects)
        self.symmetric = True
        if system.labelled:
            self._read_tables()
        self.inputs = self.features(blank).shape[1]
        if self.recurrent:
            self.inputs += self.last_action(self.encoding.layout.blank_decisions(1)).shape[1]

    def _read_tables(self) -> None:
        """Each feature's range, and each state's place in the order of its kind's features."""
        system, columns = self._system, []
        self._ranks = np.tile(np.arange(system.levels + 1), (len(system.kinds), 1))
        for ranks, table in zip(self._ranks, (kind.table for kind in system.kinds), strict=True):
            if table.features is None:
                columns.append(np.tile([[0], [1], [0]], table.states))
                continue
            seen = table.features.astype(np.float32)
            distinct, places = np.unique(seen, axis=0, return_inverse=True)
            ranks[: table.states] = places.ravel()
            self.symmetric &= len(distinct) == table.states
            low, high = seen.min(axis=0), seen.max(axis=0)
            graded = ((low < seen) & (seen < high)).any(axis=0)
            columns.append(np.array([low, np.where(high > low, high - low, 1), graded]))
        by_unit = np.hstack([columns[kind] for kind in system.kind_of]).astype(np.float32)
        self._low, self._span = by_unit[:2, :, None]
        self._graded[: by_unit.shape[1]] = by_unit[2]

    def order(self, wear: Array) -> WearOrder:
        """Like units (batch, units) by wear, or by features, so that it shows no more than they."""
        system = self._system
        keys = self._ranks[system.kind_of, system.to_levels(wear)] if system.labelled else wear
        return WearOrder(keys, system.kind_of)

    def features(self, observations: Floats) -> Floats:
        """Network inputs (batch, inputs), float32 in [-1, 1].

        Each wear, each feature with over two values, and the time in `single-unit`, becomes a row
        of ramps that rise one after the other, so that a small network can place a sharp threshold.
        A belief's mean stands in for the wear. The recurrent agent's inputs go on with its
        `last_action`.
        """
        system, columns = self._system, observations.T.copy()
        if system.labelled:
            own = columns[: len(self._low)]
            own[:] = (own - self._low) / self._span
        if self.believes:
            ramped, rest = self._mean_wear(observations).T, columns
            if system.inspects:
                # Decisions turn on small probabilities of failure, which the root spreads out.
                ramped = np.vstack([ramped, np.sqrt(columns[self._columns[:, self._failure]])])
        else:
            ramped, rest = columns[self._graded], columns[~self._graded]
        if system.finite:
            ramped = np.vstack([ramped, columns[self._columns.size]])
        centres = np.arange(1, 2 * self._bins, 2, dtype=np.float32)[:, None]
        ramps = np.clip(2 * self._bins * ramped[:, None] - centres, -1, 1)
        return np.ascontiguousarray(np.vstack([*ramps, rest]).T)

    @property
    def _failure(self) -> int:
        """Where a unit's belief has its probability of failure: last, unless it is a summary."""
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
        parts = np.split(outputs, np.cumsum(self.sizes)[:-1], axis=1)
        return np.stack([part.argmax(axis=1) for part in parts], axis=1)

    def env_actions(self, actions: Array) -> Array:
        """The environment's actions for a batch of the agent's."""
        if self.continuous:
            inspects = self._system.inspects
            return _BY_RISK[np.digitize(actions, (-1 / 3, 1 / 3))] if inspects else actions
        actions = actions.reshape(len(actions), -1)
        if len(self.sizes) < len(self.values):
            actions = actions[:, self._choice_of] // self._strides % self.values
        return np.rint(actions * self._spacing)

    def masks(self, env_masks: Bools) -> Bools:
        """(batch, outputs) the values of each choice whose entries the environment all allows."""
        full, allowed = self.encoding.layout.sizes, []
        for choice, size in enumerate(self.sizes, -len(self.sizes)):
            own = self._choice_of == choice
            values = np.arange(size)[:, None] // self._strides[own] % self.values[own]
            columns = (full.cumsum() - full)[own] + np.rint(values * self._spacing[own]).astype(int)
            allowed.append(reduce(np.logical_and, (env_masks[:, at] for at in columns.T)))
        return np.hstack(allowed)
