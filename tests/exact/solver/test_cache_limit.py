"""The cache keeps to its limit, and removes nothing but its own least recently used entries."""

import os
import shutil
from pathlib import Path

import pytest

from cbmp_exact import solve
from cbmp_exact._solver import cache, cache_size
from cbmp_exact._solver.cache import problem_key, read_cached, write_cached
from cbmp_gym import InputError, problem
from command_line import json_of, refusal_of, text_of

PROBLEM = problem("parallel")
KEYS = [problem_key(PROBLEM, number) for number in range(400)]


@pytest.fixture(scope="module")
def solution():
    return solve(PROBLEM)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("CBMP_CACHE_GB", raising=False)
    return tmp_path


@pytest.fixture
def fill(folder, solution, monkeypatch):
    """Write some entries a second apart, long ago, and then set a limit in entries."""

    def write(count, limit):
        for second, key in enumerate(KEYS[:count], 1_000_000_000):
            write_cached(key, solution)
            os.utime(folder / f"{key}.npz", (second, second))
        size = (folder / f"{KEYS[0]}.npz").stat().st_size
        monkeypatch.setenv("CBMP_CACHE_GB", str(limit * size / 1e9))

    return write


def held(folder):
    return [number for number, key in enumerate(KEYS) if (folder / f"{key}.npz").exists()]


def test_the_least_recently_used_go_first(folder, solution, fill):
    fill(4, limit=3.5)
    assert read_cached(KEYS[0]).cost == solution.cost
    write_cached(KEYS[4], solution)
    assert held(folder) == [0, 3, 4]


def test_the_newest_entry_stays_however_large(folder, solution, fill):
    fill(2, limit=0)
    write_cached(KEYS[2], solution)
    assert held(folder) == [2]


def test_a_newer_entry_of_another_process_stays_too(folder, solution, fill):
    fill(2, limit=0)
    os.utime(folder / f"{KEYS[0]}.npz", (4e9, 4e9))
    write_cached(KEYS[2], solution)
    assert held(folder) == [0, 2]


def test_the_users_files_neither_count_nor_go(folder, solution, fill):
    fill(2, limit=2.5)
    entry = folder / f"{KEYS[0]}.npz"
    solution.save(folder / f"{KEYS[10]}.npz")
    shutil.copy(entry, folder / f"{KEYS[11]}.npz")
    shutil.copy(entry, folder / "kept.npz")
    (folder / f"{KEYS[12]}.npz").write_bytes(bytes(100_000))
    (folder / f"{KEYS[13]}.npz").mkdir()
    shutil.copy(entry, folder / f"{KEYS[13]}.npz")
    for path in folder.rglob("*"):
        if path.stem not in KEYS[:2]:
            os.utime(path, (1e8, 1e8))
    before = set(folder.rglob("*"))
    write_cached(KEYS[2], solution)
    assert before - set(folder.rglob("*")) == {entry}


def test_small_writes_keep_near_the_limit_without_listing_each_time(
    folder, solution, fill, monkeypatch
):
    fill(1, limit=250)
    listings, entries = [], cache_size.entries
    monkeypatch.setattr(cache_size, "entries", lambda at: listings.append(at) or entries(at))
    for key in KEYS:
        write_cached(key, solution)
    assert 249 <= len(held(folder)) <= 250 * 1.01
    assert len(listings) < len(KEYS) / 2


def test_an_entry_pruned_during_a_read_is_no_damage(folder, fill, monkeypatch):
    fill(1, limit=1)
    monkeypatch.setattr(cache, "mark_used", Path.unlink)
    assert read_cached(KEYS[0]) is None


def test_entries_that_vanish_or_are_locked_do_not_stop_pruning(folder, solution, fill, monkeypatch):
    fill(4, limit=3.5)
    entries, unlink = cache_size.entries, Path.unlink

    def raced(at):
        found = entries(at)
        unlink(found[0].path)
        return found

    def locked(path, **options):
        if path.stem == KEYS[1]:
            raise PermissionError
        unlink(path, **options)

    monkeypatch.setattr(cache_size, "entries", raced)
    monkeypatch.setattr(Path, "unlink", locked)
    write_cached(KEYS[4], solution)
    assert held(folder) == [1, 3, 4]


@pytest.mark.parametrize("limit", ["2GB", "-1", "nan"])
def test_a_bad_limit_is_refused_before_the_solve(folder, monkeypatch, limit):
    monkeypatch.setenv("CBMP_CACHE_GB", limit)
    monkeypatch.setattr("cbmp_exact._solver.solving.solve_system", lambda *_, **__: 1 / 0)
    with pytest.raises(InputError, match=r"CBMP_CACHE_GB cannot be.*gigabytes"):
        solve(PROBLEM, cache=True)
    assert "CBMP_CACHE_GB" in refusal_of("list")


def test_list_shows_the_cache(folder, solution, monkeypatch):
    write_cached(KEYS[0], solution)
    size = (folder / f"{KEYS[0]}.npz").stat().st_size
    assert json_of("list")["cache"] == {
        "folder": str(folder),
        "size_bytes": size,
        "limit_bytes": 5e9,
    }
    assert {str(folder), "MB", "5", "GB;"} <= set(text_of("list").split())
    monkeypatch.setenv("CBMP_CACHE_GB", "inf")
    assert json_of("list")["cache"]["limit_bytes"] is None
