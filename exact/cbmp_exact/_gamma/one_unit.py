"""The best production rate of a single unit, where the expectation is a convolution."""

import numpy as np
from scipy import fft

from cbmp_gym._system import WearTable
from cbmp_gym._utils import Floats, Ints, kernel


class OneUnitSearch:
    """Minimises production cost plus expected value. `costs` has one for each row of `table`."""

    def __init__(self, table: WearTable, costs: Floats, failed_cost: float) -> None:
        self._cost, self._failed_cost = np.ascontiguousarray(costs), failed_cost
        self._levels = table.exactly.shape[1] - 1
        self._length = fft.next_fast_len(2 * self._levels, real=True)
        self._spectra = np.fft.rfft(table.exactly[:, :-1], self._length)
        # Fresh arrays of this size would take longer to get than the transforms take.
        self._product = np.empty_like(self._spectra)
        self._surviving = np.empty((len(costs), self._length))
        self._fail = table.at_least

    def best(self, values: Floats, margin: float = 0.0) -> tuple[Floats, Ints]:
        """The minimum (layers, size) and its rows (layers, size, 1), by remaining levels.

        A row displaces an earlier one only if it is better by more than `margin`.
        """
        minimum = np.empty(values.shape)
        rates = np.zeros((*values.shape, 1), dtype=np.int32)
        for layer, row in enumerate(values):
            # Failure stays out of the transform, whose error scales with its largest input.
            np.multiply(self._spectra, np.fft.rfft(row[1:], self._length), out=self._product)
            surviving = np.fft.irfft(self._product, self._length, out=self._surviving)
            minimum[layer, 0] = self._failed_cost + row[0]
            _least(
                surviving,
                self._fail,
                row[0],
                self._cost,
                margin,
                minimum[layer, 1:],
                rates[layer].ravel()[1:],
            )
        return minimum, rates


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
