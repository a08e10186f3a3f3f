"""The main loop of a worker process: requests on standard input, replies on standard output."""

import os
import sys
import threading
import time
import warnings
from contextlib import suppress

import psutil

from cbmp_gym import GridWarning
from .job import answer

_POLL_SECONDS = 0.1


def serve(parent: int) -> None:
    # Whatever a cell prints goes to standard error, where it cannot corrupt a reply.
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()

    # The driver gave these when it validated the cells.
    warnings.simplefilter("ignore", GridWarning)
    # The pipe is read only between cells. On Windows, a pending read blocks the loading of
    # native libraries, and any cell may load some.
    with suppress(BrokenPipeError), replies:
        for request in sys.stdin:
            print(answer(request), file=replies, flush=True)


def _end_with(parent: int) -> None:
    """End this process, even within a cell, however its parent ends."""
    if sys.platform == "win32":
        # An orphan keeps its parent's id there, and a launcher may stand between the two.
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
    os._exit(0)
