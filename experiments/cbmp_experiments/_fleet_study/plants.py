"""The invented plants of the study, by name."""

from typing import Any

_WEEK = {"demand": [1, 1, 1.1, 1.1, 0.9, 0.5, 0.4]}
_RANDOM = {"demand": [1, 0.5], "demand_transitions": [[0.9, 0.1], [0.3, 0.7]]}
_KINDS: dict[str, list[float]] = {
    "capacity": [1, 0.6, 1.5],
    "full_wear": [4, 7, 5],
    "wear_sd": [5, 8, 6],
    "preventive_cost": [6, 3, 7],
    "corrective_cost": [20, 12, 30],
}


def _of_three_kinds(units: int) -> dict[str, Any]:
    in_turn = {name: [own[unit % 3] for unit in range(units)] for name, own in _KINDS.items()}
    return {"units": units, **in_turn}


# Changes to `load-sharing`.
PLANTS: dict[str, dict[str, Any]] = {
    "two units, weekly demand": _of_three_kinds(2) | _WEEK,
    "two units, random demand": _of_three_kinds(2) | _RANDOM,
    "three units, weekly demand": _of_three_kinds(3) | _WEEK | {"crew": 1, "levels": 50},
    "three units, random demand": _of_three_kinds(3) | _RANDOM | {"crew": 1, "levels": 50},
    "50 units, weekly demand": _of_three_kinds(50) | _WEEK | {"crew": 5},
    "50 units, random demand": _of_three_kinds(50) | _RANDOM | {"crew": 5},
}
