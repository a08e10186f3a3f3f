"""For your own Stable-Baselines3 training. Importing this module needs the `agents` extra."""

from cbmp_gym._utils import require_extra

require_extra("agents", "Training", "torch", "stable_baselines3", "sb3_contrib")

from cbmp_agents._sb3 import GapCallback, SB3VecEnv, SetPolicy  # noqa: E402

__all__ = ["GapCallback", "SB3VecEnv", "SetPolicy"]
