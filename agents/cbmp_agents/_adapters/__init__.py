"""Users' own agents and wrapped environments, made fit for evaluation."""

from .evaluation import as_policy, evaluate_agent
from .generators import Generators
from .policy import AgentPolicy, problem_of
