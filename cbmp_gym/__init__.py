"""Condition-based maintenance and production: problems, environments and simulation."""

from cbmp_gym import pettingzoo
from cbmp_gym._envs import register_environments
from cbmp_gym._models import Problem, Repair, Unit, problem, to_tables
from cbmp_gym._simulation import Estimate, simulate
from cbmp_gym._system import Decisions, Policy, States
from cbmp_gym._utils import PACKAGE_VERSION, GridWarning, InputError

__all__ = [
    "Decisions",
    "Estimate",
    "GridWarning",
    "InputError",
    "Policy",
    "Problem",
    "Repair",
    "States",
    "Unit",
    "pettingzoo",
    "problem",
    "simulate",
    "to_tables",
]
__version__ = PACKAGE_VERSION

register_environments()
