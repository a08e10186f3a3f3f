"""Saved solutions, the cache and checkpoints."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cbmp_exact import ConvergenceError, Solution, evaluate, solve
from cbmp_exact._solver import cache as cache_module
from cbmp_exact._solver import solve_maintenance
from cbmp_gym import InputError, problem

FILES = Path(__file__).parent / "files"
SMALL = problem("load-sharing", levels=6, rate_steps=5, full_wear=15)
CASES = {
    "single-unit": problem(
        "single-unit", levels=8, rate_steps=3, horizon=4, full_wear=20, revenue=2
    ),
    "cbmp": problem("cbmp", levels=8, rate_steps=3, full_wear=10, revenue=9),
    "load-sharing": SMALL,
    "parallel": problem("parallel", units=3, trials=2),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def rewrite(path, header=(), **arrays):
    with np.load(path) as stored:
        contents = dict(stored)
    text = json.dumps(json.loads(contents["header"].tobytes()) | dict(header))
    np.savez(path, **contents | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)


@pytest.mark.parametrize("name", CASES)
def test_solutions_of_version_1_and_of_today_open_whole(name, tmp_path):
    fresh = solve(CASES[name])
    fresh.save(tmp_path / "solution")
    assert [path.name for path in tmp_path.iterdir()] == ["solution"]
    for path in (tmp_path / "solution", FILES / f"{name}-v1.npz"):
        stored = Solution.load(path)
        assert stored.problem == CASES[name]
        assert stored.cost == pytest.approx(fresh.cost, abs=1e-6)
        assert evaluate(stored.problem, stored.policy).cost == pytest.approx(fresh.cost, abs=1e-6)
        np.testing.assert_allclose(stored.policy.values, fresh.policy.values, atol=1e-4)


def test_damage_anywhere_is_detected_or_harmless(tmp_path):
    path, whole = tmp_path / "solution.npz", (FILES / "load-sharing-v1.npz").read_bytes()
    original = Solution.load(FILES / "load-sharing-v1.npz")
    for position in range(0, len(whole), 7):
        path.write_bytes(whole[:position])
        with pytest.raises(InputError, match="Cannot read"):
            Solution.load(path)
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0x55]) + whole[position + 1 :])
        try:
            stored = Solution.load(path)
        except InputError:
            continue
        assert (stored.problem, stored.cost) == (original.problem, original.cost)
        np.testing.assert_array_equal(stored.policy.values, original.policy.values)
        np.testing.assert_equal(stored.policy.plan, original.policy.plan)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 2}, {}, "Upgrade cbmp-gym"),
        ({"format": "other"}, {}, "not a solution"),
        ({"summary": {}}, {}, "not a solution"),
        ({"parameters": {"units": -1}}, {}, "problem is not valid"),
        ({"parameters": {"units": 5000}}, {}, "does not fit"),
        ({}, {"renewal": np.full(28, 28)}, "renewal does not fit"),
        ({}, {"values": np.full((2, 28), np.nan)}, "values does not fit"),
        ({}, {"values": np.array([print], dtype=object)}, "plain array"),
    ],
)
def test_foreign_contents_are_refused(header, arrays, message, tmp_path):
    path = shutil.copy(FILES / "load-sharing-v1.npz", tmp_path)
    rewrite(path, header, **arrays)
    with pytest.raises(InputError, match=message):
        Solution.load(path)


def test_the_cache_is_keyed_on_the_problem_the_tolerance_and_the_solver(cache, monkeypatch):
    first, again = solve(SMALL, cache=True), solve(SMALL, cache=True)
    assert (first.cached, again.cached, again.cost) == (False, True, first.cost)
    assert not solve(SMALL).cached
    assert not solve(SMALL.replace(setup_cost=2), cache=True).cached
    assert not solve(SMALL, tolerance=1e-8, cache=True).cached
    monkeypatch.setattr(cache_module, "SOLVER_VERSION", 0)
    assert not solve(SMALL, cache=True).cached


def test_other_codes_optimum_is_reused_and_its_rules_are_not(cache, monkeypatch):
    def found():
        rule = solve_maintenance(SMALL, lambda levels, _: np.ones_like(levels), "slow")
        return solve(SMALL, cache=True).cached, rule.cached

    assert (found(), found()) == ((False, False), (True, True))
    monkeypatch.setattr(cache_module, "_SOURCE", "another")
    assert found() == (True, False)


@pytest.mark.parametrize("contents", [b"PK", (FILES / "parallel-v1.npz").read_bytes()], ids=len)
def test_a_bad_cache_entry_is_replaced(cache, contents):
    cost = solve(SMALL, cache=True).cost
    (entry,) = cache.iterdir()
    entry.write_bytes(contents)
    with pytest.warns(UserWarning, match="solving again"):
        assert solve(SMALL, cache=True).cost == cost
    assert solve(SMALL, cache=True).cached


def test_a_solve_resumes_from_its_checkpoint(tmp_path):
    whole, path = solve(SMALL), tmp_path / "checkpoint.npz"
    with pytest.raises(ConvergenceError):
        solve(SMALL, checkpoint=path, max_iterations=whole.iterations - 2)
    resumed = solve(SMALL, checkpoint=path, max_iterations=4)
    assert resumed.iterations > whole.iterations - 2 > 2
    assert resumed.cost == pytest.approx(whole.cost, abs=1e-6)
    assert not path.exists()


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    path = shutil.copy(FILES / "checkpoint-v1.npz", tmp_path)
    assert solve(SMALL, checkpoint=path, max_iterations=3).cost == pytest.approx(solve(SMALL).cost)


@pytest.mark.parametrize("name", ["checkpoint-v1.npz", "parallel-v1.npz"])
def test_a_file_that_is_not_this_solves_checkpoint_is_left_alone(name, tmp_path):
    path = Path(shutil.copy(FILES / name, tmp_path))
    with pytest.raises(InputError, match=r"another problem|not a checkpoint"):
        solve(CASES["parallel"], checkpoint=path)
    assert path.read_bytes() == (FILES / name).read_bytes()
