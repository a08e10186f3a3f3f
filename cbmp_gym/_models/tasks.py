"""The tasks of benchmark v2. A published task never changes."""

from typing import Any, NamedTuple


class Task(NamedTuple):
    """`env_id` makes it with no keywords."""

    env_id: str
    problem: str
    changes: dict[str, Any]

    @property
    def has_flat_actions(self) -> bool:
        """Each rate multiplies their number, and the tasks have either two rates or too many."""
        return self.problem != "load-sharing" or self.changes.get("units", 2) == 2


def of_three_kinds(units: int) -> dict[str, Any]:
    kinds: dict[str, list[float]] = {
        "capacity": [1, 0.6, 1.5],
        "full_wear": [4, 7, 5],
        "wear_sd": [5, 8, 6],
        "preventive_cost": [6, 3, 7],
        "corrective_cost": [20, 12, 30],
    }
    in_turn = {name: [own[unit % 3] for unit in range(units)] for name, own in kinds.items()}
    return {"units": units, **in_turn}


WEEKLY_DEMAND: dict[str, Any] = {"demand": [1, 1, 1.1, 1.1, 0.9, 0.5, 0.4]}
RANDOM_DEMAND: dict[str, Any] = {"demand": [1, 0.5], "demand_transitions": [[0.9, 0.1], [0.3, 0.7]]}
TASKS = {
    "v2/cbmp": Task("cbmp/CBMP-v0", "cbmp", {}),
    "v2/load-sharing": Task("cbmp/LoadSharing-v0", "load-sharing", {}),
    "v2/parallel-10": Task("cbmp/Parallel10-v0", "parallel", {"units": 10, "required": 8}),
    "v2/weekly-pair": Task("cbmp/WeeklyPair-v0", "load-sharing", of_three_kinds(2) | WEEKLY_DEMAND),
    "v2/rare-penalty": Task("cbmp/LoadSharingRedundant-v0", "load-sharing-redundant", {}),
    "v2/noisy-gauge": Task("cbmp/NoisyGauge-v0", "cbmp", {"levels": 200, "reading_sd": 8}),
    "v2/inspected": Task("cbmp/Inspected-v0", "inspected", {}),
    "v2/fleet-10": Task("cbmp/Fleet10-v0", "load-sharing", {"units": 10}),
    "v2/fleet-50": Task("cbmp/Fleet50-v0", "load-sharing", {"units": 50}),
    "v2/plant-21": Task(
        "cbmp/Plant21-v0", "load-sharing", of_three_kinds(21) | RANDOM_DEMAND | {"crew": 3}
    ),
}
