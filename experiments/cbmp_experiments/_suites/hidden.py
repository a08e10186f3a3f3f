"""The brackets, baselines and agents of docs/hidden-wear.md."""

from typing import Any

from cbmp_exact import solve
from cbmp_experiments._sweep import Cell, Output, Row, Subject, Suite, cost_and_gap, product
from .figures import cost_by_noise

# imprl's settings of `inspected`: these parameters, then the bracket that it publishes from SARSOP.
_PARAMETERS = ("units", "required", "setup_cost", "downtime_penalty")
_SETTINGS = {
    "hard-1-of-4": (4, 1, 4, 750, 43.6696, 51.8249),
    "hard-2-of-4": (4, 2, 4, 750, 113.191, 141.758),
    "hard-3-of-4": (4, 3, 4, 750, 272.843, 309.061),
    "hard-4-of-4": (4, 4, 4, 750, 727.363, 755.521),
    "n4_k1_nomob_fpf1.5": (4, 1, 0, 375, 28.5191, 34.7065),
    "n4_k2_nomob_fpf1.5": (4, 2, 0, 375, 81.2397, 102.426),
    "n4_k3_nomob_fpf1.5": (4, 3, 0, 375, 203.119, 233.279),
    "n4_k4_nomob_fpf1.5": (4, 4, 0, 375, 510.539, 560.997),
    "n3_k1_nomob": (3, 1, 0, 480, 40.4709, 46.7027),
    "n3_k2_nomob": (3, 2, 0, 480, 127.23, 145.059),
    "n3_k3_nomob": (3, 3, 0, 480, 410.911, 424.166),
    "n2_k1_nomob": (2, 1, 0, 240, 53.3987, 53.7203),
    "n2_k2_nomob": (2, 2, 0, 240, 193.398, 193.466),
}
INSPECTED = {
    name: Cell(
        "inspected",
        dict(zip(_PARAMETERS, values, strict=True)),
        measure=cost_and_gap,
        labels={"setting": name, "sarsop_lower": lower, "sarsop_upper": upper},
    )
    for name, (*values, lower, upper) in _SETTINGS.items()
}
_HARD = [cell for name, cell in INSPECTED.items() if name.startswith("hard")]
_GAUGES = [
    Cell(name, grid | {"reading_sd": sd}, measure=cost_and_gap, labels={"reading_sd": sd})
    for name, grid, sds in (("cbmp", {"levels": 200}, (2, 4, 8, 12, 16)), ("load-sharing", {}, [8]))
    for sd in sds
]
_RULES = ("trust-reading", "qmdp")
_OUTPUTS = {
    "brackets": Output("brackets.csv", lambda rows: [r for r in rows[::-1] if _is_bracket(r)]),
    "policies": Output("policies.csv", lambda rows: [r for r in rows if not _is_bracket(r)]),
    "figure": Output("reading-sd.png", cost_by_noise),
}


def hidden_wear(seeds: int) -> Suite:
    """The brackets come first, so that every policy finds its own in the cache."""
    brackets = product([*INSPECTED.values(), *_GAUGES][::-1], ["optimal"], measure=bracket)
    policies = [
        *product(_GAUGES, _RULES),
        *product(_HARD, (*_RULES, "do-nothing", "periodic")),
        *product(_HARD, ("recurrent-ppo", "ppo"), range(seeds)),
    ]
    return Suite([brackets, policies], _OUTPUTS)


def _is_bracket(row: Row) -> bool:
    return row["policy"] == "optimal"


def bracket(subject: Subject) -> dict[str, Any]:
    solution = solve(subject.problem, cache=True)
    values = {name: getattr(solution, name) for name in ("lower", "upper", "fully_observed")}
    return values | {"width": solution.upper / solution.lower - 1, "seconds": solution.seconds}
