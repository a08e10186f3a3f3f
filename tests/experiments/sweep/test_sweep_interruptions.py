"""Real processes that end midway: the driver, and the workers of a Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import psutil
import pytest

import cbmp_exact
import cbmp_gym
from cbmp_experiments._sweep.cell import Cell
from cbmp_experiments._sweep.runner import run
from cbmp_gym import InputError
from sweep_measures import gated_cells, wait_until
from worker_measures import look_at_pipe, speak_russian

DRIVER = ("-c", "import sweep_measures; sweep_measures.drive()")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def python(*arguments, cwd):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with subprocess.Popen([sys.executable, *arguments], cwd=cwd, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def waiting_process(folder):
    """The process that has reached the gated cell."""
    (marker,) = wait_until(lambda: list(folder.glob("waiting-*")))
    return psutil.Process(int(marker.name.removeprefix("waiting-")))


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def saved_cells(folder):
    return len(list(folder.glob("cells/*.json")))


def assert_right(results):
    problems = [cbmp_gym.problem("parallel", setup_cost=cost) for cost in range(4)]
    assert [result.error for result in results] == [None] * 4
    assert [result.values for result in results] == [
        {"cost": pytest.approx(cbmp_exact.solve(problem).cost, abs=1e-6), "threads": 1}
        for problem in problems
    ]


def stop_midway(tmp_path, end):
    """Stop a driver during its third cell, and require that it and its worker end."""
    with python(*DRIVER, tmp_path, cwd=tmp_path) as driver:
        worker = waiting_process(tmp_path)
        wait_until(lambda: saved_cells(tmp_path) == 2)
        end(driver)
        # In this order, so that the worker cannot wait for its dead parent to be collected.
        wait_until(lambda: has_ended(worker) and driver.poll() is not None)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_driver_and_its_workers(tmp_path):
    stop_midway(tmp_path, lambda driver: driver.send_signal(signal.SIGINT))
    assert saved_cells(tmp_path) == 2


def test_a_killed_driver_takes_its_workers_along_and_resumes(tmp_path):
    stop_midway(tmp_path, subprocess.Popen.kill)
    (tmp_path / "gate").touch()
    results = run(gated_cells(tmp_path), tmp_path, workers=1)
    assert [result.reused for result in results] == [True, True, False, False]
    assert_right(results)


@pytest.mark.skipif(os.name != "posix", reason="needs a pipe that does not block")
def test_no_thread_of_a_worker_reads_its_pipe_during_a_cell(tmp_path):
    (result,) = run([Cell("parallel", measure=look_at_pipe)], tmp_path, workers=1)
    assert result.values == {"pipe_is_being_read": False}


def test_a_cell_may_print_what_the_output_cannot_encode(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    (result,) = run([Cell("parallel", measure=speak_russian)], tmp_path, workers=1)
    assert result.values == {"said": "износ"}


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two workers by process id."""
    contact = tmp_path / "scheduler.json"

    def address():
        with suppress(OSError, ValueError):
            return json.loads(contact.read_bytes())["address"]

    with ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(python("-m", "dask", *arguments, *LOOPBACK, cwd=tmp_path))

        dask("scheduler", "--port", "0", "--scheduler-file", contact)
        scheduler = wait_until(address)
        alone = ("--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        workers = [dask("worker", scheduler, *alone) for _ in range(2)]
        yield scheduler, {worker.pid: worker for worker in workers}


def test_a_cluster_survives_a_killed_driver_and_a_killed_worker(tmp_path, cluster):
    scheduler, workers = cluster
    with python(*DRIVER, tmp_path, scheduler, cwd=tmp_path) as driver:
        abandoned = waiting_process(tmp_path)
        wait_until(lambda: saved_cells(tmp_path) >= 2)
        driver.kill()
        wait_until(lambda: has_ended(abandoned))
    (tmp_path / f"waiting-{abandoned.pid}").unlink()
    saved = saved_cells(tmp_path)

    cells = gated_cells(tmp_path)
    cells.append(replace(cells[0], options={"fault": "raise"}))
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run, cells, tmp_path, scheduler=scheduler)
        try:
            orphan = waiting_process(tmp_path)
            workers[orphan.ppid()].kill()
            wait_until(lambda: has_ended(orphan))
        finally:
            (tmp_path / "gate").touch()
        *results, failed = running.result()
    assert_right(results)
    assert sum(result.reused for result in results) == saved
    assert failed.error == "ZeroDivisionError: on purpose"


def test_a_malformed_address_is_explained(tmp_path):
    with pytest.raises(InputError, match="Give the address that `dask scheduler` prints"):
        run([Cell("parallel")], tmp_path, scheduler="htp://127.0.0.1:0")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cluster\]"'):
        run([Cell("parallel")], tmp_path, scheduler="tcp://127.0.0.1:0")
