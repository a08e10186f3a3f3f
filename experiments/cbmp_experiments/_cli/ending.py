"""How a command ends: plain messages and exit codes, in place of tracebacks."""

import io
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress

from .output import tell, with_flags

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def exit_code(command: Callable[[], object]) -> int:
    """Run a command, showing each distinct warning as one line."""
    _escape_unencodable_output()
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        line = " ".join(str(message).split())
        if line not in shown:
            shown.add(line)
            tell(f"Warning: {line}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            try:
                command()
            finally:
                _flush_output()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else FAILED if stop.code else 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except MemoryError:
        tell("Error: memory ran out. Give the command more, or make its input smaller.")
        return FAILED
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        return FAILED
    except OSError as error:
        with suppress(OSError):
            tell(
                f"Error: {error}. Check that the output and the temporary folder can be written, "
                "and have free space."
            )
        return FAILED
    except (ValueError, RuntimeError) as error:
        from cbmp_exact import ConvergenceError
        from cbmp_gym import InputError

        if not isinstance(error, InputError | ConvergenceError):
            raise
        tell(with_flags(f"Error: {error}"))
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


def _escape_unencodable_output() -> None:
    """Python does this for standard error. Windows writes files and pipes in a narrow code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _flush_output() -> None:
    try:
        print(end="", flush=True)
    except OSError:
        # Or else Python tries again as it exits, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
