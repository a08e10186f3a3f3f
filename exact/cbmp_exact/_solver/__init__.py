"""Choosing a method, solving, and keeping solutions."""

from cbmp_exact._solver.cache import SOLVER_VERSION
from cbmp_exact._solver.cache_size import LIMIT_VARIABLE, cache_folder, entries, limit_bytes
from cbmp_exact._solver.methods import (
    AUTOMATIC_SECONDS,
    available_memory,
    chain_bytes,
    memory_estimate,
    require_memory,
    seconds_estimate,
    state_count,
)
from cbmp_exact._solver.solution import Solution
from cbmp_exact._solver.solving import (
    TOLERANCE,
    _solve_average,
    _Stopping,
    optimum_within_reach,
    solve,
    solve_maintenance,
)
