"""The Markov chain of a fixed policy, as operations and never as a matrix."""

from typing import Protocol

from cbmp_gym._utils import Floats, Ints

# A sweep leaves a state at least this readily, and keeps the old value for the difference. So a
# state that is never left takes a finite time, and the fixed point is unchanged.
LEAST_LEAVING = 1e-4


class ValuedChain(Protocol):
    """What it takes to find a chain's values. All arrays are (states,)."""

    cost: Floats
    """The cost of a period that starts in each state."""

    start: int
    """The state that it starts in."""

    def step(self, values: Floats) -> Floats:
        """The expected value one period later."""

    def relax(self, values: Floats, cost: Floats) -> Floats:
        """Any linear map with the fixed points of cost + `step`, the quicker to them the better."""


class Chain(ValuedChain, Protocol):
    """One whose long run can be found too. It tends to move from high numbers to low ones.

    A sweep runs until the chain reaches an anchor, where it takes the old value. The fewer states
    are anchors, the further one sweep carries values. At worst every state is one.
    """

    roundings: float
    """The most in adding a period's cost to a `step`; see `rounding_error`."""

    def spread(self, mass: Floats) -> Floats:
        """The transpose of `step`: where mass lies one period later."""

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        """The expected `cost` until the next anchor, plus the value there."""

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        """The transpose of `sweep`: the periods spent in each state, and the mass at the end."""

    def futures(self) -> Ints:
        """A label for each state. States with one label have the same `push`, after one period."""
