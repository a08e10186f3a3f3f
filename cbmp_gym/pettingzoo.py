"""A PettingZoo environment with one agent for each unit. It needs the `pettingzoo` extra."""

from typing import TYPE_CHECKING, Any

from cbmp_gym._installation import require_extra
from cbmp_gym._problems import Problem

if TYPE_CHECKING:
    from cbmp_gym._multi_agent_env import MultiAgentEnv

__all__ = ["parallel_env"]


def parallel_env(problem: Problem | str, **keywords: Any) -> "MultiAgentEnv":
    """A `pettingzoo.ParallelEnv` for a problem or its name, with the keywords of `gym.make`."""
    require_extra("pettingzoo", "parallel_env", "pettingzoo")
    from cbmp_gym._multi_agent_env import MultiAgentEnv

    return MultiAgentEnv(problem, **keywords)
