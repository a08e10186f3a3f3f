"""A wrapper that adds each step's exact regret to `info`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from cbmp_agents._adapters import UserEnv, with_discount
from cbmp_exact import solve
from cbmp_exact._evaluation import optimal_values
from cbmp_gym import InputError
from cbmp_gym._system import CheckedDecisions, State
from cbmp_gym._utils import Floats, Ints
from .values import require_on_the_grid


class Regrets:
    """Scores what the systems beneath any wrappers carry out.

    Attributes:
        last, counted: (systems,) each one's regret in the last step, and whether it ran a period.
    """

    def __init__(self, env: Any, discount: float | None) -> None:
        found = UserEnv(env)
        require_on_the_grid(found, "RecordRegret")
        if found.workers:
            raise InputError(
                "RecordRegret cannot see into worker processes. Wrap each copy in it instead, as "
                "with wrappers=[RecordRegret] or wrapper_class=RecordRegret."
            )
        self.problem, self._cores, self._systems = found.problem, found.cores, found.systems
        self._rows = np.arange(found.systems).reshape(len(found.cores), -1)
        self._values = optimal_values(solve(with_discount(found.problem, discount), cache=True))

    @contextmanager
    def of_a_step(self) -> Iterator[None]:
        self.last, self.counted = np.zeros(self._systems), np.zeros(self._systems, np.bool_)
        periods: list[tuple[Ints, State, CheckedDecisions]] = []
        for own, core in zip(self._rows, self._cores, strict=True):

            def keep(state: State, chosen: CheckedDecisions, own: Ints = own) -> None:
                decisions: list[Any] = [part.copy(order="C") for part in chosen[:3]]
                periods.append((own, state, CheckedDecisions(*decisions)))

            core.on_step = keep
        try:
            yield
        finally:
            for core in self._cores:
                core.on_step = None
        # One call for all copies takes hardly longer than one for each.
        if periods:
            rows, states, decisions = zip(*periods, strict=True)
            state = State(*map(np.concatenate, zip(*states, strict=True)))
            chosen = CheckedDecisions(*map(np.concatenate, list(zip(*decisions, strict=True))[:3]))
            at = np.concatenate(rows)
            np.add.at(self.last, at, self._regrets(state, chosen))
            self.counted[at] = True

    def _regrets(self, state: State, chosen: CheckedDecisions) -> Floats:
        # A copy that has ended is stepped once more before its reset, and nothing counts that.
        oldest = self.problem.system.stages - 1
        state = state._replace(levels=state.levels.astype(np.int64), age=state.age.clip(max=oldest))
        return self._values.of_decisions(state, chosen) - self._values.of_states(state)


class RecordRegret(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Adds `info["regret"]`, which is V* - Q* of the step just taken.

    Without a discount its long-run mean is the agent's excess cost per period, so its running sum
    is an exact learning curve.

    Args:
        env: A single environment, a Gymnasium vector one or a Stable-Baselines3 `VecEnv`, under any
            wrappers. The result is of the same sort.
        discount: As for `ground_truth`.

    Examples:
        >>> env = cbmp_agents.RecordRegret(gym.make("cbmp/Parallel-v0"))
        >>> _ = env.reset(seed=0)
        >>> round(env.step([1, 0])[4]["regret"], 3)  # A visit and a new unit, for nothing
        9.0
    """

    def __new__(cls, env: Any = None, discount: float | None = None) -> Any:
        if isinstance(env, VectorEnv):
            return VectorRegret(env, discount)
        if "stable_baselines3" in sys.modules and hasattr(env, "step_wait"):
            from .sb3_regret import VecRegret

            return VecRegret(env, Regrets(env, discount))
        return super().__new__(cls)

    def __init__(self, env: Any, discount: float | None = None) -> None:
        self._regrets = Regrets(env, discount)
        gymnasium.utils.RecordConstructorArgs.__init__(self, discount=discount)
        super().__init__(env)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """The environment's step, with its regret."""
        with self._regrets.of_a_step():
            observation, reward, terminated, truncated, info = self.env.step(action)
        info["regret"] = self._regrets.last.item()
        return observation, reward, terminated, truncated, info


class VectorRegret(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], discount: float | None) -> None:
        super().__init__(env)
        self._regrets = Regrets(env, discount)
        self._mask = "_" + self._regrets.problem.cost_terms[0]

    def step(self, actions: Any) -> Any:
        with self._regrets.of_a_step():
            *outcome, infos = self.env.step(actions)
        # Our own vector environment also steps the copies that it is about to reset.
        counted = self._regrets.counted
        if self.metadata["autoreset_mode"] is gymnasium.vector.AutoresetMode.NEXT_STEP:
            counted = counted & infos.get(self._mask, True)
        return *outcome, infos | {"regret": self._regrets.last * counted, "_regret": counted}
