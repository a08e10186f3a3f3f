"""The PettingZoo environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from cbmp_gym._engine import ACTION_KINDS, observation_size, observation_space
from cbmp_gym._envs import Episodes, MaintenanceEnv, episode_steps
from cbmp_gym._models import Problem
from cbmp_gym._utils import Floats, require_choice
from .unit_actions import UnitActions

Infos = dict[str, dict[str, Any]]


class MultiAgentEnv(ParallelEnv):  # type: ignore[misc]  # PettingZoo ships no types.
    """The Gymnasium environment, with an agent for each unit. docs/environments.md is the manual.

    Agents: `unit_0`, `unit_1`, ... A failed unit's agent stays, and all end together.
    Observation: the Gymnasium one, with the units rotated so that the agent's own comes first. If
        the units are unlike, a flag for each unit follows, which marks the agent's own.
    Action: [schedule, maintain, rate] for its unit, less what the problem lacks. A visit is
        scheduled if any agent asks for one. In `inspected` it is 0, 1 or 2, as for Gymnasium.
    Reward: minus the whole system's cost, the same for all. Each `info` has the cost terms.
    Keywords and reset options: those of the Gymnasium environment.
    """

    metadata = MaintenanceEnv.metadata | {"name": "cbmp_v0", "is_parallelizable": True}

    def __init__(
        self,
        problem: Problem | str,
        *,
        actions: str = "discrete",
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        require_choice("actions", actions, ACTION_KINDS)
        # Only each unit's part is flat: the whole could have too many actions.
        flat = actions == "flat"
        self._env = env = MaintenanceEnv(
            problem, actions="discrete" if flat else actions, **keywords
        )
        self.core, self.problem, self.render_mode = env.core, env.problem, env.render_mode
        if max_episode_steps is None:
            max_episode_steps = episode_steps(type(env.problem))
        self.episodes = Episodes(env.core.stepper, max_episode_steps)
        self.unit_actions = UnitActions(env.core.encoding.layout, flat)
        self.possible_agents = [f"unit_{unit}" for unit in range(self.problem.units)]
        self.agents: list[str] = []
        self.state_space = observation_space(env.core.system, observation_size(env.core.system))
        whole = self.core.encoding.observation_space
        size = self.view(whole.low, 0).shape
        seen = spaces.Box(float(whole.low.min()), float(whole.high.max()), size, np.float32)
        self.observation_spaces = dict.fromkeys(self.possible_agents, seen)
        self.action_spaces = {
            agent: self.unit_actions.space(unit) for unit, agent in enumerate(self.possible_agents)
        }

    def observation_space(self, agent: str) -> spaces.Space[Floats]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], Infos]:
        if isinstance(options, Mapping):
            # PettingZoo's API test passes this key to every environment. Other unknown ones raise.
            options = {name: value for name, value in options.items() if name != "options"}
        observation, info = self._env.reset(seed=seed, options=options)
        self.episodes.restart(slice(None))
        self.agents = list(self.possible_agents)
        return self._views(observation), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        joint = self.unit_actions.join(agents, actions)[0]
        observation, reward, terminated, _, info = self._env.step(joint)
        ends = self.episodes.count_step()
        truncated = ends is not None and bool(ends[1][0])
        if terminated or truncated:
            self.agents = []
        return (
            self._views(observation),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def state(self) -> Floats:
        """The Gymnasium environment's observation as it is with no wear hidden, for a critic."""
        return self.core.observe_truth()[0]

    def render(self) -> Any:
        return self._env.render()

    def _views(self, observation: Floats) -> dict[str, Floats]:
        return {
            name: self.view(observation, unit) for unit, name in enumerate(self.possible_agents)
        }

    def view(self, observations: Floats, unit: int) -> Floats:
        """What one unit's agent sees of the Gymnasium observations (..., size)."""
        units = self.problem.units
        parts = [observations.take(self.core.encoding.observer.order_from(unit), axis=-1)]
        if self.core.system.pattern:
            parts.append(np.zeros((*observations.shape[:-1], units), observations.dtype))
            parts[-1][..., unit] = 1
        return np.concatenate(parts, axis=-1)
