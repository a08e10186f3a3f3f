"""Inspection logs with known wear, simulated without the code that fits them."""

import numpy as np

from cbmp_field._log import Log

IDLE_SHARE = 0.15


def simulated_log(
    seed,
    *,
    units=10,
    readings=20,
    full=2.0,
    sd=1.5,
    loads=(1.0,),
    noise=0.0,
    step=0.0,
    curve=(1.0,),
    top=50.0,
    paces=1.0,
    even=False,
    renew_at=np.inf,
):
    """Readings are about 1 apart in time. `curve` has multipliers from no wear to `top`."""
    random = np.random.default_rng(seed)
    size = (units, readings)
    lengths = np.ones(size) if even else random.uniform(0.5, 2, size)
    rate, shape, parts = random.choice(loads, size), (full / sd) ** 2, 40 if len(curve) > 1 else 1
    mean = full * (IDLE_SHARE + (1 - IDLE_SHARE) * rate**2) * np.reshape(paces, (-1, 1))
    wear, knots = np.zeros(size), np.linspace(0, top, len(curve))
    for index in range(1, readings):
        now = wear[:, index - 1].copy()
        for _ in range(parts):
            steady = random.gamma(shape * lengths[:, index] / parts, mean[:, index] / shape)
            now += steady * np.exp(np.interp(now, knots, np.log(curve)))
        wear[:, index] = np.where(wear[:, index - 1] > renew_at, 0, now)
    wear += random.normal(0, noise, size) * (wear > 0)
    wear = (wear / step).round() * step if step else wear
    columns = (lengths.cumsum(1).ravel(), wear.ravel(), rate.ravel())
    unit, names = np.arange(units).repeat(readings), tuple(f"P{u}" for u in range(units))
    return Log(np.arange(len(unit)) + 2, unit, *columns, 1.0, "days", "wear", {}, names)


def write_log(path, log, new_level=0.0, sign=1):
    columns = zip(log.unit, log.time, new_level + sign * log.wear, log.rate, strict=True)
    lines = [f"{log.names[u]},{time:.6f},{wear:.6f},{load}" for u, time, wear, load in columns]
    path.write_text("\n".join(["unit,day,wear,load", *lines]), encoding="utf-8")
    return f"fit {path} --unit unit --time day --wear wear"
