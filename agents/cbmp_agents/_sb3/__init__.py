"""A vector environment and a callback for Stable-Baselines3. Importing this loads torch."""

from cbmp_agents._sb3.callback import GapCallback
from cbmp_agents._sb3.vec_env import SB3VecEnv
