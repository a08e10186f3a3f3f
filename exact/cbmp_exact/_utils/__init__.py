"""Vector instructions, threads, memory, errors and supported digits."""

from cbmp_gym._utils import helper, keep_rolled
from .digits import estimated_percent, exact_percent, known, outwards, place_of, to_place
from .errors import ConvergenceError, NotTabularError, TooLargeError
from .resources import (
    AUTOMATIC_SECONDS,
    WORTH_ANNOUNCING,
    available_memory,
    require_memory,
    rough_duration,
    run_tasks,
    stopwatch,
    thread_count,
    threads_for,
)
from .simd import (
    LANES,
    add,
    add_scaled,
    aligned_zeros,
    any_below,
    at,
    dot,
    fma,
    lesser,
    load,
    lowest,
    splat,
    store,
    subtract,
    times,
    total,
)
