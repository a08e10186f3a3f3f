"""The parameters of `inspected`, and `reading_sd`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings

import strategies_hidden
from cbmp_gym import InputError, problem
from cbmp_gym._models.catalogue import ENV_IDS
from cbmp_gym._models.scenario import write_scenario

EYE = np.eye(3).tolist()
GAMMA = ["single-unit", "cbmp", "load-sharing", "load-sharing-redundant"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount": 1}, "discount cannot be 1"),
        ({"discount": -0.1}, "discount cannot be -0.1"),
        ({"discount": np.nan}, "discount.*finite"),
        ({"units": 1}, r"required \(2\) exceeds units \(1\)"),
        ({"start": [0.5, 0.4, 0]}, "start.*sum to 0.9"),
        ({"start": [1, 0]}, "start has 2.*Give 3"),
        ({"start": [1.2, -0.2, 0]}, r"start\[1\] cannot be -0.2"),
        ({"start": [[1, 0, 0]] * 3}, "start has 3.*4 unit"),
        ({"start": 1}, "start.*Give a list"),
        ({"repair_success": [1, 1, 2, 1]}, r"repair_success\[2\] is 2"),
        ({"repair_success": -1}, "repair_success cannot be -1"),
        ({"inspection_cost": [1, 2]}, "inspection_cost has 2.*4 unit"),
        ({"replacement_cost": np.inf}, "replacement_cost.*finite"),
        ({"wear_matrix": [[1]]}, "wear_matrix has one row"),
        ({"wear_matrix": None}, "wear_matrix.*Give a matrix"),
        ({"wear_matrix": [[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]]}, "Row 1 of wear_matrix.*fall"),
        ({"wear_matrix": [[0.5, 0.4, 0], *EYE[1:]]}, "Row 0 of wear_matrix sums to 0.9"),
        ({"wear_matrix": [EYE] * 3 + [[[1, 0], [0, 1]]]}, r"wear_matrix\[3\].*same levels"),
        ({"wear_matrix": [[0.5, 0.5], [0, 1]]}, "reading_matrix.*each row of wear_matrix"),
        ({"reading_matrix": [[], [], []]}, "reading_matrix.*at least one"),
        ({"reading_matrix": [[1, 0], [0, 1], [1]]}, "Row 2 of reading_matrix has 1"),
        ({"reading_matrix": [[1, 0], [0, 1], [0.5, 0.6]]}, "Row 2 of reading_matrix sums to 1.1"),
        ({"reading_matrix": [EYE] * 3 + [[[1, 0]] * 3]}, r"reading_matrix\[3\] has 2.*Give 3"),
        ({"reading_sd": 1}, "Did you mean 'reading_matrix'"),
        ({"preventive_cost": 1}, "Did you mean 'replacement_cost'"),
    ],
)
def test_bad_parameters_of_inspected(changes, message):
    with pytest.raises(InputError, match=message):
        problem("inspected", **changes)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        *[(name, -1, "reading_sd cannot be -1") for name in GAMMA],
        ("cbmp", np.inf, "reading_sd.*finite"),
        ("cbmp", [1, 2], "reading_sd.*number"),
        ("load-sharing", [1, 2, 3], "reading_sd has 3.*2 unit"),
        ("parallel", 1, "Unknown parameter 'reading_sd'"),
    ],
)
def test_a_bad_reading_sd(name, value, message):
    with pytest.raises(InputError, match=message):
        problem(name, reading_sd=value)


@pytest.mark.parametrize("name", GAMMA)
def test_no_noise_is_the_papers_model(name):
    assert problem(name, reading_sd=0).system == problem(name).system
    assert problem(name, reading_sd=0).parameters == problem(name).parameters
    assert problem(name, reading_sd=1).system != problem(name).system


def test_the_four_kinds_repeat_as_units_are_added():
    four, six = problem("inspected").parameters, problem("inspected").replace(units=6).parameters
    of_a_kind = "replacement_cost", "inspection_cost", "repair_success"
    for name in (*of_a_kind, "wear_matrix", "reading_matrix"):
        assert six[name] == four[name] + four[name][:2]
    assert [four[name][1] for name in of_a_kind] == [30, 3, 0.9]
    assert four["reading_matrix"][1] == [[0.85, 0.15, 0], [0.075, 0.85, 0.075], [0, 0.1, 0.9]]


def test_one_value_serves_all_units_and_arrays_serve_as_lists():
    shared = {"replacement_cost": 9, "inspection_cost": 1, "repair_success": 0.5}
    shared |= {"start": [0, 1, 0], "wear_matrix": EYE, "reading_matrix": EYE}
    # With three units and three levels, only its depth tells whose a list is.
    each = {name: np.array([value] * 3) for name, value in shared.items()}
    systems = [problem("inspected", units=3, **given).system for given in (shared, each)]
    assert systems[0] == systems[1]


@settings(max_examples=30)
@given(strategies_hidden.hidden_problems())
def test_scenarios_specs_and_pickles_round_trip(tmp_path_factory, hidden):
    path = tmp_path_factory.mktemp("scenario") / "hidden.toml"
    given = {name: value for name, value in hidden.parameters.items() if value is not None}
    write_scenario(path, hidden.name, {"Ours": given}, "")
    env = gym.make(ENV_IDS[hidden.name], problem=hidden, observation="belief")
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    for copy in (problem(path), twin.unwrapped.problem, pickle.loads(pickle.dumps(hidden))):
        assert copy.parameters == hidden.parameters
        assert copy.system == hidden.system
    assert twin.reset(seed=0)[0].tolist() == env.reset(seed=0)[0].tolist()
