"""Measurements for the runner's tests, in a module that worker processes can import."""

import os
import signal
import sys
import time
from pathlib import Path

from cbmp_exact._utils.resources import thread_count
from cbmp_experiments._sweep.cell import Cell, cost_and_gap
from cbmp_experiments._sweep.runner import run


def scripted(subject):
    """The cost, after whatever misbehaviour the cell's options ask for."""
    options = subject.cell.options
    if "gate" in options:
        gate = Path(options["gate"])
        gate.with_name(f"waiting-{os.getpid()}").touch()
        wait_until(gate.exists)
    if options.get("fault") == "raise":
        raise ZeroDivisionError("on purpose")
    if options.get("fault") == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    print("Chatter must not reach the driver as a reply.")
    return {"cost": cost_and_gap(subject)["cost"], "threads": thread_count()}


def gated_cells(folder):
    """Four cells. The third waits until `folder` holds a file named gate."""
    options = [{}, {}, {"gate": str(Path(folder, "gate"))}, {}]
    return [
        Cell("parallel", {"setup_cost": cost}, measure=scripted, options=options[cost])
        for cost in range(4)
    ]


def drive():
    """A driver for tests to kill: python -c ... FOLDER [SCHEDULER]."""
    # A test run that was started in the background inherits an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    folder, *scheduler = sys.argv[1:]
    where = {"scheduler": scheduler[0]} if scheduler else {"workers": 1}
    run(gated_cells(folder), folder, **where)


def wait_until(condition):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)
    return value
