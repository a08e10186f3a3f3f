"""The problems and policies of the study, and what is measured on each."""

from typing import Any, NamedTuple

from cbmp_exact import solve
from cbmp_experiments._sweep import Cell, Trial, cost_and_gap


class Setting(NamedTuple):
    """One of imprl's settings of `inspected`, with the bracket that it publishes from SARSOP."""

    units: int
    required: int
    setup_cost: float
    downtime_penalty: float
    sarsop: tuple[float, float]

    @property
    def changes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields[:-1]}


SETTINGS = {
    "hard-1-of-4": Setting(4, 1, 4, 750, (43.6696, 51.8249)),
    "hard-2-of-4": Setting(4, 2, 4, 750, (113.191, 141.758)),
    "hard-3-of-4": Setting(4, 3, 4, 750, (272.843, 309.061)),
    "hard-4-of-4": Setting(4, 4, 4, 750, (727.363, 755.521)),
    "n4_k1_nomob_fpf1.5": Setting(4, 1, 0, 375, (28.5191, 34.7065)),
    "n4_k2_nomob_fpf1.5": Setting(4, 2, 0, 375, (81.2397, 102.426)),
    "n4_k3_nomob_fpf1.5": Setting(4, 3, 0, 375, (203.119, 233.279)),
    "n4_k4_nomob_fpf1.5": Setting(4, 4, 0, 375, (510.539, 560.997)),
    "n3_k1_nomob": Setting(3, 1, 0, 480, (40.4709, 46.7027)),
    "n3_k2_nomob": Setting(3, 2, 0, 480, (127.23, 145.059)),
    "n3_k3_nomob": Setting(3, 3, 0, 480, (410.911, 424.166)),
    "n2_k1_nomob": Setting(2, 1, 0, 240, (53.3987, 53.7203)),
    "n2_k2_nomob": Setting(2, 2, 0, 240, (193.398, 193.466)),
}
_HARD = [setting.changes for name, setting in SETTINGS.items() if name.startswith("hard")]
_GAUGES: list[tuple[str, dict[str, Any]]] = [
    *(("cbmp", {"levels": 200, "reading_sd": sd}) for sd in (2, 4, 8, 12, 16)),
    ("load-sharing", {"reading_sd": 8}),
]
_RULES: tuple[str, ...] = ("trust-reading", "qmdp")


def bracket_cells() -> list[Cell]:
    problems = [*(("inspected", setting.changes) for setting in SETTINGS.values()), *_GAUGES]
    return [Cell(name, changes, measure=bracket) for name, changes in reversed(problems)]


def baseline_cells() -> list[Cell]:
    problems = [(*gauge, _RULES) for gauge in _GAUGES]
    problems += [("inspected", changes, (*_RULES, "do-nothing", "periodic")) for changes in _HARD]
    return [
        Cell(name, changes, rule, measure=cost_and_gap)
        for name, changes, rules in problems
        for rule in rules
    ]


def agent_cells(seeds: int) -> list[Cell]:
    return [
        Cell("inspected", changes, agent, seed, measure=cost_and_gap)
        for seed in range(seeds)
        for agent in ("recurrent-ppo", "ppo")
        for changes in _HARD
    ]


def bracket(trial: Trial) -> dict[str, Any]:
    solution = solve(trial.problem, cache=True)
    values = {name: getattr(solution, name) for name in ("lower", "upper", "fully_observed")}
    return values | {"width": solution.upper / solution.lower - 1, "seconds": solution.seconds}
