"""Where a policy's excess cost comes from: which decisions, in which states."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbmp_exact._solver import Solution, solve
from cbmp_gym import InputError, Policy, Problem, States
from cbmp_gym._engine import apply_decisions
from cbmp_gym._models import system_of
from cbmp_gym._system import (
    State,
    System,
    join_states,
    keeping_dates,
    parts_of,
    phases_of,
    select,
    state_of,
    states_of,
)
from cbmp_gym._utils import Floats, require_whole
from .advantage import PARTS, Advantages
from .behaviour import Distribution
from .costs import require_own_solution
from .fixed_dates import Rows, cycle
from .outcomes import chain_of, outcomes_in, outcomes_of
from .probe import ask, block_length, require_tabular
from .tables import Tabulated, unpack

# States, each one's share of the periods (batch,), and what it adds to each part of a period's
# excess cost (batch, len(PARTS)).
_Visited = tuple[States, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Explanation:
    """A policy's cost above the optimum, taken apart exactly.

    Attributes:
        parts: The excess cost that comes from `scheduling` (when to have a visit), `units` (which
            to maintain at it) and `production` (the rates).
        costliest: The states that add most, worst first. Each has its `wear`, `countdown`, `age`
            and any other part of `States` that changes, its `share` of the periods, its `excess`
            cost, and the `action` beside the `optimal_action` as their `schedule`, `maintain` and
            `rates`. A policy that samples shows its likeliest action.
        distribution: The states that the policy visits, by their discounted shares if there is a
            discount. Where the best average differs between states, it also has those that are
            passed on the way, with a share of 0: a decision there can lose for good.
        excess: (states, 3) what each of those adds to each part.
    """

    optimum: float
    parts: dict[str, float]
    costliest: list[dict[str, Any]] = field(repr=False)
    distribution: Distribution = field(repr=False)
    excess: Floats = field(repr=False)

    @property
    def difference(self) -> float:
        """The policy's cost minus the optimum."""
        return sum(self.parts.values())


def explain(
    problem: Problem, policy: Policy, *, solution: Solution | None = None, top: int = 10
) -> Explanation:
    """Split the gap of any policy that `evaluate` can treat exactly.

    Args:
        solution: The problem's solution, if you have it; otherwise it is solved, through the cache.
        top: How many of the costliest states to list.

    Examples:
        >>> plant = cbmp_gym.problem("load-sharing")
        >>> parts = cbmp_exact.explain(plant, cbmp_agents.baseline(plant, "equal-load")).parts
        >>> max(parts, key=parts.get)
        'production'
    """
    system = system_of(problem)
    system.require_seen("explain")
    require_own_solution(problem, solution)
    top = require_whole("top", top, 0)
    length, acting = block_length(system, policy), keeping_dates(system, policy)
    if length:
        require_tabular(system, policy)
    table = None if length else chain_of(system, policy)
    solution = solution or solve(problem, cache=True)
    if table:
        visited = list(_over_chain(system, policy, table, solution))
    elif solution.policy.gains is None:
        assert length
        visited = list(_over_cycle(system, policy, acting, length, Advantages(solution)))
    else:
        raise InputError(
            "The best average cost differs between states here, and a block policy's gap cannot be "
            "split by state. Use evaluate."
        )

    met, shares, parts = zip(*visited, strict=True)
    states, share = join_states(met), np.concatenate(shares)
    scale = length if system.finite else 1 / system.per_period
    excess = np.concatenate(parts) * scale
    total = excess.sum(axis=1)
    worst = np.argsort(-total, kind="stable")[:top]
    costliest = []
    rounding = 1e-12 * max(abs(solution.cost), system.smallest_cost)
    for row in worst[total[worst] > rounding]:
        state = select(states, [row])
        costliest.append(
            {name: part[0].tolist() for name, part in parts_of(state).items() if name != "demand"}
            | ({"demand": int(phases_of(system, state)[0])} if system.phases > 1 else {})
            | {"share": float(share[row]), "excess": float(total[row])}
            | {"action": _action(system, acting, state)}
            | {"optimal_action": _action(system, solution.policy, state)}
        )
    distribution = Distribution(states, share, table is not None and table.space.reduced)
    summed = dict(zip(PARTS, excess.sum(axis=0).tolist(), strict=True))
    return Explanation(solution.cost, summed, costliest, distribution, excess)


def _over_chain(
    system: System, policy: Policy, table: Tabulated, solution: Solution
) -> Iterator[_Visited]:
    long_run, gains = table.weighted(system), solution.policy.gains
    shares = long_run.occupancy
    counts = [shares]
    if gains is not None:
        # With the gains weighted once and twice, an advantage is bias + weight * gain and bias +
        # 2 * weight * gain. The bias counts by the shares, and the gain at every passing visit.
        passing = long_run.transient_visits() * np.abs(gains[0]).max() / np.abs(gains[1]).max()
        counts = [2 * shares - passing, passing - shares]
    each = [Advantages(solution, weights) for weights in range(1, len(counts) + 1)]
    expected = [table.chain.step(own.expectation.over(table.space).ravel()) for own in each]
    met = np.flatnonzero(np.any(counts, axis=0))
    parts = np.zeros((len(shares), len(PARTS)))
    # A part is linear in the expectation, so that over all of a state's actions serves for each.
    for numbers, probability, states, decided in outcomes_in(system, policy, table.space, met):
        for own, ahead, count in zip(each, expected, counts, strict=True):
            weights = (probability * count[numbers])[:, None]
            np.add.at(parts, numbers, weights * own.parts(states, decided, ahead[numbers]))
    yield states_of(system, unpack(system, table.space, met)), shares[met], parts[met]


def _over_cycle(
    system: System, policy: Policy, acting: Policy, length: int, advantages: Advantages
) -> Iterator[_Visited]:
    rows = Rows(system)
    for age, period in enumerate(cycle(system, policy, length)):
        mass, countdown = period.mass, 0
        if not system.finite:
            # A block's periods start at ages 1 ... length, the last being that of the visit.
            mass, age = period.mass_after, age + 1
            countdown = length - age + 1 if length - age < system.planning_periods else 0
        met = np.flatnonzero(mass)
        state = State.of(rows.levels, countdown, age, rows.phases).rows(met)
        states, decided = ask(system, acting, state)
        yield (
            states,
            mass[met] / length,
            advantages.parts(states, decided) * mass[met, None] / length,
        )


def _action(system: System, policy: Policy, state: States) -> dict[str, Any]:
    """What a policy's decisions come to in one state; if it samples, its likeliest."""
    _, probability, chosen = next(outcomes_of(system, policy, own := state_of(system, state)))
    done = apply_decisions(system, own, select(chosen, [probability.argmax()]))
    # Scheduling is what brings a visit, or a countdown, that was not coming anyway.
    due = state.countdown[0] == 1
    schedule = done.state.countdown[0] > max(state.countdown[0] - 1, 0) or (
        done.visited[0] and not due
    )
    return {
        "schedule": bool(schedule),
        "maintain": done.maintained[0].tolist(),
        "rates": None if not system.has_rates else done.rates[0].tolist(),
    }
