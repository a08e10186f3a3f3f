"""The versioned JSON that describes a run, in a saved agent and in a checkpoint."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from cbmp_gym import InputError, Problem
from cbmp_gym._models import named_problem
from cbmp_gym._utils import (
    FileInUseError,
    NonNegative,
    Parameters,
    PathLike,
    atomic_write,
    notify_once,
)
from .settings import Settings, settings_for

FORMAT, VERSION = "cbmp-agent", 2
# A record holds the tables of `custom`.
_MAX_BYTES = 2**31
_Whole = Annotated[int, Field(ge=0, strict=True)]
_Finite = Annotated[float, Field(allow_inf_nan=False)]


class Progress(NamedTuple):
    """A point on the learning curve. Cost and gap are exact, or None where that is out of reach."""

    steps: int
    seconds: float
    cost: float | None
    gap: float | None


class Record(NamedTuple):
    problem: Problem
    agent: str
    seed: int
    settings: Settings
    steps: int = 0
    seconds: float = 0.0
    history: tuple[Progress, ...] = ()
    weights_sha256: str = ""
    # Only the fleet agent differs between the versions: in 1, it decides by the plain search.
    version: int = VERSION


class _RecordFields(Parameters):
    problem: str
    parameters: dict[str, Any]
    agent: str
    seed: _Whole
    settings: dict[str, Any]
    steps: _Whole
    seconds: NonNegative
    history: list[tuple[_Whole, NonNegative, _Finite | None, _Finite | None]]
    weights_sha256: str


def to_json(record: Record) -> bytes:
    stored = {
        "format": FORMAT,
        **record._asdict(),
        "version": record.version if record.agent == "fleet" else 1,
        "problem": record.problem.name,
        "parameters": record.problem.parameters,
        "settings": record.settings.model_dump(),
    }
    return json.dumps(stored, indent=1).encode() + b"\n"


def from_json(text: bytes, source: Path, remedy: str) -> Record:
    try:
        values = json.loads(text)
        if not isinstance(values, dict) or values.pop("format", None) != FORMAT:
            raise ValueError("it does not describe an agent")
        if (version := values.pop("version", None)) not in (1, VERSION):
            remedy = "Upgrade cbmp-gym, or train the agent again."
            raise ValueError(f"its format version is {version!r:.20}, and this reads 1 or 2")
        stored = _RecordFields(**values)
        problem = named_problem(stored.problem, stored.parameters)
        settings = settings_for(problem, stored.agent, stored.settings)
        # Today's default must not stand in for a value that the run had.
        missing = (problem.parameters.keys() - stored.parameters.keys()) | (
            settings.model_dump().keys() - stored.settings.keys()
        )
        if missing:
            raise ValueError(f"it lacks {min(missing)}")
        if stored.steps not in range(0, settings.total_steps + 1, settings.round_steps):
            raise ValueError("its steps do not fit its settings")
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {source}: {str(error).rstrip('.')}. {remedy}") from error
    history = tuple(Progress(*row) for row in stored.history)
    version = int(version) if stored.agent == "fleet" else VERSION
    progress = (stored.steps, stored.seconds, history, stored.weights_sha256, version)
    return Record(problem, stored.agent, stored.seed, settings, *progress)


def read_record(path: Path, remedy: str) -> Record:
    try:
        with path.open("rb") as stream:
            return from_json(stream.read(min(path.stat().st_size, _MAX_BYTES)), path, remedy)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from error


def write_history(path: PathLike, history: Sequence[Progress]) -> None:
    rows = [",".join("" if cell is None else str(cell) for cell in row) for row in history]
    try:
        with atomic_write(path) as stream:
            stream.write("\n".join([",".join(Progress._fields), *rows, ""]).encode())
    except FileInUseError:
        notify_once(f"{path} is out of date while another program has it open. Training goes on.")
