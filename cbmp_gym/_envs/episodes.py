"""When the episodes of a batch of systems end."""

import numpy as np

from cbmp_gym._engine import Stepper
from cbmp_gym._utils import Bools, require_whole

_NEVER = 2**62


class Episodes:
    """Ends are known in advance, so most steps only compare two numbers."""

    def __init__(self, stepper: Stepper, max_steps: int | None) -> None:
        self._stepper = stepper
        self._max_steps = _NEVER
        # -1 is how `gym.make` spells "no limit".
        if max_steps is not None and max_steps != -1:
            self._max_steps = min(require_whole("max_episode_steps", max_steps, 1), _NEVER)
        self._steps = 0
        self._first_end = _NEVER
        self._terminates_at = np.full(len(stepper.age), _NEVER)
        self._truncates_at = np.full(len(stepper.age), _NEVER)

    def lift_limit(self) -> None:
        """Truncate no episode that begins from now on."""
        self._max_steps = _NEVER

    def restart(self, rows: Bools | slice) -> None:
        """Begin new episodes from the states that these rows are in."""
        self._truncates_at[rows] = self._steps + self._max_steps
        if self._stepper.horizon is not None:
            self._terminates_at[rows] = (
                self._steps + self._stepper.horizon - self._stepper.age[rows]
            )
        self._first_end = int(min(self._terminates_at.min(), self._truncates_at.min()))

    def count_step(self) -> tuple[Bools, Bools] | None:
        """Which episodes (batch,) this step terminated and which it truncated; None if none."""
        self._steps += 1
        if self._steps < self._first_end:
            return None
        return self._terminates_at <= self._steps, self._truncates_at <= self._steps
