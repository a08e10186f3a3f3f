"""One run of a policy, period by period, for plots."""

from typing import NamedTuple

import numpy as np

from cbmp_gym._engine import COST_TERMS, Stepper
from cbmp_gym._system import Policy, States, System, decide, runnable
from cbmp_gym._utils import Bools, Floats, require_whole


class SamplePath(NamedTuple):
    """A run from the new state.

    Attributes:
        states: periods + 1 of them: the start of each period, and the end of the last.
        rates: (periods, units) as run, so 0 for a failed unit.
        visited: (periods,) whether a visit took place.
        maintained: (periods, units) which units it renewed.
        costs: (periods,) for each of the problem's cost terms.
    """

    states: States
    rates: Floats
    visited: Bools
    maintained: Bools
    costs: dict[str, Floats]


def sample_path(
    system: System, policy: Policy, *, periods: int = 200, seed: int = 0, wear: str = "grid"
) -> SamplePath:
    """Run a policy for `periods`, or to the horizon of `single-unit` if that comes first."""
    periods = require_whole("periods", periods, 1)
    rng = np.random.default_rng(require_whole("seed", seed, 0))
    system, policy = runnable(system, policy)
    stepper = Stepper(system, 1, wear)
    states, records = [stepper.states()], []
    for _ in range(min(periods, stepper.horizon or periods)):
        chosen = decide(system, policy, stepper.states())
        *_, costs = stepper.step(chosen, rng)
        records.append((chosen.rates, stepper.visited.copy(), chosen.maintain, costs))
        states.append(stepper.states())
    rates, visited, maintained, costs = map(np.concatenate, zip(*records, strict=True))
    return SamplePath(
        States(*map(np.concatenate, zip(*states, strict=True))),
        rates,
        visited,
        maintained,
        {name: costs[:, COST_TERMS.index(name)] for name in system.cost_terms},
    )
