"""A single-threaded child process that computes one cell at a time.

It is a fresh interpreter rather than one from `multiprocessing`: its thread limits must be set
before NumPy loads, its death must cost only the cell in hand, and a Dask worker, being a daemon,
must be able to start it too.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# Ctrl-C reaches the whole process group, and is the driver's to handle.
_MAIN = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "from cbmp_experiments._sweep.worker import serve; serve(int(sys.argv[1]))"
)


class WorkerDiedError(Exception):
    """The process ended before it replied."""


class WorkerProcess:
    """Starts on first use, and again after a death."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()
        self._killed = False

    def ask(self, request: str) -> str:
        with self._lock:
            if self._killed:
                raise WorkerDiedError("The run was stopped.")
            if self._child is not None and self._child.poll() is not None:
                self.close()
            child = self._child = self._child or _start()
        assert child.stdin is not None
        assert child.stdout is not None
        with suppress(OSError):
            print(request, file=child.stdin, flush=True)
            reply: str = child.stdout.readline()
            if reply.endswith("\n"):
                return reply
        code = child.wait()
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        raise WorkerDiedError(
            f"The worker process died ({cause}). "
            "If memory ran out, use fewer workers or a smaller problem."
        )

    def kill(self) -> None:
        """End the process for good. Safe while another thread is in `ask`."""
        with self._lock:
            self._killed = True
            if self._child is not None:
                self._child.kill()

    def close(self) -> None:
        """Release the process and its pipes. No other thread may be in `ask`."""
        child, self._child = self._child, None
        if child is not None:
            with suppress(OSError), child:
                child.kill()


def _start() -> subprocess.Popen[str]:
    environment = os.environ | dict.fromkeys(_THREAD_LIMITS, "1")
    # The child imports what this process would, and with -P nothing else from the current folder.
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _MAIN, str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        encoding="ascii",
    )
