"""Cells on this machine's processors."""

import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from cbmp_gym._utils import require_compiler
from .job import failure
from .process import WorkerDiedError, WorkerProcess

_POLL_SECONDS = 0.5


def replies(
    keys: Sequence[str], request: Callable[[str], str], workers: int
) -> Generator[tuple[str, str], None, None]:
    """Each key with its reply, as they finish. They start in order."""
    require_compiler()  # The workers inherit this process's environment.
    processes = [WorkerProcess() for _ in range(min(workers, len(keys)))]
    idle: queue.SimpleQueue[WorkerProcess] = queue.SimpleQueue()
    for process in processes:
        idle.put(process)

    def compute(key: str) -> tuple[str, str]:
        process = idle.get()
        try:
            return key, process.ask(request(key))
        except WorkerDiedError as error:
            return key, failure(error)
        finally:
            idle.put(process)

    threads = ThreadPoolExecutor(len(processes))
    finished: queue.SimpleQueue[Future[tuple[str, str]]] = queue.SimpleQueue()
    try:
        for key in keys:
            threads.submit(compute, key).add_done_callback(finished.put)
        for _ in keys:
            yield _next_reply(finished)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.kill()
        threads.shutdown()
        for process in processes:
            process.close()


def _next_reply(finished: queue.SimpleQueue[Future[tuple[str, str]]]) -> tuple[str, str]:
    # In short waits, because on Windows Ctrl-C does not interrupt one.
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_POLL_SECONDS).result()
