"""Users' own agents and wrapped environments, made fit for evaluation."""

from .discounts import with_discount
from .evaluation import as_policy, evaluate_agent
from .generators import Generators
from .policy import AgentPolicy, problem_of
from .user_env import UserEnv
