"""The native vector environment behind `gym.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from cbmp_gym._engine import all_terms
from cbmp_gym._models import Problem
from cbmp_gym._system import Policy, States
from cbmp_gym._utils import Array, Bools, Floats, require_choice, require_whole
from .core import RENDER_FPS, RENDER_MODES, EnvCore
from .episodes import Episodes
from .registry import PlainSpec
from .resets import read_seeds, shared_seed, split_reset_mask

try:
    from gymnasium.vector import AutoresetMode
except ImportError:
    raise ImportError(
        "cbmp-gym needs Gymnasium 1.1 or later, and a package such as d3rlpy has installed an "
        'older one. Run: pip install --upgrade "gymnasium>=1.1"'
    ) from None


class MaintenanceVectorEnv(PlainSpec, VectorEnv[Floats, Any, Array]):
    """Many copies of `MaintenanceEnv` in one set of arrays, drawing from one generator.

    `autoreset_mode` says when a copy starts anew after its episode ends:
        "NextStep" (default): in the next step, which ignores its action and has reward 0. That step
            is not a period: leave it out of an average cost. `info["_" + term]` is false there.
        "SameStep": at once. `info["final_obs"]` and `info["final_info"]` hold its last period.
        "Disabled": when it is in the `reset_mask` of `reset(options=...)`.
    """

    metadata = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        problem: Problem | str,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = require_whole("num_envs", num_envs, 1)
        self.core = EnvCore(problem, self.num_envs, **keywords)
        self.episodes = Episodes(self.core.stepper, max_episode_steps)
        self.single_observation_space = self.core.encoding.observation_space
        self.single_action_space = self.core.encoding.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = self.core.render_mode
        self._ended: Bools | None = None
        self._everyone = np.ones(self.num_envs, np.bool_)
        self._no_one = ~self._everyone
        self._info_keys = [
            (name, "_" + name, column) for name, column in self.core.term_columns.items()
        ]
        self._blank_info = dict.fromkeys(key for *keys, _ in self._info_keys for key in keys)

    @property
    def problem(self) -> Problem:
        return self.core.problem

    @property
    def state(self) -> States:
        """A copy of the current states. They have the true wear."""
        return self.core.states()

    @property
    def seen(self) -> States:
        """What a policy may know of `state`."""
        return self.core.seen()

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        resetting, start = split_reset_mask(options, self.num_envs)
        seeds = read_seeds(seed, resetting)
        self.core.reset(start, resetting)
        if seeds:
            super().reset(seed=shared_seed(seeds, self.num_envs, self.np_random))
        self.core.begin(resetting, self.np_random)
        self.episodes.restart(resetting)
        if self._ended is not None:
            self._await_reset(self._ended & ~resetting)
        return self.core.stepper.observe(), self._info(self._no_costs(), resetting)

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        core, restarting = self.core, self._ended
        terminated, truncated = self._no_one.copy(), self._no_one.copy()
        if restarting is not None:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(
                    f"The episode of copy {restarting.argmax()} has ended. Before step(), call "
                    "reset(options={'reset_mask': terminated | truncated})."
                )
            if restarting.all():
                # Drawing nothing keeps one copy in step with a single environment of the same seed.
                core.check(actions)
                self._ended = None
                observations = self._renew(restarting)
                info = self._info(self._no_costs(), self._no_one.copy())
                return observations, np.zeros(self.num_envs), terminated, truncated, info
        observations, rewards, costs = core.step(actions, self.np_random)
        ends = self.episodes.count_step()
        counted = self._everyone.copy()
        if ends is None:
            return observations, rewards, terminated, truncated, self._info(costs, counted)
        terminated, truncated = ends
        if restarting is not None:
            observations = self._renew(restarting)
            for outcome in (rewards, costs, terminated, truncated, counted):
                outcome[restarting] = 0
        ended, final = terminated | truncated, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._final_info(observations, costs, ended)
            observations = self._renew(ended)
            costs[ended] = 0
        else:
            self._await_reset(ended)
        return observations, rewards, terminated, truncated, self._info(costs, counted) | final

    def _await_reset(self, ended: Bools) -> None:
        self._ended = ended if ended.any() else None

    def _renew(self, rows: Bools) -> Floats:
        """Start new episodes in some copies, and return the observations of all."""
        self.core.renew(rows, self.np_random)
        self.episodes.restart(rows)
        return self.core.stepper.observe()

    def _no_costs(self) -> Floats:
        return np.zeros((len(all_terms(self.core.system)), self.num_envs)).T

    def _info(self, costs: Floats, reporting: Bools) -> dict[str, Any]:
        """The terms in `costs` (copies, terms), each with the mask `reporting`."""
        # Filling a copy is quicker than growing a new dict.
        info, by_term = self._blank_info.copy(), costs.T
        for name, mask_name, column in self._info_keys:
            info[name] = by_term[column]
            info[mask_name] = reporting
        if self.core.has_unit_info:
            for name, values in self.core.unit_info().items():
                info[name], info[f"_{name}"] = values, self._everyone.copy()
        return info

    def _final_info(self, observations: Floats, costs: Floats, ended: Bools) -> dict[str, Any]:
        """The last period of the episodes that ended, laid out as by `SyncVectorEnv`."""
        last_observations = np.full(self.num_envs, None, dtype=object)
        for row in np.flatnonzero(ended):
            last_observations[row] = observations[row]
        return {
            "final_obs": last_observations,
            "_final_obs": ended.copy(),
            "final_info": self._info(np.where(ended[:, None], costs, 0.0), ended.copy()),
            "_final_info": ended.copy(),
        }

    def action_masks(self) -> Bools:
        """One row of `MaintenanceEnv.action_masks` for each copy."""
        return self.core.masks()

    def action_for(self, policy: Policy) -> Array:
        """The actions that carry out the policy's decisions in the current states."""
        return self.core.actions_for(policy)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self.core.render(row) for row in range(self.num_envs))


def _read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        require_choice("autoreset_mode", mode, tuple(each.value for each in AutoresetMode))
    return AutoresetMode(mode)
