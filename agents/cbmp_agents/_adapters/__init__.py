"""Users' own agents and wrapped environments, made fit for evaluation."""

from .outside import as_policy, evaluate_agent
from .outside_policy import OutsidePolicy, problem_of
