"""A Stable-Baselines3 `VecEnv` on the native batch code. Importing this module loads torch."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from cbmp_gym import InputError, Policy, Problem, States
from cbmp_gym._envs import EnvCore, Episodes, start_state
from cbmp_gym._models import ENV_IDS
from cbmp_gym._system import State
from cbmp_gym._utils import Array, Bools, Floats, require_whole


class SB3VecEnv(VecEnv):
    """Many copies of an environment, drawing from one generator and resetting in the same step.

    It takes the keywords of `gym.make`. `max_episode_steps` is that of the problem's id unless
    given, and -1 means no limit.
    """

    def __init__(
        self,
        problem: Problem | str,
        num_envs: int,
        *,
        seed: int | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        num_envs = require_whole("num_envs", num_envs, 1)
        self.core = EnvCore(problem, num_envs, **keywords)
        self.problem = self.core.problem
        self.render_mode = self.core.render_mode
        if max_episode_steps is None:
            max_episode_steps = gymnasium.spec(ENV_IDS[self.problem.name]).max_episode_steps
        self.episodes = Episodes(self.core.stepper, max_episode_steps)
        self._rng = np.random.default_rng(None if seed is None else require_whole("seed", seed, 0))
        self.num_envs = num_envs
        super().__init__(
            num_envs, self.core.encoding.observation_space, self.core.encoding.action_space
        )

    @property
    def state(self) -> States:
        """The true states of all the copies."""
        return self.core.states()

    @property
    def seen(self) -> States:
        """The states as a policy sees them: with the readings, where the wear is hidden."""
        return self.core.seen()

    def action_masks(self) -> Bools:
        """Which actions are allowed, with a row for each copy."""
        return self.core.masks()

    def action_for(self, policy: Policy) -> Array:
        """The actions that carry out a policy's decisions, with a row for each copy."""
        return self.core.actions_for(policy)

    def reset(self) -> Floats:
        """Start a new episode in every copy, with any seed and options that were set."""
        if len(self._options) != self.num_envs:
            raise InputError(f"Give set_options one dict, or a list of {self.num_envs}.")
        starts = [
            start_state(self.core.system, 1, each, self.core.on_grid) for each in self._options
        ]
        self.core.start_from(State(*map(np.concatenate, zip(*starts, strict=True))))
        self.episodes.restart(slice(None))
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self.core.begin(slice(None), self._rng)
        self.reset_infos = self._blank_infos()
        self._reset_seeds()
        self._reset_options()
        return self.core.stepper.observe()

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Run one period of every copy, and reset those whose episodes end."""
        core = self.core
        observations, rewards, costs = core.step(self._actions, self._rng)
        infos = self._cost_infos(costs)
        ended = np.zeros(self.num_envs, dtype=np.bool_)
        if ends := self.episodes.count_step():
            terminated, truncated = ends
            ended = terminated | truncated
            for row in np.flatnonzero(ended):
                infos[row]["terminal_observation"] = observations[row]
                infos[row]["TimeLimit.truncated"] = not terminated[row]
            core.renew(ended, self._rng)
            self.episodes.restart(ended)
            observations = core.stepper.observe()
        return observations, rewards.astype(np.float32), ended, infos

    def _blank_infos(self) -> list[dict[str, Any]]:
        no_costs = self.core.no_costs
        if by_unit := self.core.unit_info():
            rows = zip(*by_unit.values(), strict=True)
            return [no_costs | dict(zip(by_unit, row, strict=True)) for row in rows]
        return [no_costs.copy() for _ in range(self.num_envs)]

    def _cost_infos(self, costs: Floats) -> list[dict[str, Any]]:
        # Most terms are zero, and copying a dict is far quicker than building one.
        infos = self._blank_infos()
        for name, column in self.core.term_columns.items():
            (rows,) = costs[:, column].nonzero()
            for row, cost in zip(rows.tolist(), costs[rows, column].tolist(), strict=True):
                infos[row][name] = cost
        return infos

    def get_images(self) -> Sequence[Any]:
        """Each copy as `render_mode` shows it."""
        return self.env_method("render")

    def close(self) -> None:
        """Do nothing, since there is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute, once for each copy, since they all share it."""
        value = getattr(self, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse, since the copies share one frozen problem."""
        raise InputError(
            f"Cannot set {attr_name}: the copies share one frozen problem. Build a new SB3VecEnv."
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call `action_masks`, `action_for` or `render`, with a result for each copy."""
        rows = self._get_indices(indices)
        if method_name == "render":
            return [self.core.render(row) for row in rows]
        if method_name not in ("action_masks", "action_for"):
            raise AttributeError(
                f"The copies have no method {method_name}. Use action_masks, action_for or render."
            )
        results = getattr(self, method_name)(*args, **kwargs)
        return [results[row] for row in rows]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each copy, since none has wrappers of its own."""
        return [False for _ in self._get_indices(indices)]
