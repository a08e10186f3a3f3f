"""Condition-based maintenance and production: problems, environments and simulation."""

from cbmp_gym import _installation, _registry, pettingzoo
from cbmp_gym._errors import GridWarning, InputError
from cbmp_gym._estimate import Estimate
from cbmp_gym._policy import Decisions, Policy, States
from cbmp_gym._problems import Problem, problem
from cbmp_gym._simulate import simulate

__all__ = [
    "Decisions",
    "Estimate",
    "GridWarning",
    "InputError",
    "Policy",
    "Problem",
    "States",
    "pettingzoo",
    "problem",
    "simulate",
]
__version__ = _installation.VERSION

_registry.register_environments()
