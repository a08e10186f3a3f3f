"""Searches for the whole-numbered setting of least cost."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations, product
from typing import TypeVar

import numpy as np

Cost = Callable[[int], float]
Point = tuple[int, ...]
Setting = TypeVar("Setting")
_SCAN_POINTS = 13
# Costs this close, as a share, are a tie. Left to rounding, the winner would depend on their units.
_TIE = 1e-7


def cheaper(cost: float, other: float) -> bool:
    return cost + _TIE * abs(cost) < other


def cheapest(settings: Iterable[Setting], cost: Callable[[Setting], float]) -> Setting:
    """The first of the settings that tie for the least cost."""
    costed = [(setting, cost(setting)) for setting in settings]
    least = min(value for _, value in costed)
    return next(setting for setting, value in costed if not cheaper(least, value))


def best_of(settings: Iterable[int], cost: Cost, bound: Cost) -> int:
    """The best of all `settings`. `bound` is a floor on a setting's cost and all later ones'."""
    best, least = 0, math.inf
    for setting in settings:
        if bound(setting) >= least:
            break
        if cheaper(value := cost(setting), least):
            best, least = setting, value
    return best


def best_near_scan(highest: int, cost: Cost) -> int:
    """A local minimum on 0 ... `highest`, around the best of a scan that is densest near 0."""
    cost = cache(cost)
    scan = np.unique(np.rint(highest * np.linspace(0, 1, _SCAN_POINTS) ** 2)).astype(int).tolist()
    position = cheapest(range(len(scan)), lambda index: cost(scan[index]))
    low, best, high = scan[max(position - 1, 0)], scan[position], scan[position:][:2][-1]
    while max(best - low, high - best) > 1:
        trial = (low + best) // 2 if best - low > high - best else (best + high) // 2
        if cheaper(cost(trial), cost(best)):
            best, trial = trial, best
        low, high = (trial, high) if trial < best else (low, trial)
    return int(best)


def descend(
    starts: Iterable[Point], ranges: Sequence[range], cost: Callable[[Point], float]
) -> Point:
    """A local minimum of several settings, from the best of `starts`, by steps that halve.

    `cost` is asked about some points again, so it should remember its answers.
    """
    best = cheapest(starts, cost)
    steps = np.array([max(1, len(allowed) // 10) for allowed in ranges])
    ends = np.array([(allowed[0], allowed[-1]) for allowed in ranges]).T
    axes = np.eye(len(ranges), dtype=np.int64)
    moves = [*axes, *-axes]
    # Two settings at once get along a valley in which neither can move alone.
    last_moves = [
        first * one + second * other
        for one, other in combinations(axes, 2)
        for first, second in product((1, -1), repeat=2)
    ]
    while True:
        finest = steps.max() == 1
        for tried in (moves, last_moves * bool(finest)):
            trials = [tuple(np.clip(best + steps * move, *ends).tolist()) for move in tried]
            # The first move that helps at all can lead onto a plateau, so the best one is taken.
            if (moved := cheapest([best, *trials], cost)) != best:
                best = moved
                break
        else:
            if finest:
                return best
            steps = np.maximum(steps // 2, 1)
