import pickle
import warnings

import numpy as np
import pytest

from cbmp_gym import InputError, problem
from cbmp_gym._models.catalogue import PROBLEMS


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("load_sharing", {}, "Did you mean 'load-sharing'"),
        ("cbmp", {"revenu": 1}, "Did you mean 'revenue'"),
        ("cbmp", {"revenue": -1}, "revenue cannot be -1"),
        ("cbmp", {"wear_sd": np.nan}, "wear_sd cannot be nan"),
        ("cbmp", {"corrective_cost": np.inf}, "corrective_cost cannot be inf"),
        ("cbmp", {"levels": 2.5}, "levels cannot be 2.5"),
        ("cbmp", {"levels": True}, "not true or false"),
        ("cbmp", {"idle_wear": 2}, "Lower idle_wear"),
        ("cbmp", {"period": 3}, "planning_time .* such as 6"),
        ("cbmp", {"wear_sd": 1e-9}, "set wear_sd to 0"),
        ("single-unit", {"horizon": 1e9}, "Shorten it"),
        ("load-sharing", {"units": 0}, "^units cannot be 0[^.]*. [^.]*.$"),
        ("load-sharing", {"target": 2.1}, "Set target to at most 2"),
        ("parallel", {"required": 3}, "Set required to at most 2"),
        ("parallel", {"trials": 1, "wear_rate": 2}, "Raise trials"),
    ],
)
def test_bad_parameters_name_the_cause(name, parameters, message):
    with pytest.raises(InputError, match=message):
        problem(name, **parameters)


@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - {"custom"}))
def test_defaults_are_frozen_values_on_a_fine_enough_grid(name):
    with warnings.catch_warnings(action="error"):
        default = problem(name)
    assert default == pickle.loads(pickle.dumps(default))
    assert hash(default) == hash(problem(name, **default.parameters))
    with pytest.raises(ValueError, match="frozen"):
        default.preventive_cost = 1


def test_a_derived_target_follows_the_units_and_a_given_one_stays():
    assert problem("load-sharing").replace(units=np.int64(3)).target == 2.4
    assert problem("load-sharing-redundant", units=3).target == 1.5
    assert problem("load-sharing", target=1).replace(units=3).target == 1


def test_levels_survive_the_trip_through_wear():
    unit = problem("cbmp", failure_level=0.7, levels=333)
    assert unit.system.to_levels(unit.system.to_wear(np.arange(334))).tolist() == list(range(334))
    assert unit.system.to_fractional_levels([np.nextafter(0.7, 0)])[0] < 333
