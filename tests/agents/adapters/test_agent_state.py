"""Wherever an agent keeps its state, each run starts from it, and it is left as it was."""

import copy
import functools
import importlib
import itertools
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest

import brute_force
from cbmp_agents import evaluate_agent
from cbmp_gym import Decisions, InputError, problem

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
DATED = {"levels": 20, "rate_steps": 1, "horizon": 8, "full_wear": 20, "wear_sd": 9}
PARALLEL = "cbmp_gym:cbmp/Parallel-v0"
COUNTING = """
calls = 0
history = []

def count():
    global calls
    calls += 1
    return calls

def length():
    return len(history)
"""


@pytest.fixture
def import_from(tmp_path, monkeypatch):
    def load(folder):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "counting.py").write_text(COUNTING, "utf-8")
        monkeypatch.syspath_prepend(tmp_path / folder)
        return importlib.import_module("counting")

    yield load
    sys.modules.pop("counting", None)


class InSlots:
    __slots__ = ("calls", "lock")

    def __init__(self):
        self.calls, self.lock = 0, threading.Lock()

    def __call__(self):
        self.calls += 1
        return self.calls


class InClass:
    calls = 0

    def count(self):
        InClass.calls += 1
        return InClass.calls


def shared_with_a_helper(module):
    """A copy of this would append to a list of its own, and read the length of the original."""
    history, length = module.history, module.length
    return lambda: history.append(0) or length()


@pytest.mark.parametrize(
    "counter",
    [
        lambda _: InSlots(),
        lambda _: InClass().count,
        lambda _: functools.partial(lambda log: log.append(0) or len(log), []),
        lambda module: module.count,
        lambda module: lambda: module.count(),
        shared_with_a_helper,
    ],
)
def test_memory_is_restored_wherever_it_is_kept(counter, import_from):
    count = counter(import_from("project"))
    env = gym.make("cbmp_gym:cbmp/SingleUnit-v0", **DATED)
    result = evaluate_agent(lambda _: int(count() <= 3), env, steps=2000)
    expected = brute_force.policy_cost(env.unwrapped.problem, lambda s: Decisions(s.age < 3))
    assert result.cost == pytest.approx(expected, abs=np.ptp(result.interval))
    assert np.ptp(result.interval) < 0.1 * expected
    assert count() == 1


def test_memory_that_no_question_reveals_gets_no_exact_cost(import_from):
    for count in (import_from("project").count, itertools.count().__next__):
        with pytest.raises(InputError, match="may have memory"):
            evaluate_agent(
                lambda seen, count=count: (seen[:2] > 0.5) | (count() > 10**7),
                gym.make(PARALLEL),
                method="exact",
            )


def test_a_library_in_another_environments_folder_is_left_alone(import_from):
    library = import_from("site-packages")

    class Unreadable:
        __bases__ = 3

        def __getattribute__(self, name):
            raise TypeError(name)

    unreadable = Unreadable()

    def agent(seen, held=unreadable):
        return (seen[:2] > 0.5) & (library.count() > 0)

    assert evaluate_agent(agent, gym.make(PARALLEL)).method == "exact"
    assert library.calls > 0


def test_an_agent_may_plan_in_a_copy_of_its_environment_unless_wear_is_hidden():
    def planner(env):
        return lambda _: copy.deepcopy(env.unwrapped).state.wear[0] > 2

    env, hidden = gym.make(PARALLEL), gym.make("cbmp/Inspected-v0", units=2)
    result = evaluate_agent(planner(env), env, steps=1)
    expected = brute_force.policy_cost(
        problem("parallel"), lambda s: Decisions(maintain=s.wear > 2)
    )
    assert "reads the state" in result.note
    assert result.interval[0] < expected < result.interval[1]
    with pytest.raises(InputError, match="hides the wear"):
        evaluate_agent(planner(hidden), hidden)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_agent_that_reads_from_workers_is_refused():
    env = gym.make_vec(PARALLEL, 2, vectorization_mode="async")
    with pytest.raises(InputError, match="worker processes"):
        evaluate_agent(lambda _: env.get_attr("state")[0].wear[0] > 2, env)
    assert len(env.get_attr("state")) == 2
    env.close()
