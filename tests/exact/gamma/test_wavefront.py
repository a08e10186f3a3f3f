"""A sweep on several threads gives the digits of one, and is given up where it is slower."""

from contextlib import nullcontext

import numpy as np
import pytest

from cbmp_exact._evaluation import exact_cost
from cbmp_exact._gamma import wavefront
from cbmp_exact._solver.methods import method_for
from cbmp_exact._utils import resources
from cbmp_gym import Decisions, problem


@pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
@pytest.mark.parametrize("threads", [2, 3, 10])
@pytest.mark.parametrize(
    "changes",
    [
        {"levels": 30, "planning_time": 2},
        {"levels": 12, "capacity": [1, 0.6, 0.6], "planning_time": 0},
        {"levels": 12, "capacity": [1, 1, 1.5]},
        {"units": 4, "levels": 10, "rate_steps": 4},
    ],
)
def test_threads_change_no_digit_of_a_sweep(changes, threads, monkeypatch):
    monkeypatch.setattr(resources, "thread_count", lambda: threads)
    model = method_for(problem("load-sharing", **{"units": 3} | changes).system).model()
    chain = model.improve(model.guess()).chain()
    values, results = np.random.default_rng(0).normal(size=model.states), []
    for count in (1, threads):
        monkeypatch.setattr(wavefront.Pace, "turn", lambda _, count=count: nullcontext(count))
        results.append((chain.sweep(values, chain.cost), chain.step(values)))
    np.testing.assert_array_equal(*results)


@pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
def test_threads_change_no_digit_of_direct_sums(monkeypatch):
    def uneven(states):
        rates = 0.8 + 0.2 * np.sin(states.wear @ np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]]))
        return Decisions(rates, states.wear.max(axis=1) > 60, states.wear > 40)

    monkeypatch.setattr(resources, "thread_count", lambda: 3)
    instance, costs = problem("load-sharing", units=3, levels=8), []
    for count in (1, 3):
        monkeypatch.setattr(wavefront.Pace, "turn", lambda _, count=count: nullcontext(count))
        costs.append(exact_cost(instance.system, uneven))
    assert costs[0] == costs[1]


def test_threads_are_given_up_after_two_slow_sweeps_in_a_row(monkeypatch):
    monkeypatch.setattr(wavefront, "thread_count", lambda: 4)
    pace, used = wavefront.Pace(4), []
    for seconds in (1.0, 0.3, 2.0, 0.3, 2.0, 2.0, 1.0, 1.0):
        monkeypatch.setattr(wavefront, "stopwatch", lambda s=seconds: nullcontext(lambda: s))
        with pace.turn() as threads:
            used.append(threads)
    assert used == [1, 4, 4, 4, 4, 4, 1, 1]
