"""What every way of training shares. None of it needs torch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import numpy as np

from cbmp_agents._fleet import Layer
from cbmp_agents._trained import Record, Settings
from cbmp_gym._engine import Stepper
from cbmp_gym._utils import Array, Bools

S = TypeVar("S", bound=Settings)


class Learner(ABC, Generic[S]):
    """Trains one round at a time. A round depends only on `state_arrays`, the seed and its number.

    Attributes:
        state_arrays: Views of all that changes from round to round, which a checkpoint saves.
    """

    def __init__(self, run: Record) -> None:
        self._seed, self._settings = run.seed, cast(S, run.settings)
        self._system = system = run.problem.system
        self.state_arrays: dict[str, Array] = {}
        # The environment's kernels check no bounds.
        self._highest: dict[str, Any] = {
            "env.levels": system.by_unit(lambda kind: kind.wear.levels),
            "env.countdown": system.planning_periods,
            "env.demand": system.phases - 1,
            "env.beliefs": 1,
            "env.age": (system.horizon_periods or np.inf) - 1,
        }

    @abstractmethod
    def run_round(self, number: int) -> None:
        """Collect `round_length` steps from every copy, and learn from them."""

    @abstractmethod
    def layers(self) -> list[Layer]:
        """The acting network's weights, as they will be saved."""

    def restore(self, arrays: Mapping[str, Array], steps: int) -> None:
        """Continue from `state_arrays` saved after `steps`; ValueError if they do not fit."""
        if arrays.keys() != self.state_arrays.keys():
            raise ValueError("its arrays are not this agent's")
        for name, array in arrays.items():
            own, highest = self.state_arrays[name], self._highest.get(name)
            fits = (array.shape, array.dtype) == (own.shape, own.dtype) and np.isfinite(array).all()
            if not fits or (highest is not None and ((array < 0) | (array > highest)).any()):
                raise ValueError(f"its {name} is damaged")
            own[...] = array

    def _keep(self, part: str, arrays: Mapping[str, Array]) -> None:
        self.state_arrays |= {f"{part}.{name}": array for name, array in arrays.items()}


def stepper_arrays(stepper: Stepper) -> dict[str, Array]:
    """What a checkpoint keeps of the copies' states, apart from their age."""
    arrays: dict[str, Array] = {"levels": stepper.levels, "countdown": stepper.countdown}
    arrays |= {"orders": stepper.state.orders} if stepper.system.stock.limited else {}
    return arrays | ({"demand": stepper.phases} if stepper.system.phases > 1 else {})


def trace_sums(errors: Any, decays: Any) -> Any:
    """Each temporal-difference error (steps, ...) plus its decay times the next such sum.

    These are the advantages of GAE and the errors of TD(lambda), in NumPy or torch.
    """
    sums = errors + 0
    for step in reversed(range(len(sums) - 1)):
        sums[step] += decays[step] * sums[step + 1]
    return sums


def scatter_fleets(stepper: Stepper, probability: float, random: np.random.Generator) -> Bools:
    """Move some copies to random states: new or worn, spread out or in step, some failed.

    Returns which ones (copies,).
    """
    system, moved = stepper.system, random.random(len(stepper.age)) < probability
    rows = np.flatnonzero(moved)
    shape = len(rows), system.units
    high = random.uniform(0, 1.6, (len(rows), 1)).clip(max=1)
    low = high * random.uniform(-1, 1, high.shape).clip(min=0)
    levels = np.floor(random.uniform(low, high, shape) * system.levels)
    levels[random.random(shape) < random.random(high.shape) ** 4] = system.levels
    stepper.levels[rows] = levels
    stepper.countdown[rows] = random.integers(0, system.planning_periods + 1, len(rows))
    if system.phases > 1:
        stepper.phases[rows] = random.integers(0, system.phases, len(rows))
    return moved
