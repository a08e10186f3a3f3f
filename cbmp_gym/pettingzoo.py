"""A PettingZoo environment with one agent for each unit. It needs the `pettingzoo` extra."""

from typing import TYPE_CHECKING, Any

from cbmp_gym._models import Problem
from cbmp_gym._utils import require_extra

if TYPE_CHECKING:
    from cbmp_gym._multi_agent import MultiAgentEnv

__all__ = ["parallel_env"]


def parallel_env(problem: Problem | str, **keywords: Any) -> "MultiAgentEnv":
    """A `pettingzoo.ParallelEnv` for a problem or its name, with the keywords of `gym.make`.

    Examples:
        >>> env = cbmp_gym.pettingzoo.parallel_env("load-sharing", units=3)
        >>> list(env.reset(seed=0)[0])
        ['unit_0', 'unit_1', 'unit_2']
    """
    require_extra("pettingzoo", "parallel_env", "pettingzoo")
    from cbmp_gym._multi_agent import MultiAgentEnv

    return MultiAgentEnv(problem, **keywords)
