"""The parameters of plants: their forms, their defaults and their refusals."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from cbmp_gym import InputError, States, problem
from cbmp_gym._models import write_scenario

STEP = [[0.5, 0.5], [0, 1]]
NAN = float("nan")


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("load-sharing", {"full_wear": [4, 5, 6]}, "full_wear has 3 value.*2 unit.*set units=3"),
        ("load-sharing", {"capacity": [1]}, "capacity has 1 value"),
        ("load-sharing", {"capacity": []}, "at least one value"),
        ("load-sharing", {"wear_sd": [1, -2]}, r"wear_sd\[1\] cannot be -2"),
        ("load-sharing", {"wear_sd": [1, NAN]}, r"wear_sd\[1\] cannot be nan"),
        ("load-sharing", {"wear_sd": [1, True]}, r"wear_sd\[1\].*not true or false"),
        ("load-sharing", {"wear_sd": [[1], [2]]}, r"wear_sd\[0\].*Give a number"),
        ("load-sharing", {"idle_wear": [1, 9]}, r"idle_wear\[1\] \(9\) exceeds full_wear \(5\)"),
        ("load-sharing", {"capacity": [1, 0.5], "target": 1.6}, "at most 1.5"),
        ("load-sharing", {"crew": 0}, "crew cannot be 0"),
        ("load-sharing", {"wear_curve": [1, 0]}, r"wear_curve\[1\] cannot be 0"),
        ("load-sharing", {"wear_curve": 2}, "list of positive multipliers"),
        ("load-sharing", {"wear_curve": [1, [1, 2]]}, r"wear_curve\[1\] is not nested as"),
        ("load-sharing", {"units": 2000, "capacity": np.linspace(1, 2, 2000)}, "limit is 1,000"),
        ("cbmp", {"wear_curve": [[1, 2]]}, "give a unit one list"),
        ("cbmp", {"full_wear": [1, 2]}, "full_wear cannot be"),
        ("cbmp", {"demand": 2}, "list of multipliers"),
        ("cbmp", {"demand": [1] * 1001}, "at most 1,000"),
        ("cbmp", {"demand_transitions": STEP}, "demand_transitions has 2 row.*needs 1"),
        ("cbmp", {"demand": [1, 2], "demand_transitions": STEP}, "row 1 never leads to row 0"),
        ("cbmp", {"demand": [1, 2], "demand_transitions": np.eye(2)}, "row 0 never leads to row 1"),
        ("cbmp", {"demand": [1, 2], "demand_transitions": [[0, 1], [1, 1]]}, "Row 1 .* sums to 2"),
        ("cbmp", {"wear_matrix": STEP}, "one matrix for each rate step"),
        ("cbmp", {"wear_matrix": [STEP] * 3}, "has 3 matrices.*set rate_steps=2"),
        ("cbmp", {"wear_matrix": [STEP] * 2, "rate_steps": 1}, r"matrix\[0\] has 2.*set levels=1"),
        ("cbmp", {"wear_matrix": np.zeros((3, 2000, 2000))}, "over 5,000,000 entries"),
        ("parallel", {"wear_matrix": STEP}, "set failure_level=1"),
        ("parallel", {"wear_matrix": STEP, "wear_rate": 0.7}, "wear_rate cannot be set too"),
        ("parallel", {"wear_matrix": [[1], [0, 1]], "failure_level": 1}, "Row 0 .* has 1 entries"),
        (
            "parallel",
            {"wear_matrix": [STEP, [[0.5, 0.4], [0, 1]]], "failure_level": 1},
            r"Row 0 of wear_matrix\[1\] sums to 0.9",
        ),
        (
            "parallel",
            {"wear_matrix": [[0.5, 0.5], [0.1, 0.9]], "failure_level": 1},
            "Row 1 of wear_matrix has wear fall to level 0",
        ),
        (
            "parallel",
            {"wear_matrix": [[0.5, 0, 0.5], [0, 1, 0], [0, 0, 1]], "failure_level": 2},
            "Row 1 of wear_matrix lets a unit work for ever",
        ),
        ("parallel", {"wear_rate": [0.5, 3], "trials": 2}, r"wear_rate\[1\] \(3\) exceeds"),
    ],
)
def test_a_bad_plant_gets_one_message(name, changes, message):
    with pytest.raises(InputError, match=message):
        problem(name, **changes)


def test_a_list_that_holds_itself_is_refused():
    endless = []
    endless.append(endless)
    with pytest.raises(InputError, match="nested too deeply"):
        problem("load-sharing", capacity=endless)


def test_the_default_target_is_a_share_of_the_capacity():
    assert problem("load-sharing", capacity=[1, 0.5]).target == 1.2
    assert problem("load-sharing-redundant", units=3, capacity=2e-12).target == 3e-12
    assert problem("load-sharing").replace(capacity=[3, 2]).target == 4
    assert problem("load-sharing", target=3, demand=[1, 0.5]).target == 3


def test_defaults_spelt_out_are_the_papers_model():
    spelt = problem("load-sharing", full_wear=[5, 5], crew=2, wear_curve=[1, 1, 1], demand=[1])
    assert spelt.system == problem("load-sharing").system
    assert (
        not {"crew", "demand", "capacity"} & problem("load-sharing", demand=[1]).parameters.keys()
    )
    doubled = problem("load-sharing", idle_wear=1, full_wear=10, wear_sd=12)
    assert problem("load-sharing", wear_curve=[2, 2]).system == doubled.system


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("load-sharing", {"capacity": np.array([1, 0.5]), "wear_curve": [[1, 2], (3, 1, 2)]}),
        ("cbmp", {"wear_matrix": np.array([STEP, STEP], np.float32), "levels": 1, "rate_steps": 1}),
        ("parallel", {"wear_matrix": [STEP, STEP], "failure_level": 1, "crew": np.int64(1)}),
    ],
)
def test_a_plant_survives_json_a_scenario_and_a_spec(name, changes, tmp_path):
    plant = problem(name, **changes)
    assert json.loads(json.dumps(plant.parameters)) == plant.parameters
    assert {problem(name, **plant.parameters)} == {plant}
    written = {key: value for key, value in plant.parameters.items() if value is not None}
    write_scenario(tmp_path / "plant.toml", name, {"All": written}, "A plant")
    assert problem(tmp_path / "plant.toml") == plant
    spec = gym.make("cbmp/CBMP-v0", problem=name, **changes).spec
    assert gym.make(type(spec).from_json(spec.to_json())).unwrapped.problem == plant


def test_states_keep_three_fields_and_carry_the_demand_along():
    states = States([[1.0]], [0], [2], demand=[1])
    assert tuple(states) == ([[1.0]], [0], [2])
    assert States(*states).demand is None
    for other in (
        states._replace(age=[3]),
        copy.deepcopy(states),
        pickle.loads(pickle.dumps(states)),
    ):
        assert other.demand == [1]
