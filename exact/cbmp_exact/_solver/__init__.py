"""Choosing a method, solving, and keeping solutions."""

from cbmp_exact._solver.cache import SOLVER_VERSION
from cbmp_exact._solver.cache_size import LIMIT_VARIABLE, cache_folder, entries, limit_bytes
from cbmp_exact._solver.methods import MoveWear, method_for
from cbmp_exact._solver.optimum import Optimum, solve_system
from cbmp_exact._solver.solution import Solution
from cbmp_exact._solver.solving import optimum_within_reach, solve, solve_maintenance
