"""What a policy of the latest readings may do in each true state, and with what chance.

The noise is fresh in each period, so from the true state such a policy samples its actions.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cbmp_exact._pomdp import distinct_rows
from cbmp_exact._states import state_count
from cbmp_exact._utils import TooLargeError, require_memory
from cbmp_gym import Policy
from cbmp_gym._system import State, System, traits_of
from cbmp_gym._utils import Floats, Ints
from .probe import ask, block_length, require_same_again
from .sampled_actions import Branch, Branches

_MOST_STATES = 2e6
# What a period leaves, whatever the levels: its countdown, and whether each unit is maintained.
_Effect = tuple[int, ...]


class ReadBranches:
    """Like `Branches`. Readings are numbered like levels, in row-major order."""

    def __init__(self, system: System, policy: Policy) -> None:
        if state_count(system, reduced=False) > _MOST_STATES * (system.horizon_periods or 1):
            raise TooLargeError(
                f"Exact evaluation on noisy readings with units={system.units} would take too "
                "long. Lower units or levels, or use method='simulation'."
            )
        self._system, self._policy, self._dated = system, policy, block_length(system, policy)
        sampling = traits_of(policy).sampling
        self._sampled = sampling and Branches(system, sampling)
        self._shape = (system.levels + 1,) * system.units
        self._readings = np.indices(self._shape).reshape(system.units, -1).T
        self._latest: (
            tuple[tuple[int, ...], list[tuple[_Effect, Floats, Floats]], Floats] | None
        ) = None
        clocks = [
            divmod(layer, system.stages) for layer in range(system.layers * (not self._dated))
        ]
        counts = [sum(map(len, self._choices(*clock, 0)[0].values())) for clock in clocks]
        self.actions = max(counts, default=system.rate_steps + 1)

    def _choices(
        self, phase: int, countdown: int, age: int
    ) -> tuple[dict[_Effect, dict[bytes, list[tuple[Ints, Floats]]]], Floats]:
        """By the effect and then the rates, some readings with their chances of both; and the
        cost (readings,)."""
        system, readings = self._system, self._readings
        state = State.of(readings, countdown, age, phase)
        choices: dict[_Effect, dict[bytes, list[tuple[Ints, Floats]]]]
        choices, cost = defaultdict(lambda: defaultdict(list)), np.zeros(len(readings))
        if not self._sampled:
            states, done = ask(system, self._policy, state)
            require_same_again(system, self._policy, states, done)
            for rows in _groups(
                np.column_stack([done.state.countdown, done.maintained, done.rates])
            ):
                effect = done.state.countdown[rows[0]], *done.maintained[rows[0]]
                choices[effect][done.rates[rows[0]].tobytes()].append((rows, np.ones(len(rows))))
            # On fixed dates only the rates count.
            return choices, done.costs.sum(axis=1) - done.upkeep * bool(self._dated)
        for branch in self._sampled.of(state):
            cost[branch.rows] += branch.cost
            for rows in _groups(np.column_stack([branch.after.countdown, branch.maintained])):
                effect = branch.after.countdown[rows[0]], *branch.maintained[rows[0]]
                for rates, probabilities in zip(
                    branch.rates, branch.probabilities[rows].T, strict=True
                ):
                    choices[effect][rates.tobytes()].append((branch.rows[rows], probabilities))
        return choices, cost

    def _by_level(
        self, clock: tuple[int, ...]
    ) -> tuple[list[tuple[_Effect, Floats, Floats]], Floats]:
        """Each effect, its rates and their chances (levels, options); and the cost (levels,)."""
        if self._latest is None or self._latest[0] != clock:
            choices, cost = self._choices(*clock)
            # On a fixed date, and at the start, the unit is known to be new.
            known, outcomes = bool(self._dated) and clock[2] == 0, []
            for effect, by_rates in choices.items():
                needed = 24.0 * len(cost) * len(by_rates)
                require_memory(self._system, needed, "Exact evaluation", "use method='simulation'")
                probabilities = np.zeros((len(cost), len(by_rates)))
                for column, parts in enumerate(by_rates.values()):
                    for rows, shares in parts:
                        probabilities[rows, column] += shares
                rates = np.array([np.frombuffer(option) for option in by_rates])
                outcomes.append(
                    (effect, rates, probabilities if known else self._expected(probabilities))
                )
            self._latest = clock, outcomes, cost if known else self._expected(cost[:, None])[:, 0]
        return self._latest[1:]

    def _expected(self, by_reading: Floats) -> Floats:
        system, summed = self._system, by_reading
        for unit, kind in enumerate(system.kind_of):
            probabilities = system.kinds[kind].reading_probabilities
            summed = probabilities @ summed.reshape(
                len(probabilities) ** unit, len(probabilities), -1
            )
        return summed.reshape(by_reading.shape)

    def of(self, state: State) -> Iterator[Branch]:
        levels, countdown, age, phases, _ = state
        clocks = np.column_stack([phases, countdown, age])
        for rows in _groups(clocks):
            outcomes, cost = self._by_level(tuple(clocks[rows[0]].tolist()))
            numbers = np.ravel_multi_index(tuple(levels[rows].T), self._shape)
            for index, ((left, *units), rates, probabilities) in enumerate(outcomes):
                maintained = np.tile(np.array(units, dtype=np.bool_), (len(rows), 1))
                after = State.of(levels[rows] * ~maintained, left, 0, phases[rows])
                # The first branch carries the whole cost.
                paid = cost[numbers] * (index == 0)
                yield Branch(rows, after, rates, probabilities[numbers], paid, maintained)


def _groups(array: Floats | Ints) -> list[Ints]:
    """The numbers of each set of equal rows."""
    places = distinct_rows(array)[1]
    return np.split(np.argsort(places, kind="stable"), np.bincount(places).cumsum()[:-1])
