"""Optimal policies, the exact cost of any policy, and lower bounds for large fleets."""

from cbmp_exact._bounds import lower_bound
from cbmp_exact._evaluation import (
    Evaluation,
    Explanation,
    Statistics,
    evaluate,
    explain,
    statistics,
)
from cbmp_exact._frontier import Frontier, FrontierPoint, frontier
from cbmp_exact._solver import Matrices, Solution, solve, to_matrices
from cbmp_exact._utils import ConvergenceError, TooLargeError
from cbmp_gym import __version__ as __version__

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "Explanation",
    "Frontier",
    "FrontierPoint",
    "Matrices",
    "Solution",
    "Statistics",
    "TooLargeError",
    "evaluate",
    "explain",
    "frontier",
    "lower_bound",
    "solve",
    "statistics",
    "to_matrices",
]
