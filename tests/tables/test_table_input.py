"""How tables are given, and what a bad one is told."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import sparse

from brute_force_tables import station
from cbmp_exact import TooLargeError, lower_bound, solve
from cbmp_gym import InputError, Repair, Unit, problem, simulate, to_tables

MOVES = [[0.9, 0.1], [0, 1]]


def machine(**changes):
    kind = {"name": "press", "transitions": MOVES, "repairs": [{"cost": 4}]} | changes
    return problem("custom", kinds=[{"transitions": [[1]]}, kind])


def test_records_dicts_arrays_and_sparse_matrices_are_one_problem():
    repair = Repair(cost=np.float32(4))
    for moves in (np.array(MOVES), sparse.csr_array(MOVES), tuple(map(tuple, MOVES))):
        kinds = [Unit(transitions=[[1.0]]), Unit(name="press", transitions=moves, repairs=[repair])]
        assert problem("custom", kinds=kinds) == machine()
        assert hash(problem("custom", kinds=kinds)) == hash(machine())
    assert machine(running_cost=1) != machine()


def test_a_problem_is_frozen_and_passes_through_json_pickle_and_specs():
    moves = np.array(MOVES)
    own = machine(transitions=moves)
    moves[0] = 0.5
    assert own == machine()
    with pytest.raises(ValueError, match="read-only"):
        own.kinds[1].transitions[0, 0] = 0
    plant = problem("custom", **station())
    assert problem("custom", **json.loads(json.dumps(plant.parameters))) == plant
    assert pickle.loads(pickle.dumps(plant)) == plant.replace(crew=2).replace(crew=1) == plant
    for keywords in ({"problem": plant}, station() | {"kinds": plant.kinds}):
        spec = gym.make("cbmp/Custom-v0", **keywords).spec.to_json()
        assert gym.make(EnvSpec.from_json(spec)).unwrapped.problem == plant
    assert (plant.units, plant.cost_terms[:4]) == (3, ("setup", "service", "rebuild", "running"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [[0.9, 0.2], [0, 1]]}, r"transitions\[0\] sums to 1.1"),
        ({"transitions": [MOVES, [[1, 0], [0, 0]]]}, r"transitions\[1\]\[1\] sums to 0"),
        ({"transitions": [[1.1, -0.1], [0, 1]]}, r"transitions\[0\]\[1\] cannot be -0.1"),
        ({"transitions": [[np.nan, 1], [0, 1]]}, r"transitions\[0\]\[0\] cannot be nan"),
        ({"transitions": [[1, 0], [1]]}, r"transitions\[1\] has 1 entries"),
        ({"transitions": [[1, 0], [0, "1"]]}, r"transitions\[1\]\[1\] cannot be '1'"),
        ({"transitions": [[1, 0], [0, None]]}, r"transitions\[1\]\[1\] cannot be None"),
        ({"transitions": [[1, 0, 0], [0, 1, 0]]}, r"transitions has shape \(2, 3\)"),
        ({"transitions": []}, r"transitions has shape \(0,\)"),
        ({"transitions": 1}, r"transitions has shape \(\)"),
        ({"output": [1, 1, 0]}, r"output has shape \(3,\).*\(2,\) or shape \(1, 2\)"),
        ({"output": [1, -1]}, r"output\[1\] cannot be -1"),
        ({"running_cost": [0, np.inf]}, r"running_cost\[1\] cannot be inf"),
        ({"running_cost": True}, "running_cost cannot be True"),
        ({"start": 2}, "start cannot be 2.*from 0 to 1"),
        ({"busy": [0.5]}, r"busy\[0\] cannot be 0.5"),
        ({"busy": [False, True]}, r"busy\[0\] cannot be False"),
        ({"busy": 1}, "busy cannot be 1.*a list"),
        ({"count": 0}, "count cannot be 0"),
        ({"states": ["new"]}, "states cannot be.*2 labels"),
        ({"states": ["new", "new"]}, r"states\[1\] repeats"),
        ({"states": ["new", "a\nb"]}, r"states\[1\] cannot be"),
        ({"features": [0, 1]}, r"features has shape \(2,\).*\(2, 1\)"),
        ({"repairs": {"cost": 1}}, "repairs cannot be.*a list"),
        ({"repairs": [{}]}, r"repairs\[0\] has no cost"),
        ({"repairs": [{"cost": 1, "lead_to": 0}]}, "Did you mean 'leads_to'"),
        ({"repairs": [{"cost": 1, "leads_to": [0, 2]}]}, r"repairs\[0\].leads_to\[1\] cannot be 2"),
        ({"repairs": [{"cost": [1, 2, 3]}]}, r"repairs\[0\].cost has shape \(3,\)"),
        ({"repairs": [{"cost": 1, "allowed": [1]}], "busy": [1]}, "state 1, which is busy"),
        ({"repairs": [{"cost": 1, "name": "setup"}]}, "name cannot be 'setup'"),
        ({"repairs": [{"cost": 1, "name": "fix"}] * 2}, r"repairs\[1\] repeats the name 'fix'"),
    ],
)
def test_a_bad_table_names_the_kind_the_key_and_the_entry(changes, message):
    with pytest.raises(InputError, match=r"^kinds\[1\] \('press'\): .*" + message):
        machine(**changes)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "kinds is missing"),
        ({"kinds": {"transitions": MOVES}}, "Give a list"),
        ({"kinds": [{"transition": MOVES}]}, "Did you mean 'transitions'"),
        ({"kinds": [{"transitions": sparse.eye_array(10**6)}]}, "over 25,000,000 entries"),
        ({"kinds": [{"transitions": [[0.0] * 10**5] * 10**5}]}, "over 25,000,000 entries"),
        ({"kinds": [{"transitions": MOVES, "count": 10**9}]}, "limits are 100,000"),
        ({"kinds": [{"transitions": MOVES}], "planning_time": 0.5}, "whole number of periods"),
        ({"kinds": [{"transitions": MOVES}], "discount": 1}, "discount cannot be 1"),
    ],
)
def test_a_bad_system_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        problem("custom", **parameters)


def test_what_cannot_serve_a_table_or_a_discount_refuses():
    with pytest.raises(InputError, match="load-sharing problem"):
        to_tables(problem("parallel"))
    with pytest.raises(InputError, match="needs the wear to be seen"):
        to_tables(problem("load-sharing", reading_sd=3))
    with pytest.raises(InputError, match="Unknown parameter 'discount'"):
        problem("single-unit", discount=0.9)
    with pytest.raises(TooLargeError, match="discount together with reading_sd"):
        solve(problem("cbmp", reading_sd=3, discount=0.9))
    for instance in (problem("parallel", discount=0.9), machine()):
        with pytest.raises(InputError, match="solve"):
            lower_bound(instance)
    patient = problem("parallel", discount=0.999999)
    with pytest.raises(InputError, match=r"Lower it to 0\.9999"):
        simulate(patient, solve(patient).policy)
    for keyword, value in {
        "rewards": "expected",
        "wear": "continuous",
        "observation": "belief",
    }.items():
        with pytest.raises(InputError, match=keyword):
            gym.make("cbmp/Custom-v0", problem=machine(), **{keyword: value})
