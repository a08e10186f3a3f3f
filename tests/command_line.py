"""Run `cbmp` in this process, and read what it printed."""

import io
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from cbmp_experiments._cli.app import main


class Result(NamedTuple):
    code: int
    out: str
    err: str


def run(line: str) -> Result:
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = main(shlex.split(line))
    return Result(code, out.getvalue(), err.getvalue())


def text_of(line: str) -> str:
    result = run(line)
    assert result.code == 0, result.err
    return result.out


def json_of(line: str) -> dict:
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text_of(f"{line} --json"), parse_constant=refuse)


def refusal_of(line: str) -> str:
    """The one message of a command that was given bad input."""
    result = run(line)
    assert (result.code, result.out) == (2, "")
    (message,) = result.err.splitlines()
    return message
