"""The Gymnasium environments, single and vector."""

from cbmp_gym._envs.core import EnvCore, Episodes
from cbmp_gym._envs.registry import EPISODE_STEPS, register_environments
from cbmp_gym._envs.resets import start_state
from cbmp_gym._envs.single import MaintenanceEnv
from cbmp_gym._envs.vector import MaintenanceVectorEnv
