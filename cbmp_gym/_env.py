"""An entry point. Stored environment specs name it, so it never moves."""

from cbmp_gym._envs import MaintenanceEnv

__all__ = ["MaintenanceEnv"]
