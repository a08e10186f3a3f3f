"""The PettingZoo environment. Importing this folder needs the `pettingzoo` extra."""

from .env import MultiAgentEnv
