"""The invented plants of the study, by name."""

from typing import Any

from cbmp_gym._models import RANDOM_DEMAND, WEEKLY_DEMAND, of_three_kinds

# Changes to `load-sharing`.
PLANTS: dict[str, dict[str, Any]] = {
    "two units, weekly demand": of_three_kinds(2) | WEEKLY_DEMAND,
    "two units, random demand": of_three_kinds(2) | RANDOM_DEMAND,
    "three units, weekly demand": of_three_kinds(3) | WEEKLY_DEMAND | {"crew": 1, "levels": 50},
    "three units, random demand": of_three_kinds(3) | RANDOM_DEMAND | {"crew": 1, "levels": 50},
    "50 units, weekly demand": of_three_kinds(50) | WEEKLY_DEMAND | {"crew": 5},
    "50 units, random demand": of_three_kinds(50) | RANDOM_DEMAND | {"crew": 5},
}
