"""The Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from cbmp_gym._models import Problem
from cbmp_gym._system import Policy, States
from cbmp_gym._utils import Bools, Floats, require_whole
from .core import RENDER_FPS, RENDER_MODES, EnvCore
from .registry import PlainSpec


class MaintenanceEnv(PlainSpec, gymnasium.Env[Floats, Any]):
    """One system, one period a step. docs/environments.md is the full manual.

    Observation: float32 in [0, 1]. Each unit's wear / `failure_level`, each unit's failed flag,
        then the time / `horizon` (`single-unit`), nothing (`parallel`), or whether a visit is
        pending, whether it is due now, and its scaled countdown. Then, if the demand changes, its
        size as a share of the largest, and a flag for each position in the `demand` list.
        Repair times add each unit's outage after the flags, and `spares` add the stock and the
        orders before the demand.
        Where wear is hidden, readings or beliefs stand in for the wear.
    Action: [schedule, maintain for each unit, rate for each unit], less what the problem lacks.
        In `inspected` it is one entry for each unit: 0 for nothing, 1 to replace and 2 to inspect.
    Reward: minus the period's cost. `info` has each cost term, which is 0 after a reset, and where
        wear is hidden, `true_wear`.
    Start: new, or as the reset options `wear`, `countdown`, `time`, `demand`, `outage` and
        `on_order` say.
    End: `single-unit` terminates at its horizon. The others only ever truncate.

    Keywords:
        actions: "discrete" (default), "flat" or "continuous".
        production: in load sharing, "split" (default) meets the target by construction, and
            "free" takes each rate as given.
        wear: "grid" (default), the solver's model, or "continuous", the gamma process itself.
        observation: "reading" (default), what was just seen, or "belief", the Bayes filter.
        rewards: "sampled" (default), or "expected", which charges for failures by their chance.
        unit_costs: Whether `info` also has the period's cost split by unit.
        action_mask: Whether `info` also has `action_masks()`.
        render_mode: None, "ansi" or "rgb_array".
        Any parameter of the problem.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, problem: Problem | str, **keywords: Any) -> None:
        self.core = EnvCore(problem, 1, **keywords)
        self.observation_space = self.core.encoding.observation_space
        self.action_space = self.core.encoding.action_space
        self.render_mode = self.core.render_mode
        self._terminated = False

    @property
    def problem(self) -> Problem:
        return self.core.problem

    @property
    def state(self) -> States:
        """A copy of the current state, as a batch of one. It has the true wear."""
        return self.core.states()

    @property
    def seen(self) -> States:
        """What a policy may know of `state`."""
        return self.core.seen()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        self.core.reset(options)
        super().reset(seed=seed)
        self._terminated = False
        self.core.begin(slice(None), self.np_random)
        info = self.core.no_costs.copy()
        info |= {name: values[0] for name, values in self.core.unit_info().items()}
        return self.core.stepper.observe()[0], info

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if self._terminated:
            raise ResetNeeded("The episode has reached its horizon. Call reset() before step().")
        core = self.core
        observations, rewards, costs = core.step(action, self.np_random, batched=False)
        terms, info = costs.tolist()[0], core.no_costs.copy()
        for name, column in core.term_columns.items():
            info[name] = terms[column]
        if core.has_unit_info:
            info |= {name: values[0] for name, values in core.unit_info().items()}
        self._terminated = core.stepper.age.item() == core.stepper.horizon
        return observations[0], rewards.item(), self._terminated, False, info

    def get_state(self) -> Any:
        """The state, for `set_state`. It has any readings and beliefs, and no random numbers."""
        return self.core.snapshot()

    def set_state(self, state: Any, seed: int | None = None) -> Floats:
        """Go to a state from `get_state`, and return its observation.

        Without a `seed`, the random numbers go on from where they are, so each visit to a state
        has a future of its own. Wrappers, such as the time limit, are not told.
        """
        generator = None if seed is None else np.random.default_rng(require_whole("seed", seed, 0))
        self.core.restore(state)
        self.np_random = generator or self.np_random
        self._terminated = self.core.stepper.age.item() == self.core.stepper.horizon
        return self.core.stepper.observe()[0]

    def action_masks(self) -> Bools:
        """Which actions MaskablePPO should allow. A masked one only duplicates another."""
        return self.core.masks()[0]

    def action_for(self, policy: Policy) -> Any:
        """The action that carries out the policy's decision in the current state."""
        return self.core.actions_for(policy)[0]

    def render(self) -> Any:
        return self.core.render(0)
