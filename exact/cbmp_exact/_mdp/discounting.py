"""A discounted cost as the average cost of a process that keeps returning to its start.

If each period ends the run with probability 1 - discount, a run lasts 1 / (1 - discount) periods on
average, and costs the discounted sum. So that sum is the long-run average over 1 - discount, and
all that serves an average, its brackets included, serves a discount too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._utils import Floats, Ints
from .chain import Chain
from .iteration import Improve, Model

# For weighing the two outcomes, and adding them.
_ROUNDINGS = 4
# Below this discount, values fade within a few plain steps.
_FAR_SIGHTED = 0.7


def _or_start(values: Floats, discount: float, start: int) -> Floats:
    return discount * values + (1 - discount) * values[start]


class RestartedChain:
    """See `Chain`. Its long-run shares are the discounted shares of `chain`.

    Args:
        first: Whether a period opens with the return to the start, and does not end with it.
    """

    def __init__(self, chain: Chain, discount: float, first: bool = False) -> None:
        self._chain, self._discount, self._first = chain, discount, first
        self._mix = partial(_or_start, discount=discount, start=chain.start)
        self.cost, self.start = self._mix(chain.cost) if first else chain.cost, chain.start
        self.roundings = chain.roundings + _ROUNDINGS

    def step(self, values: Floats) -> Floats:
        step = self._chain.step
        return self._mix(step(values)) if self._first else step(self._mix(values))

    def spread(self, mass: Floats) -> Floats:
        assert not self._first
        spread = self._discount * self._chain.spread(mass)
        spread[self.start] += (1 - self._discount) * mass.sum()
        return spread

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        if self._discount < _FAR_SIGHTED:
            return self.sweep(values, cost)
        # The undiscounted chain carries the residual across a life.
        return values + self._chain.relax(0 * values, self.sweep(values, cost) - values)

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        return mass, self.spread(mass)

    def futures(self) -> Ints:
        return np.arange(len(self.cost))


class _RestartedStep(NamedTuple):
    values: Floats
    plan: Any
    chain: Callable[[], Chain]
    draft: Improve | None
    rough_chain: None = None


class RestartedModel:
    """See `Model`. Its values are the discounted values times the discount, up to a constant.

    Those are just what `model` needs for the next period, so it steps from them as they are.
    """

    def __init__(self, model: Model, discount: float) -> None:
        self._model, self._discount, self.guess = model, discount, model.guess
        self.states, self.start, self.scale = (
            model.states,
            model.start,
            model.scale / (1 - discount),
        )
        self.roundings = model.roundings + _ROUNDINGS

    def improve(self, values: Floats, margin: float = 0.0) -> _RestartedStep:
        return self._improve_by(self._model.improve, values, margin)

    def _improve_by(self, improve: Improve, values: Floats, margin: float) -> _RestartedStep:
        step: Any = improve(values, margin)
        return _RestartedStep(
            _or_start(step.values, self._discount, self.start),
            step.plan,
            lambda: RestartedChain(step.chain(), self._discount, first=True),
            step.draft and partial(self._improve_by, step.draft),
        )
