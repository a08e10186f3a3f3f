"""Optimal policies, the exact cost of any policy, and lower bounds for large fleets."""

from cbmp_exact._bounds import lower_bound
from cbmp_exact._errors import ConvergenceError, TooLargeError
from cbmp_exact._evaluate import evaluate
from cbmp_exact._evaluation import Evaluation
from cbmp_exact._explain import Explanation, explain
from cbmp_exact._solution import Solution
from cbmp_exact._solve import solve
from cbmp_exact._statistics import Statistics, statistics
from cbmp_gym import __version__ as __version__

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "Explanation",
    "Solution",
    "Statistics",
    "TooLargeError",
    "evaluate",
    "explain",
    "lower_bound",
    "solve",
    "statistics",
]
