"""Measurements of the worker process itself, in a module that it can import."""

import os
import sys
import threading


def look_at_pipe(subject):
    """A pending read holds the stream's lock, and even a peek that never blocks waits for that."""
    os.set_blocking(sys.stdin.fileno(), False)
    probe = threading.Thread(target=sys.stdin.buffer.peek, daemon=True)
    probe.start()
    probe.join(10)
    os.set_blocking(sys.stdin.fileno(), True)
    return {"pipe_is_being_read": probe.is_alive()}


def speak_russian(subject):
    print("износ")
    return {"said": "износ"}
