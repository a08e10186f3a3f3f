"""One run's result, and the files that hold them."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from cbmp_experiments._sweep import Row
from cbmp_gym import InputError
from cbmp_gym._utils import Parameters, decode_unicode
from .protocol import NAMES, TRACKS, references

PUBLISHED_FILE = Path(__file__).with_name("published.csv")
_MAX_BYTES = 10_000_000
_Blank = BeforeValidator(lambda value: None if value == "" else value)


class ScoredRun(Parameters):
    """`lower` and `upper` bracket an exact cost, or are a simulation's 95% interval."""

    version: Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)] = 1
    track: str
    name: str
    task: str
    seed: int
    steps: Annotated[int | None, _Blank]
    seconds: Annotated[float | None, _Blank]
    cost: float
    lower: float
    upper: float
    method: str
    # The fingerprint of the code that measured it.
    source: Annotated[str | None, _Blank] = None

    @property
    def key(self) -> tuple[str, str, str, int]:
        return self.track, self.name, self.task, self.seed

    def gaps(self) -> tuple[float, float]:
        """At most, and at least."""
        lower, upper, *_ = references()[self.task]
        return self.cost / lower - 1, self.cost / upper - 1

    def _check(self) -> None:
        if self.track not in TRACKS or self.task not in NAMES:
            raise InputError(
                f"{self.track!r:.40} and {self.task!r:.40} are no track and task of v2."
            )


# The released columns keep their places.
RUN_COLUMNS = (*list(ScoredRun.model_fields)[:-1], "gap", "gap_at_least", "source")


def read_runs(path: Path) -> list[ScoredRun]:
    """Empty if there is no such file."""
    remedy = "Restore it, or choose another folder."
    try:
        if not path.exists():
            return []
        text = path.stat().st_size <= _MAX_BYTES and decode_unicode(path.read_bytes())
        if not text:
            raise InputError("it is empty, too large or not UTF-8.")
        rows: Any = csv.DictReader(io.StringIO(text, newline=None))
        return [
            ScoredRun(**{name: row.get(name) for name in ScoredRun.model_fields}) for row in rows
        ]
    except (OSError, csv.Error, InputError) as error:
        raise InputError(f"Cannot read {path}: {error} {remedy}") from None


def run_rows(runs: Iterable[ScoredRun]) -> list[Row]:
    gaps = ("gap", "gap_at_least")
    return [run.model_dump() | dict(zip(gaps, run.gaps(), strict=True)) for run in runs]
