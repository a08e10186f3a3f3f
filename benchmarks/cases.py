"""The problems to time, with their targets."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import cbmp_gym
from .tables import shuffled_load_sharing, unlike_units

GIB = 2**30


class Case(NamedTuple):
    problem: str
    changes: dict[str, Any]
    seconds: float | None = None
    memory: float | None = None
    title: str = ""
    tables: Callable[[], dict[str, Any]] = dict

    def build(self) -> cbmp_gym.Problem:
        return cbmp_gym.problem(self.problem, **self.changes, **self.tables())

    @property
    def label(self) -> str:
        changes = ", ".join(f"{name}={value}" for name, value in self.changes.items())
        return f"`{self.problem}` {self.title or changes}".strip()


def _sharing(**changes: Any) -> Case:
    return Case("load-sharing", changes)


def _custom(title: str, *sizes: int, seconds: float | None = None) -> Case:
    return Case("custom", {}, seconds, title=title, tables=partial(unlike_units, *sizes))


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
_TWO = {"full_wear": [4, 7], "wear_sd": [5, 8], "preventive_cost": [6, 3]}
_THREE = {"full_wear": [4, 7, 5], "wear_sd": [5, 8, 6], "preventive_cost": [6, 3, 5]}
_CURVE = {"wear_curve": [1.5, 0.8, 1, 4]}
_WEEK = {"demand": [1, 1, 1.1, 1.1, 0.9, 0.5, 0.4]}
_EIGHT = {"units": 8, "required": 6, "wear_rate": [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2]}
_TWO_KINDS = {"units": 16, "required": 13, "crew": 4, "wear_rate": [0.5] * 8 + [0.9] * 8}
PLANTS = (
    Case("load-sharing", _TWO, 0.3, title="with two unlike units"),
    Case("load-sharing", _TWO | _CURVE, 0.5, title="with those and a `wear_curve`"),
    Case("load-sharing", _TWO | _WEEK, 2, title="with those and a weekly demand"),
    Case("load-sharing", {"units": 3} | _THREE, 120, 4 * GIB, "with three unlike units"),
    Case("parallel", _EIGHT, 60, title="with 8 unlike units, 6 required"),
    Case("parallel", _TWO_KINDS, 180, title="with two kinds of 8, 13 required, a crew of 4"),
)
CUSTOM = (
    Case("custom", {}, 1.5, title="as `load-sharing`, shuffled", tables=shuffled_load_sharing),
    _custom(
        "with three unlike units of 30 states, 5 rates and 3 repairs", 3, 30, 5, 3, 30, seconds=10
    ),
    Case("load-sharing", {"preventive_time": 2, "corrective_time": 5}, 2),
    Case("load-sharing", {"preventive_time": 5, "corrective_time": 5, "crew": 1}, 2),
    Case("load-sharing", {"corrective_time": 5, "overhaul_cost": 2, "overhaul_time": 1}, 2),
    Case("load-sharing", {"corrective_time": 5, "overhaul_cost": 2, "overhaul_time": 5}, 2),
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
    Case("load-sharing", {"units": 5, "levels": 40, "rate_steps": 10}, 600, 8 * GIB),
    Case("load-sharing", {"units": 4}, 600),
)
AGAINST_RELEASE = (
    *(case for case in (*TARGETS, *PLANTS) if case.changes.get("units") != 50),
    _sharing(units=3, levels=50, shortage_penalty=0, shortage_cost=0.6),
    Case("parallel", {"units": 20, "required": 16, "trials": 3}),
)
_PLANT = {
    "units": 3,
    "levels": 4,
    "rate_steps": 2,
    "capacity": [1, 0.6, 1],
    "failure_level": [100, 80, 100],
    "preventive_cost": [5, 3, 5],
    "corrective_cost": [20, 9, 20],
    "target": 1.5,
    "crew": 1,
    "demand": [1, 0.5, 1.3],
    "demand_transitions": [[0.7, 0.2, 0.1], [0.4, 0.6, 0], [0.5, 0, 0.5]],
    "shortage_before_repair": True,
}
# A matrix replaces the law and its curve, so no one plant can have both.
_OWN_LAWS = {"full_wear": [12, 15, 12], "idle_wear": 4, "wear_sd": [14, 20, 14]} | _CURVE
_LEAVING = np.array([0.2, 0.05, 0.1, 0.3, 0])
_MATRIX = {
    "wear_matrix": [
        (np.diag(1 - pace * _LEAVING) + np.diag(pace * _LEAVING[:-1], 1)).tolist()
        for pace in (0.2, 1, 2.5)
    ]
}
# Each peer's problem, and how many times as long it should take. mdpax needs minutes at 20 levels.
PEER_CASES = (
    ("mdpsolver", _sharing(levels=20, rate_steps=5), 1000),
    # With every move possible, two such units would be too large to list.
    ("mdpsolver", _custom("with two such units, of 13 outcomes each", 2, 30, 5, 3, 6), 100),
    ("mdpsolver", _custom("with 2,000 states and 10 repairs, dense", 1, 2000, 1, 10, 2000), 1),
    ("mdpsolver", _custom("with 2,000 states and 10 repairs, sparse", 1, 2000, 1, 10, 3), 1),
    ("mdpax", _sharing(levels=8, rate_steps=5), 0),
    (
        "mdpsolver",
        Case("load-sharing", _PLANT | _OWN_LAWS, title="with every feature and a curve"),
        0,
    ),
    (
        "mdpsolver",
        Case("load-sharing", _PLANT | _MATRIX, title="with every feature and a matrix"),
        0,
    ),
)
