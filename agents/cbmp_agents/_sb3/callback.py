"""Log a model's optimality gap while Stable-Baselines3 trains it."""

import time
import warnings
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from cbmp_agents._adapters import AgentPolicy, evaluate_agent
from cbmp_agents._trained import Progress, write_history
from cbmp_exact import ConvergenceError
from cbmp_gym._utils import PathLike, require_whole

# An agent that has to be simulated gets a short simulation, so that training goes on.
_LIVE_STEPS = 20_000


class GapCallback(BaseCallback):
    """Evaluates the model's deterministic policy as it learns, without changing what it learns.

    The model's logger gets `cbmp/cost` and `cbmp/gap`.

    Args:
        every: Environment steps between evaluations. There is one more when training ends.
        csv: A file to keep up to date with `history`.
        env: Where to evaluate, if not in the model's own environment.

    Attributes:
        history: Rows of `steps`, `seconds` of training, `cost` and `gap`.
    """

    def __init__(self, every: int = 100_000, csv: PathLike | None = None, env: Any = None) -> None:
        super().__init__()
        self._every, self._csv, self._env = require_whole("every", every, 1), csv, env
        self.history: list[Progress] = []
        self._seconds = self._since = 0.0
        self._due = 0

    def _on_training_start(self) -> None:
        # Refuse a bad environment or path now, not after the first stretch of training.
        policy = AgentPolicy(self.model, self._env)
        self._steps = _LIVE_STEPS if policy.not_markov or policy.believes else None
        self._write()
        self._due, self._since = self.num_timesteps + self._every, time.perf_counter()

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._measure()
        return True

    def _on_training_end(self) -> None:
        # The last update comes after the last step.
        if self.history and self.history[-1].steps == self.num_timesteps:
            self.history.pop()
        self._measure()
        self.logger.dump(self.num_timesteps)

    def _measure(self) -> None:
        self._seconds += time.perf_counter() - self._since
        cost = gap = None
        try:
            result = evaluate_agent(self.model, self._env, steps=self._steps)
            cost, gap = result.cost, result.gap
        except ConvergenceError as error:
            warnings.warn(f"No gap at step {self.num_timesteps}. {error}", stacklevel=1)
        for name, value in (("cost", cost), ("gap", gap)):
            if value is not None:
                self.logger.record(f"cbmp/{name}", value)
        self.history.append(Progress(self.num_timesteps, self._seconds, cost, gap))
        self._write()
        self._due = (self.num_timesteps // self._every + 1) * self._every
        self._since = time.perf_counter()

    def _write(self) -> None:
        if self._csv is not None:
            write_history(self._csv, self.history)
