"""Baseline policies and learning agents."""

from cbmp_agents._adapters import as_policy, evaluate_agent
from cbmp_agents._baselines import DeterministicTheory, baseline, baseline_names
from cbmp_agents._trained import AGENTS, Agent
from cbmp_agents._training import train
from cbmp_agents._truth import GroundTruth, RecordRegret, ground_truth
from cbmp_gym import __version__ as __version__

__all__ = [
    "AGENTS",
    "Agent",
    "DeterministicTheory",
    "GroundTruth",
    "RecordRegret",
    "as_policy",
    "baseline",
    "baseline_names",
    "evaluate_agent",
    "ground_truth",
    "train",
]
