"""The estimate of a solve's memory, against what it allocates."""

import tracemalloc

import pytest

from cbmp_exact._solver import method_for
from cbmp_gym import problem


def peak_of_starting(method):
    tracemalloc.start()
    try:
        model = method.model()
        model.improve(method.starting_values(model))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "changes",
    [
        {"rate_steps": 600, "levels": 12},
        {"rate_steps": 1000, "levels": 100},
        {"rate_steps": 400, "levels": 12, "demand": [1, 0.5, 0.7], "surplus_bonus": 1},
        {"rate_steps": 60, "levels": 4, "units": 3},
        {"rate_steps": 8, "levels": 2, "units": 5},
    ],
    ids=str,
)
def test_many_choices_of_rates_are_counted(changes):
    method = method_for(problem("load-sharing", **changes).system)
    peak_of_starting(method)  # Compiling takes memory too.
    assert 1 <= method.solve_bytes() / peak_of_starting(method) <= 1.5
