"""Cells on a Dask cluster."""

import secrets
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from cbmp_gym import InputError
from cbmp_gym._utils import require_extra
from .job import failure
from .process import WorkerProcess

_POLL_SECONDS = 0.5
_per_thread = threading.local()


def replies(
    keys: Sequence[str], request: Callable[[str], str], scheduler: str
) -> Generator[tuple[str, str], None, None]:
    """Each key with its reply, as they finish. Dask gives a lost worker's cells to the others."""
    require_extra("cluster", "--scheduler", "distributed")
    import distributed

    try:
        # A client that fails on a malformed address also prints a traceback when it is collected.
        distributed.comm.addressing.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {error}. "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from error

    with client:
        if not client.nthreads():
            print(f"Waiting for workers to join {scheduler}.", file=sys.stderr, flush=True)
        # Names of this run's own, so that it never inherits another's failure.
        run = secrets.token_hex(4)
        # One retry, as a batch system that ends a job may kill the cell just before its worker.
        pending = {
            client.submit(
                _compute, request(key), key=f"cell-{run}{key}", priority=-place, retries=1
            ): key
            for place, key in enumerate(keys)
        }
        for future in distributed.as_completed(list(pending), loop=client.loop):
            if future.cancelled():
                raise InputError(
                    f"The scheduler at {scheduler} went away or cancelled the work. "
                    "Finished cells are saved: run the same command again to resume."
                )
            yield pending.pop(future), _reply(future)
            future.release()


def _reply(future: Any) -> str:
    try:
        return str(future.result())
    except Exception as error:
        return failure(error)


def _compute(request: str) -> str:
    from distributed import get_worker

    # A process for each of a Dask worker's threads, which would otherwise share torch's random
    # state and so make results depend on the shape of the cluster.
    if not hasattr(_per_thread, "process"):
        _per_thread.process = WorkerProcess()
    process: WorkerProcess = _per_thread.process
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with ThreadPoolExecutor(1) as thread:
        reply = thread.submit(process.ask, request)
        # Dask cannot stop a running task. It only marks it, for instance when the driver is gone.
        while not wait([reply], _POLL_SECONDS).done:
            if task.state == "cancelled":
                process.kill()
                wait([reply])
                process.close()
                del _per_thread.process
        return reply.result()
