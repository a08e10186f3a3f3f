"""A vector environment and a callback for Stable-Baselines3. Importing this loads torch."""

from .callback import GapCallback
from .vec_env import SB3VecEnv
