"""Modified policy iteration for the average cost.

For any values h and the Bellman step T, the optimal cost of a period lies between the least and
the greatest entry of Th - h, and the policy that attains Th costs at most the greatest. So the
bracket is proven however h was found, and everything else here is only for speed: after each step,
the greedy policy's values are improved by GMRES over its sweeps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from cbmp_gym._utils import Floats
from .chain import ValuedChain
from .krylov import Poisson
from .rounding import bracket, rounding_error

# Each policy is evaluated this far before it is improved again.
REDUCTION = 1e-2
# Near the optimum a step squares the error, if the evaluation keeps up. So it goes further there:
# to this share of the bracket's relative width.
FORCING = 3e-2
# Steps without a narrower bracket before value iteration takes a turn.
PATIENCE = 10
# One evaluation moves values by at most this many times their range.
REACH = 1e3
CARE = 30
# From a bracket this many times its aim, the next step is likely the last. So it is no draft.
LAST_LEAP = 1e3
# Most problems are solved within so many steps. Shortcuts can stall the others, and so end there.
HASTY_STEPS = 16
# Decisions this close, as a share of the bracket's aim, are a tie. Left to rounding, the policy
# would depend on the units of measure. The bracket's lower end allows for it.
TIE = 1e-2
# What a period is taken to cost before any step, as a share of the range of the values.
FIRST_GUESS = 1e-3

Width = Callable[[float], float]
"""The bracket to aim for, given about what a period costs."""
# The default bracket, as a share of the optimum.
RELATIVE_WIDTH = 1e-7
# The share up to which it widens when penalties are so vast that rounding allows no better.
WIDEST_BY_ROUNDING = 1e-3
# An optimum below this share of the smallest cost is as good as zero.
NEGLIGIBLE = 1e-4


class Step(Protocol):
    """The values after a Bellman step, the decisions that attain them, and their chain."""

    @property
    def values(self) -> Floats: ...

    @property
    def plan(self) -> Any: ...

    @property
    def chain(self) -> Callable[[], ValuedChain]: ...

    @property
    def draft(self) -> "Improve | None":
        """A quicker step, if there is one, that tries only decisions near these."""

    @property
    def rough_chain(self) -> Callable[[], ValuedChain] | None:
        """A quicker `chain`, if there is one, whose `relax` is exact only on this step's values."""


Improve = Callable[[Floats, float], Step]


class Model(Protocol):
    states: int
    start: int
    scale: float
    roundings: float
    """The most in a Bellman step; see `rounding_error`."""

    def guess(self) -> Floats:
        """Values to start from."""

    def improve(self, values: Floats, margin: float = 0.0) -> Step:
        """A Bellman step. It may first change `values` in place, and then steps from those.

        Decisions within `margin` of the least may count as a tie, which goes to the first of them.
        """


class Iterate(NamedTuple):
    """Values (states,), their greedy plan, and their bracket on the optimal cost of a period.

    A draft proves no lower end, and has minus infinity.

    Attributes:
        gains: Where the best average differs between states, see `PlanPolicy.gains`. The bracket
            is then the start's.
    """

    values: Floats
    plan: Any
    lower: float
    upper: float
    gains: Floats | None = None


def iterate(model: Model, values: Floats, width: Width, plain_steps: int = 0) -> Iterator[Iterate]:
    """Bellman steps without end, from `values` and aiming for a bracket of that `width`.

    Each evaluation of a policy is followed by `plain_steps` further ones, which are not reported.
    """
    run = partial(_policy_iteration, model, width, plain_steps)
    best, turn = None, PATIENCE
    # Zero values lead to never maintaining, which is hard to reach from a policy that hardly fails.
    starts = [(values, HASTY_STEPS), (np.zeros_like(values), 0)]
    while True:
        for current in (it for start in starts for it in run(*start)):
            yield current
            if best is None or current.upper - current.lower < best.upper - best.lower:
                best = current
        assert best is not None
        # Value iteration is slow but sure: it never widens the bracket, and with damping it
        # converges on periodic chains too. Its turns double, so it alone would finish the job.
        values = best.values
        for _ in range(turn):
            best, differences, _ = _step(model.improve, values, width(best.upper), model.roundings)
            yield best
            values = values + 0.5 * (differences - differences[model.start])
        starts, turn = [(values, 0)], 2 * turn


def _step(
    improve: Improve, values: Floats, aim: float, roundings: float
) -> tuple[Iterate, Floats, Step]:
    # Beside a vast penalty, rounding alone parts equal decisions by more than the usual margin.
    # They then get what room the rounding at the bracket's two ends leaves.
    rounding = rounding_error(values, roundings)
    margin = max(TIE * aim, min(rounding, aim - 2.5 * rounding))
    improvement = improve(values, margin)
    differences = improvement.values - values
    lower, upper = bracket(differences, values, roundings)
    return Iterate(values, improvement.plan, lower - margin, upper), differences, improvement


def _policy_iteration(
    model: Model, width: Width, plain_steps: int, values: Floats, hasty_steps: int
) -> Iterator[Iterate]:
    """Steps that each evaluate their greedy policy, until neither end of the bracket improves."""
    proven, lower, upper, gain = -np.inf, -np.inf, np.inf, None
    reduction, reach, stalled = REDUCTION, REACH * model.scale, 0
    aim = width(FIRST_GUESS * model.scale)
    draft, span, last_width = None, None, np.inf
    while stalled < PATIENCE:
        current, differences, step = _step(draft or model.improve, values, aim, model.roundings)
        yield current._replace(lower=-np.inf) if draft else current
        aim, own_width = width(min(upper, current.upper)), current.upper - current.lower
        if draft and own_width <= aim:
            draft = None
            continue
        # With exact evaluation the upper end never rises, so a rise calls for more care.
        if current.upper > upper - aim:
            reduction, reach = max(reduction / CARE, 1e-12), min(reach * CARE, 1e8 * model.scale)
        before = upper - lower
        # A draft's lower end is that of the decisions it tried, which only serves as a guide.
        proven = proven if draft else max(proven, current.lower)
        lower, upper = max(proven, current.lower), min(upper, current.upper)
        stalled = 0 if upper - lower < 0.99 * before else stalled + 1
        gain = differences[model.start] if gain is None else gain
        gain = min(max(gain, lower), upper)
        share = (upper - lower) / abs(upper) if upper else 1.0
        forcing = min(reduction, max(FORCING * share, 1e-12))
        hasty, hasty_steps = hasty_steps > 0, hasty_steps - 1
        brisk = hasty and own_width < last_width / 2
        chain = step.rough_chain if hasty and step.rough_chain else step.chain
        poisson = Poisson(chain(), span=span if brisk else None)
        values, gain, _ = poisson.refine(values, gain, forcing, aim / 8, reach, hasty=brisk)
        # A draft that gains little may be missing decisions far from the last.
        drafts = (brisk if draft else hasty) and own_width > LAST_LEAP * aim
        draft = step.draft if drafts else None
        span, last_width = poisson.span, own_width
        # Their arrays would add to the next step's.
        del chain, poisson, step
        for _ in range(plain_steps):
            values = model.improve(values).values
            values = values - values[model.start]
        # On its way to a profit the upper end can be 0, which says nothing of the optimum's size.
        aim = max(aim, width(min(max(gain, lower), upper)))


@dataclass(frozen=True)
class Tolerance:
    """Attributes:
    given: The width that the user asked for, in the optimum's units, or None for the default.
    smallest: The smallest cost that is not zero, in the same units.
    """

    given: float | None
    smallest: float

    def width(self, cost: float) -> float:
        """The width to aim for, when the optimum is about `cost`."""
        return self.given or RELATIVE_WIDTH * max(abs(cost), NEGLIGIBLE * self.smallest)

    def is_negligible(self, lower: float, upper: float) -> bool:
        """Whether an optimum in this bracket is as good as zero."""
        return self.given is None and max(-lower, upper) <= NEGLIGIBLE * self.smallest

    def widest(self, cost: float) -> float:
        """The width to settle for once only rounding is left."""
        return self.given or WIDEST_BY_ROUNDING * max(abs(cost), self.smallest)
