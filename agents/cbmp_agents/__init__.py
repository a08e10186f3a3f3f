"""Baseline policies and learning agents."""

from cbmp_agents._agent import Agent
from cbmp_agents._baselines import baseline, baseline_names
from cbmp_agents._baselines._theory import DeterministicTheory
from cbmp_agents._outside import as_policy, evaluate_agent
from cbmp_agents._settings import AGENTS
from cbmp_agents._train import train
from cbmp_gym import __version__ as __version__

__all__ = [
    "AGENTS",
    "Agent",
    "DeterministicTheory",
    "as_policy",
    "baseline",
    "baseline_names",
    "evaluate_agent",
    "train",
]
