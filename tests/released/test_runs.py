"""A released id's seeded runs never change. A change of rules needs a new version of the id."""

import json
import lzma
from itertools import compress

import numpy as np
import pytest

import cbmp_gym
from released import runs
from released.commands import DATA, POLICIES, STORED

RECORDED = json.loads(lzma.decompress((DATA / "runs.json.xz").read_bytes()))


def assert_same(found, recorded, where, exact=False):
    if isinstance(recorded, dict):
        assert list(found) == list(recorded), where
        for key, part in recorded.items():
            assert_same(found[key], part, f"{where}, {key}", exact)
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for index, part in enumerate(recorded):
            assert_same(found[index], part, f"{where}[{index}]", exact)
    elif isinstance(recorded, float):
        # Another processor may round a float64 otherwise, which can move a float32 by one place.
        narrow = isinstance(found, np.float32)
        recorded = float(np.float32(recorded)) if narrow else recorded
        margin = 0 if exact else (1.2e-7 if narrow else 1e-12) * abs(recorded) + 1e-12
        assert abs(float(found) - recorded) <= margin, f"{where}: {found}, and was {recorded}"
    else:
        assert found == recorded, f"{where}: {found}, and was {recorded}"


@pytest.mark.parametrize("form", runs.FORMS)
@pytest.mark.parametrize("case", runs.CASES, ids=str)
def test_a_seeded_run_is_as_released(case, form):
    played, recorded = runs.play(case, form), RECORDED["played"][f"{case}, {form}"]
    on_grid = case.keywords.get("wear") != "continuous" and "observation" not in case.keywords
    for step, outcome in recorded.items():
        assert step in played, f"{case}, {form}: no episode ends at or before step {step}"
        for key, value in outcome.items():
            # Only `parallel` has costs that are sums of whole numbers.
            whole = case.name == "parallel" and "rewards" not in case.keywords
            exact = whole if key in ("reward", "terms", "total", "unit_costs") else on_grid
            assert_same(played[step][key], value, f"{case}, {form}, step {step}, {key}", exact)
    assert list(played) == list(recorded)


@pytest.mark.parametrize("label", runs.SIMULATIONS)
def test_a_seeded_simulation_is_as_released(label):
    assert_same(runs.simulation(label), RECORDED["simulated"][label], label)


@pytest.mark.parametrize("label", runs.CROWDS)
def test_a_seeded_run_of_many_copies_is_as_released(label):
    case, mode = runs.CROWDS[label]
    found = runs.many(case, autoreset_mode=mode)
    np.testing.assert_allclose(found, RECORDED["crowds"][label], rtol=1e-7)


@pytest.mark.parametrize("name", POLICIES)
def test_a_stored_policy_decides_as_it_did(name):
    assert_same(runs.stored_run(STORED / "policies" / name), RECORDED["stored"][name], name)


@pytest.mark.parametrize("form", runs.FORMS)
def test_the_recording_meets_every_cost_and_crosses_every_end(form):
    met = {name: set() for name in runs.IDS}
    for case in runs.CASES:
        terms = cbmp_gym.problem(case.name).cost_terms
        _, *steps = RECORDED["played"][f"{case}, {form}"].values()
        assert any(np.any(step["ends"]) for step in steps[:-1]), case
        for step in steps:
            met[case.name].update(compress(terms, map(np.any, step["terms"])))
    assert met == {name: set(cbmp_gym.problem(name).cost_terms) for name in runs.IDS}
