"""The Gymnasium environments, single and vector."""

from .core import EnvCore
from .episodes import Episodes
from .recorder import Recorder, StateChangedError, Trajectory
from .registry import EPISODE_STEPS, episode_steps, register_environments
from .resets import start_state
from .single import MaintenanceEnv
from .vector import MaintenanceVectorEnv
