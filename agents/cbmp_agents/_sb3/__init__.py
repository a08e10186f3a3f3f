"""A vector environment and a callback for Stable-Baselines3. Importing this loads torch."""

from .callback import GapCallback
from .set_network import SetNetwork
from .set_policy import SetPolicy
from .vec_env import SB3VecEnv
