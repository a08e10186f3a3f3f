"""The PettingZoo environment. Importing this folder needs the `pettingzoo` extra."""

from cbmp_gym._multi_agent.env import MultiAgentEnv
