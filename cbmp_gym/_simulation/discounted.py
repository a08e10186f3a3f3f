"""Runs whose weighted costs have exactly the mean of a discounted sum without end.

A run is sure to last until the discount has fallen to `_SURE_UNTIL`. After that it goes on with the
discount as its chance, and its weight falls no further. So no part of the sum is cut off.
"""

import math
from collections.abc import Iterator

import numpy as np

from cbmp_gym._engine import all_terms
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, InputError
from .estimate import Estimate, summarise
from .runs import Runs, StartRuns

_SURE_UNTIL = 0.03
_FEWEST_RUNS, _HIGHEST_DISCOUNT = 64, 0.9999
# Runs of about one length go side by side, in this many batches or more.
_BATCHES, _MOST_ENTRIES = 8, 2**15


def discounted_batches(
    system: System, start: StartRuns, steps: int, rng: np.random.Generator
) -> Iterator[tuple[Runs, Floats]]:
    """Batches of runs with about `steps` periods in all, each with its weights (periods, runs)."""
    discount = system.clock.discount
    if discount > _HIGHEST_DISCOUNT:
        raise InputError(
            f"With discount={discount}, each simulated run would last {3 / (1 - discount):,.0f} "
            f"periods. Lower it to {_HIGHEST_DISCOUNT}, or leave it out for the long-run average."
        )
    sure = math.ceil(math.log(_SURE_UNTIL) / math.log(discount)) if discount else 0
    count = max(round(steps / (sure + 1 / (1 - discount))), _FEWEST_RUNS)
    lengths = np.sort(sure + rng.geometric(1 - discount, count))
    for batch in np.array_split(lengths, max(_BATCHES, count * system.units // _MOST_ENTRIES)):
        if len(batch):
            runs, periods = start(len(batch), rng), np.arange(batch.max())[:, None]
            runs.prepare(batch)
            yield runs, discount ** np.minimum(periods, sure) * (periods < batch)


def discounted_total(
    system: System, start: StartRuns, steps: int, rng: np.random.Generator
) -> Estimate:
    totals, counted = [], 0
    for runs, weights in discounted_batches(system, start, steps, rng):
        totals.append(np.zeros((weights.shape[1], len(all_terms(system)))))
        counted += int(np.count_nonzero(weights))
        for weight in weights:
            totals[-1] += weight[:, None] * runs.step(runs.decide())[0]
    return summarise(system, np.concatenate(totals), 1.0, counted)
