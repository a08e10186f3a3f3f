"""The expectation over the Poisson wear of like units, as a series of single steps.

A period's wear is a Poisson number J of events, each of which moves one random unit up a level, or
nothing if that unit has failed. With U the expectation over one event, the expected value is

    v + sum_j P(J > j) U^j (U v - v)

Only J's mean depends on how many units work, so all states share the powers of U. The sum ends far
below the rounding of the largest value. So it loses the rarest outcomes, which `thinning` keeps.
"""

import numpy as np
from scipy import special

from cbmp_exact._mdp import IN_A_PERIOD
from cbmp_exact._states import Counts
from cbmp_exact._utils import LANES, add, add_scaled, at, fma, load, splat, store, subtract, times
from cbmp_gym._system import SharedLoadWear, System
from cbmp_gym._utils import Floats, Ints, row_kernel

_NEGLIGIBLE = 2.0**-60
# A rough sum ends at this share of its first weight, which leaves about half of the terms.
_ROUGH = 1e-3
# But it keeps so many, since under slow wear it is a few events at once that cause failures.
_FIRST_TERMS = 16
# A period's events with all units working, beyond which thinning is quicker, and with one working,
# beyond which the sum is too long.
_MOST_USUAL_EVENTS, _MOST_EVENTS = 64, 300


def event_tails(system: System) -> Floats | None:
    """(terms, units + 1) P(J > j) by how many work, or None if the series does not serve."""
    law, units = system.kinds[0].wear, system.units
    poisson = isinstance(law, SharedLoadWear) and law.trials is None and not law.shocks
    if not poisson or len(system.kinds) > 1 or system.levels < 2:
        return None
    events = units * np.array([law.usual_increment(max(k, 1), 1.0) for k in range(units + 1)])
    if events[-1] > _MOST_USUAL_EVENTS or events[0] > _MOST_EVENTS:
        return None
    tails = special.pdtrc(np.arange(2 * events[0] + 50)[:, None], events)
    tails[tails < _NEGLIGIBLE] = 0
    return tails[tails.any(axis=1)]


class EventSeries:
    """A line is the states that differ only in how levels 0 and 1 share their units.

    It runs on one thread, since a second one gained nothing.
    """

    def __init__(self, counts: Counts, tails: Floats) -> None:
        lines, place = counts.at_or_below[counts.at_or_below[:, 0] == 0], counts.place
        # A line has a slot for level 1, and one for each higher level that holds units.
        units, levels = np.diff(lines), np.arange(2, counts.levels + 1)
        back = place[levels, lines[:, 1:]] - place[levels, np.maximum(lines[:, 1:] - 1, 0)]
        empty = (units == 0) & (levels > 2)
        slots = empty.argsort(axis=1, kind="stable")[:, : counts.units + 1]
        units, back = (np.take_along_axis(own, slots, 1).astype(np.int32) for own in (units, back))
        first_line = np.searchsorted(lines[:, -1], np.arange(counts.units + 2))
        self._lines = units, back, first_line, place[counts.levels]
        self._tails, self._terms = tails, np.zeros((2, counts.size + 2 * LANES))
        # Term j has been through j + 1 events, each of which rounds differences of up to four
        # times the largest value. Each partial sum is at most twice that value.
        events = float((np.arange(1, len(tails) + 1) @ tails).max(initial=0))
        in_series = 4 * (units.shape[1] + 4) * events + 2 * len(tails) + 2
        self.roundings = IN_A_PERIOD + counts.units + in_series

    def expect(self, values: Floats) -> Floats:
        """(size,) the expected value after wear, from each state."""
        return self._sum(self._tails, values)

    def roughly(self, values: Floats) -> Floats:
        """`expect` with the number of events capped where it is rare."""
        tails = self._tails.copy()
        tails[_FIRST_TERMS:] *= tails[_FIRST_TERMS:] > _ROUGH * tails[:1]
        return self._sum(tails[tails.any(axis=1)], values)

    def _sum(self, all_tails: Floats, values: Floats) -> Floats:
        change, terms = np.zeros_like(values), self._terms
        terms[0, LANES:-LANES] = values
        for j, tails in enumerate(all_tails):
            _add_term(*self._lines, tails, float(j > 0), terms[j % 2], terms[1 - j % 2], change)
        return np.add(change, values, out=change)


_LANE_NUMBERS = np.arange(float(LANES))


@row_kernel("cbmp_exact._utils.simd")
def _add_term(
    units: Ints,
    back: Ints,
    first_line: Ints,
    first_state: Ints,
    tails: Floats,
    keep: float,
    before: Floats,
    after: Floats,
    change: Floats,
) -> None:
    """Set `after` to (U - 1 + `keep`) `before`, and add it to `change` by its tail probability.

    Both have a vector to spare at each end. A line's last vector runs over into the next line,
    which then overwrites it.

    Args:
        units, back: (lines, slots) the units at a level, and how far the rank falls if one wears.
        first_line, first_state: (units + 2,) by how many units work.
    """
    slots, share = units.shape[1], splat(1 / (len(tails) - 1))
    for working in range(len(tails)):
        # Fewer working units wear no slower, so they need at least as many terms.
        if tails[working] == 0:
            return
        start = state = first_state[working] + LANES
        for line in range(first_line[working] * slots, first_line[working + 1] * slots, slots):
            shared = at(units, line)
            for lowest in range(0, shared + 1, LANES):
                here, new = state + lowest, add(load(_LANE_NUMBERS, 0), splat(lowest))
                own = load(before, here)
                moved = times(new, subtract(load(before, here - 1), own))
                weight = subtract(splat(shared), new)
                moved = fma(weight, subtract(load(before, here - at(back, line)), own), moved)
                for slot in range(line + 1, line + slots):
                    worn = load(before, here - at(back, slot))
                    moved = fma(splat(at(units, slot)), subtract(worn, own), moved)
                store(after, here, fma(moved, share, times(splat(keep), own)))
            state += shared + 1
        add_scaled(change, start - LANES, after, start, state - start, tails[working])
