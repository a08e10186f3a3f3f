"""The parameters of the `custom` problems to time. They are built on demand, as some are large."""

from typing import Any

import numpy as np

import cbmp_gym


def shuffled_load_sharing() -> dict[str, Any]:
    """The default `load-sharing`, with no order left in its states."""
    tables = cbmp_gym.to_tables(cbmp_gym.problem("load-sharing"))
    (kind,) = tables.parameters["kinds"]
    order = np.random.default_rng(0).permutation(len(kind["output"]))
    new, (repair,) = int(order.argmin()), kind["repairs"]
    shuffled = {
        "count": kind["count"],
        "transitions": np.array(kind["transitions"])[:, order][:, :, order],
        "output": np.array(kind["output"])[order],
        "start": new,
        "repairs": [{"cost": np.array(repair["cost"])[order], "leads_to": new}],
    }
    return tables.parameters | {"kinds": [shuffled]}


def unlike_units(units: int, states: int, rates: int, repairs: int, reach: int) -> dict[str, Any]:
    """Units that move up to `reach` states either way, mostly up, with ever deeper repairs."""
    random, state = np.random.default_rng(0), np.arange(states)
    jumps, last = state - state[:, None], state == states - 1
    kinds = []
    for _ in range(units):
        means = states / 40 * (0.3 + np.linspace(1, 0, rates)[::-1, None, None])
        weights = np.exp(-np.abs(jumps) / means) * np.where(jumps < 0, 0.01, 1.0)
        weights *= (np.abs(jumps) <= reach) * random.uniform(0.5, 1.5, weights.shape)
        depths = np.arange(1, repairs + 1) / repairs
        own = [
            {
                "cost": (2 + 6 * depth) * random.uniform(0.9, 1.1) + 5 * last,
                "leads_to": np.floor(state * (1 - depth)),
            }
            for depth in depths
        ]
        moves, running = weights / weights.sum(axis=2, keepdims=True), 3 * (state / states) ** 2
        kinds.append({"transitions": moves, "running_cost": running + 10 * last, "repairs": own})
    shared = {"target": 0.75 * units, "setup_cost": 2, "shortage_penalty": 5, "shortage_cost": 1}
    return {"kinds": kinds} | (shared if units > 1 else {})
