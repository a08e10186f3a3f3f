"""Choosing a method, solving, and keeping solutions."""

from .cache import by_this_code, cache_key, read_entry, write_entry
from .cache_size import LIMIT_VARIABLE, cache_folder, entries, limit_bytes
from .hidden import revealed
from .matrices import Matrices, to_matrices
from .methods import MoveWear, greedy_chain, method_for
from .optimum import Optimum, solve_system
from .solution import Solution, read_plan
from .solving import best_known, optimum_within_reach, solve, solve_maintenance
from .storage import Stored, read_stored, write_stored
