"""Small fleets with random parameters, whose optimum is quick to find."""

from typing import Any

import numpy as np

# Levels and rate steps, by the number of units.
_GRIDS = {2: (50, 10), 3: (24, 10), 4: (14, 5)}


def random_fleets(count: int, seed: int) -> list[tuple[str, dict[str, Any]]]:
    """Each one's problem and changes. Every fourth is `parallel`."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    def one_of(*values: float) -> float:
        return values[random.integers(len(values))]

    fleets = []
    for index in range(count):
        units = 2 + index % 3
        changes = {"units": units, "setup_cost": between(0.5, 15), "preventive_cost": between(2, 8)}
        changes["corrective_cost"] = between(8, 60)
        if index % 4 == 3:
            changes |= {"required": one_of(*range(1, units + 1)), "wear_rate": between(0.3, 1.2)}
            changes |= {"load_sharing": one_of(0, 0.5, 1), "downtime_penalty": between(20, 2000)}
            fleets.append(("parallel", changes))
            continue
        changes |= dict(zip(("levels", "rate_steps"), _GRIDS[units], strict=True))
        changes |= {"full_wear": between(6, 12), "wear_sd": between(5, 12)}
        changes |= {"idle_wear": between(0.3, 2), "wear_exponent": between(0.8, 3)}
        changes |= {
            "planning_time": one_of(0, 1, 1, 2),
            "target": round(units * between(0.4, 0.9), 1),
        }
        changes |= {
            "shortage_penalty": one_of(0, 0, 0.3, 10, 1000),
            "shortage_cost": between(0.5, 3),
        }
        fleets.append(("load-sharing", changes | {"surplus_bonus": one_of(0, 0, 0.4)}))
    return fleets
