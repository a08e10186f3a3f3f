"""The problems to time, with their targets."""

from typing import Any, NamedTuple

GIB = 2**30


class Case(NamedTuple):
    problem: str
    changes: dict[str, Any]
    seconds: float | None = None
    memory: float | None = None

    @property
    def label(self) -> str:
        changes = ", ".join(f"{name}={value}" for name, value in self.changes.items())
        return f"`{self.problem}` {changes}".strip()


def _sharing(**changes: Any) -> Case:
    return Case("load-sharing", changes)


TARGETS = (
    Case("load-sharing", {}, 0.15),
    Case("load-sharing", {"setup_cost": 0}, 2),
    Case("load-sharing-redundant", {}, 2),
    Case("single-unit", {}, 0.5),
    Case("cbmp", {}, 0.5),
    Case("load-sharing", {"units": 3}, 60, 4 * GIB),
    Case("load-sharing", {"units": 4, "levels": 25, "rate_steps": 10}, 60, 4 * GIB),
    Case("parallel", {"units": 30, "required": 24}, 20),
    Case("parallel", {"units": 50, "required": 40}, 900, 12 * GIB),
)
GROWTH = (
    *(_sharing(levels=levels) for levels in (50, 200, 400)),
    *(_sharing(units=3, levels=50, rate_steps=steps) for steps in (10, 20, 40)),
    *(_sharing(units=units, levels=20, rate_steps=5) for units in (3, 4, 5)),
    *(Case("parallel", {"units": units, "required": units * 4 // 5}) for units in (10, 20)),
)
FRONTIER = (
    _sharing(units=5, levels=25, rate_steps=10),
    _sharing(units=6, levels=20, rate_steps=5),
)
# Each peer's problem, and how many times as long it should take. mdpax needs minutes at 20 levels.
PEER_CASES = {
    "mdpsolver": (_sharing(levels=20, rate_steps=5), 300),
    "mdpax": (_sharing(levels=8, rate_steps=5), 0),
}
