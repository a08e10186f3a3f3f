"""What an agent's network sees and what its outputs mean, in training and afterwards alike."""

import math

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._engine import Encoding
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Bools, Floats
from .settings import AGENTS, NetworkSettings, Settings

MAX_DQN_ACTIONS = 2048


class View:
    """The environment's observations and actions, as one agent meets them.

    Attributes:
        sizes: (entries,) how many values the agent has for each entry of a discrete action.
        inputs, outputs: the widths of the network's two ends.
    """

    def __init__(self, system: System, agent: str, settings: Settings) -> None:
        assert isinstance(settings, NetworkSettings)
        self.continuous = agent in ("ppo-continuous", "sac")
        self.flat = agent == "dqn"
        self._squashed = agent == "sac"
        self.encoding = Encoding(system, "continuous" if self.continuous else "discrete")
        self._units = system.units
        self._bins = min(settings.wear_bins, system.levels)
        self._full_sizes = self.encoding.layout.sizes
        self.sizes = np.minimum(self._full_sizes, settings.rate_choices)
        self._spacing = (self._full_sizes - 1) / np.maximum(self.sizes - 1, 1)
        self.outputs = len(self.sizes) if self.continuous else int(self.sizes.sum())
        if self.flat:
            self.outputs = math.prod(self.sizes.tolist())
            if self.outputs > MAX_DQN_ACTIONS:
                others = ", ".join(name for name in AGENTS if name != agent)
                raise InputError(
                    f"dqn needs a value for every action, and with units={system.units} there are "
                    f"more than {MAX_DQN_ACTIONS:,}. Use one of {others}, or lower units"
                    f"{' or the setting rate_choices' if self.encoding.layout.rates else ''}."
                )
        self._timed = system.finite
        blank = np.zeros((1, *self.encoding.observation_space.shape), np.float32)
        self.inputs = self.features(blank).shape[1]

    def features(self, observations: Floats) -> Floats:
        """Network inputs (batch, inputs), float32 in [-1, 1].

        Each wear, and the time in `single-unit`, becomes a row of ramps that rise one after the
        other, so that a small network can place a sharp threshold.
        """
        columns = np.ascontiguousarray(observations.T)
        ramped, rest = columns[: self._units], columns[self._units :]
        if self._timed:
            ramped = np.vstack([ramped, columns[2 * self._units]])
        centres = np.arange(1, 2 * self._bins, 2, dtype=np.float32)[:, None]
        ramps = np.clip(2 * self._bins * ramped[:, None] - centres, -1, 1)
        return np.ascontiguousarray(np.vstack([*ramps, rest]).T)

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
            return actions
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
