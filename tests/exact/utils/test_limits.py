"""Memory and processors under control groups, on a made-up tree of their files."""

import math
from types import SimpleNamespace

import numba
import psutil
import pytest

from cbmp_agents import train
from cbmp_exact import TooLargeError, solve
from cbmp_exact._utils import cgroups, resources
from cbmp_gym import InputError, problem

MIB = 2**20
V1, V2 = "cgroup cgroup rw,cpu,memory", "cgroup2 cgroup2 rw,nsdelegate"
OWN = {V1: "5:cpuset:/other\n4:cpu,memory:/job/step\n0::/\n", V2: "0::/job/step\n"}


@pytest.fixture
def tree(tmp_path, monkeypatch):
    def make(kind, files, root="/"):
        mounts = f"1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:2 {root} {tmp_path} rw shared:9 - {kind}"
        for name, text in (files | {"cgroup": OWN[kind], "mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**40))
    resources._processors.cache_clear()
    yield make
    resources._processors.cache_clear()


def memory(kind, group, limit, used, cache=0):
    """In MiB. The cache lies in subgroups, and shared memory cannot be taken back."""
    prefix = "total_" if kind == V1 else ""
    stat = "".join(f"{prefix}{age}_file {cache * MIB // 2}\n" for age in ("active", "inactive"))
    names = ("limit_in_bytes", "usage_in_bytes") if kind == V1 else ("max", "current")
    unlimited = 2**63 - 4096 if kind == V1 else "max"
    return {
        f"{group}/memory.{names[0]}": limit * MIB if limit else unlimited,
        f"{group}/memory.{names[1]}": used * MIB,
        f"{group}/memory.stat": f"shmem {MIB}\n{stat}",
    }


@pytest.mark.parametrize("kind", [V1, V2])
@pytest.mark.parametrize(
    ("job", "step", "left"),
    [
        ((None, 900), (500, 100), 400),
        ((1000, 900), (None, 100), 100),
        ((1000, 900), (500, 100), 100),
        ((1000, 900, 200), (500, 100), 300),
        ((1000, 1001), (None, 100), 0),
    ],
)
def test_the_nearest_limit_counts_less_what_its_group_uses(tree, kind, job, step, left):
    others = memory(kind, "other", 1, 0)
    tree(kind, memory(kind, "job", *job) | memory(kind, "job/step", *step) | others)
    assert resources.available_memory() == left * MIB


@pytest.mark.parametrize("kind", [V1, V2])
@pytest.mark.parametrize(("root", "group"), [("/job/step", "."), ("/job", "step"), ("/else", ".")])
def test_a_container_sees_only_its_part_of_the_tree(tree, kind, root, group):
    tree(kind, memory(kind, group, 500, 100), root)
    assert resources.available_memory() == 400 * MIB


def test_missing_and_unreadable_files_set_no_limit(tree):
    assert cgroups.memory_left() == cgroups.processor_quota() == math.inf
    tree(V2, {"job/memory.max": "", "job/cpu.max": "many"})
    assert cgroups.memory_left() == cgroups.processor_quota() == math.inf


def test_solving_and_training_keep_to_the_limit(tree):
    tree(V2, memory(V2, "job", 1000, 900))
    with pytest.raises(TooLargeError, match=r"0\.1 GiB is free"):
        solve(problem("load-sharing", rate_steps=2000))
    with pytest.raises(InputError, match=r"0\.1 GB is free"):
        train(problem("parallel"), "dqn", settings={"buffer_size": 10**7})


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="The system has no such limit.")
def test_a_limit_on_the_address_space_counts(tree, monkeypatch):
    limits = {psutil.RLIMIT_AS: 900 * MIB, psutil.RLIMIT_DATA: psutil.RLIM_INFINITY}
    used = SimpleNamespace(vms=600 * MIB, data=0)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda _, kind: (limits[kind],) * 2)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: used)
    assert resources.available_memory() == 300 * MIB


@pytest.mark.parametrize(
    ("kind", "files", "threads"),
    [
        (V2, {"job/cpu.max": "200000 100000\n", "job/step/cpu.max": "max 100000\n"}, 2),
        (V2, {"job/cpu.max": "800000 100000\n", "job/step/cpu.max": "250000 100000\n"}, 3),
        (V2, {"cpu.max": "1000 100000\n"}, 1),
        (V2, {"cpu.max": "9900000 100000\n"}, 64),
        (V1, {"job/cpu.cfs_quota_us": 200000, "job/cpu.cfs_period_us": 50000}, 4),
        (V1, {"job/cpu.cfs_quota_us": -1, "job/cpu.cfs_period_us": 50000}, 64),
    ],
)
def test_threads_follow_the_quota(tree, kind, files, threads, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    tree(kind, files)
    assert resources.thread_count() == threads
