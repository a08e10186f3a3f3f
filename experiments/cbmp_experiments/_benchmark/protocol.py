"""The rules of benchmark v2, and what is known of each task's optimum. docs/v2.md explains."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cbmp_gym._models import TASKS
from cbmp_gym._utils import require_choice

SEEDS = (0, 1, 2)
# Each track's budget of environment steps. A run may end the batch that it is in.
TRACKS: dict[str, int | None] = {"stock": 50_000, "assisted": 10_000_000, "known-dynamics": None}
OVERRUN = 1.05
# The published row whose gaps score 0.
CONSTANT = "best constant action"
NAMES = tuple(name.removeprefix("v2/") for name in TASKS)
REFERENCES_FILE = Path(__file__).with_name("references.json")


class Reference(NamedTuple):
    """The optimum lies from `lower` to `upper`. Only a simulated upper end is not proven."""

    lower: float
    upper: float
    method: str
    command: str


def references() -> dict[str, Reference]:
    stored = json.loads(REFERENCES_FILE.read_bytes())
    return {name: Reference(**stored[name]) for name in NAMES}


def chosen_tasks(names: Sequence[str] | None) -> list[str]:
    """In the benchmark's order, with or without their `v2/`."""
    given = [
        str(name).removeprefix("v2/")
        for name in ([names] if isinstance(names, str) else names or NAMES)
    ]
    for name in given:
        require_choice("task", name, NAMES)
    return [name for name in NAMES if name in given]
