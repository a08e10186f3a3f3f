"""The best production rate of a single unit. Where its wear is uniform, by convolution."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import fft

from cbmp_exact._utils import dot, run_tasks, threads_for
from cbmp_gym._engine import production_costs
from cbmp_gym._system import System, at_rates
from cbmp_gym._utils import Bools, Floats, Ints, kernel, kernel_using
from .tables import Wear, step_roundings

_MOST_TO_SUM = 20_000


class OneUnitSearch:
    """Minimises production cost plus expected value, over the `rates` that `wear` has rows for.

    Args:
        careful: Whether to take plain sums, which are slower than transforms and round less.
    """

    def __init__(self, system: System, wear: Wear, rates: Floats, careful: bool = False) -> None:
        output = np.append(rates, 0.0) * system.capacity
        # (phases, rates + 1), the last for a failed unit.
        self._costs = [production_costs(system, output, phase) for phase in range(system.phases)]
        # (rates, levels + 1) by the levels that remain, if there is any.
        running = system.unit.table.running_cost
        self._running = at_rates(running, rates)[:, ::-1] if running.any() else None
        self._wear, self.roundings = wear, step_roundings(system, direct=True)
        self._transforms = system.uniform_wear and not (careful and system.levels <= _MOST_TO_SUM)
        if self._transforms:
            self._length = fft.next_fast_len(2 * system.levels, real=True)
            # Each of three transforms errs by 7 log2(length) roundings of its Euclidean norm.
            self.roundings += (21 * math.log2(self._length) + 3) * math.sqrt(system.levels)
            self._spectra = np.fft.rfft(wear.survive[:, :0:-1], self._length)
            # Fresh arrays of this size would take longer to get than the transforms take.
            self._product = np.empty_like(self._spectra)
            self._surviving = np.empty((len(rates), self._length))

    def _surviving_values(self, values: Floats) -> Iterator[Floats]:
        """For each layer, (rates, levels or more) the part of the expectation without failure."""
        if self._transforms:
            for row in values:
                # Failure stays out of the transform, whose error scales with its largest input.
                np.multiply(self._spectra, np.fft.rfft(row[1:], self._length), out=self._product)
                yield np.fft.irfft(self._product, self._length, out=self._surviving)
            return
        wear, values = self._wear, np.ascontiguousarray(values)
        sums = np.empty((len(values), len(wear.fail), values.shape[1] - 1))
        tasks = [partial(_sum_row, wear, values, sums, row) for row in range(len(wear.fail))]
        run_tasks(tasks, threaded=threads_for(sums.size * values.shape[1] / 2) > 0)
        yield from sums

    def best(self, values: Floats, margin: float = 0.0) -> tuple[Floats, Ints]:
        """The minimum (layers, size) and its rows (layers, size, 1), by remaining levels.

        A row displaces an earlier one only if it is better by more than `margin`.
        """
        minimum = np.empty(values.shape)
        rates = np.zeros((*values.shape, 1), dtype=np.int32)
        for layer, surviving in enumerate(self._surviving_values(values)):
            row, costs = values[layer], self._costs[layer * len(self._costs) // len(values)]
            minimum[layer, 0] = costs[-1] + row[0]
            if self._running is not None:
                minimum[layer, 0] += self._running[0, 0]
                surviving[:, : values.shape[1] - 1] += self._running[:, 1:]
            _least(
                surviving,
                self._wear.fail,
                row[0],
                costs[:-1],
                margin,
                minimum[layer, 1:],
                rates[layer].ravel()[1:],
            )
        return minimum, rates


@kernel_using("cbmp_exact._utils.simd")
def _sum_row(wear: Wear, values: Floats, sums: Floats, row: int, cancelled: Bools) -> None:
    layers, size = values.shape
    for left in range(1, 0 if cancelled[0] else size):
        start = row * wear.survive.shape[1] + wear.shift[left] + 1
        for layer in range(layers):
            sums[layer, row, left - 1] = dot(wear.survive, start, values, layer * size + 1, left)


@kernel
def _least(
    surviving: Floats,
    fail: Floats,
    if_failed: float,
    costs: Floats,
    margin: float,
    least: Floats,
    rows: Ints,
) -> None:
    """Fill `least` and `rows` (levels,), for 1, 2, ... remaining levels."""
    least[:] = np.inf
    for row in range(len(costs)):
        for left in range(len(least)):
            value = surviving[row, left] + if_failed * fail[row, left + 1] + costs[row]
            better = value + margin < least[left]
            least[left] = value if better else least[left]
            rows[left] = row if better else rows[left]
