"""Write thickness.csv, an invented inspection log: python examples/simulate_thickness.py

The liners of two slurry pumps are measured every week with a noisy gauge. Wear is gamma, with the
parameters below in mm and days.
"""

import datetime as dt
from pathlib import Path

import numpy as np

IDLE_WEAR, FULL_WEAR, WEAR_SD, WEAR_EXPONENT = 0.01, 0.09, 0.1, 2.0
NEW, REPLACE_AT, GAUGE_SD = 20.0, 9.5, 0.25
FULL_FLOW = 400
FIRST_DAY, WEEKS = dt.date(2023, 1, 2), 135


def simulate_log(seed: int = 0) -> str:
    random = np.random.default_rng(seed)
    lines = [
        "Simulated by simulate_thickness.py: these are not real measurements",
        "pump,date,liner (mm),flow",
    ]
    for pump in ("North", "South"):
        thickness = NEW
        lines.append(f"{pump},{FIRST_DAY},{NEW},")
        for week in range(1, WEEKS + 1):
            day, flow = FIRST_DAY + dt.timedelta(weeks=week), random.choice([120, 280, FULL_FLOW])
            mean = IDLE_WEAR + (FULL_WEAR - IDLE_WEAR) * (flow / FULL_FLOW) ** WEAR_EXPONENT
            shape = (FULL_WEAR / WEAR_SD) ** 2
            thickness -= random.gamma(shape * 7, mean / shape)
            reading = thickness + random.normal(0, GAUGE_SD)
            lines.append(f"{pump},{day},{reading:.1f},{flow}")
            if reading < REPLACE_AT and week < WEEKS:
                thickness = NEW
                lines.append(f"{pump},{day},{NEW},")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("thickness.csv").write_text(simulate_log())
