"""Users' own agents and wrapped environments, made fit for evaluation."""

from cbmp_agents._adapters.outside import as_policy, evaluate_agent
from cbmp_agents._adapters.outside_policy import OutsidePolicy
