"""The discounted cost of a policy under inspections: exact without memory, and else simulated.

The simulation charges each period its expected cost given the readings so far. It then takes out
what is explained by the innovation in each reading, whose mean is known to be zero.
"""

import math
from dataclasses import replace

import numpy as np

from cbmp_exact._inspections import (
    InspectionModel,
    as_actions,
    fully_observed,
    graph_cost,
    graph_of,
    joint,
    reading_states,
    require_graph_fits,
)
from cbmp_exact._utils import NotTabularError
from cbmp_gym import Estimate, Policy
from cbmp_gym._engine import COST_TERMS, Bayes
from cbmp_gym._simulation import (
    Runs,
    default_steps,
    discounted_batches,
    half_width,
    runs_of,
    summarise,
)
from cbmp_gym._system import System, decide, select, traits_of
from cbmp_gym._utils import Floats, require_whole
from .probe import not_tabular

_FADED, _PROBED_ROWS = 1e-12, 1_000_000
_MOST_JOINT_LEVELS = 1000
# The units of so many kinds have innovations of their own.
_MOST_KINDS = 8
_RUNS_FOR_EACH_CONTROL = 20
_DOUBT = (
    "The costs met differ from those that the readings lead one to expect, so the policy seems to "
    "know more than the readings. The bracket does not hold for such a policy."
)


def inspected_cost(system: System, policy: Policy) -> tuple[float, float]:
    """A bracket on the cost of a policy that acts on the latest readings alone."""
    if obstacle := traits_of(policy).obstacle:
        raise NotTabularError(obstacle)
    require_graph_fits(system)
    graph, states = graph_of(system, policy), reading_states(system)
    # Ask again in every period that counts, in another order each time.
    rng, discount = np.random.default_rng(0), max(system.clock.discount, _FADED)
    periods = math.ceil(math.log(_FADED) / math.log(discount))
    for period in range(periods + 1):
        rows = rng.permutation(len(states.wear))[: max(_PROBED_ROWS // periods, 64)]
        asked = select(states, rows)._replace(age=np.full(len(rows), period))
        if (as_actions(decide(system, policy, asked)) != graph.actions[rows]).any():
            raise not_tabular(
                "it depends on the age" if period else "it decides differently when asked twice"
            )
    return graph_cost(InspectionModel(system), graph)


def simulate_inspected(system: System, policy: Policy, seed: int, steps: int | None) -> Estimate:
    steps = default_steps(system) if steps is None else require_whole("steps", steps, 1)
    tally, rng = _Tally(system), np.random.default_rng(seed)
    batches = discounted_batches(system, runs_of(system, policy), steps, rng)
    met, expected, controls, counted = map(
        np.concatenate, zip(*(tally.run(*x) for x in batches), strict=True)
    )
    plain = summarise(system, met, 1.0, int(counted.sum()))
    # A policy that sees more than the readings makes these differ, and the expectations wrong.
    unexplained = met.sum(axis=1) - expected
    unseen = 10 * system.demand.downtime_penalty / len(met)
    if abs(unexplained.mean()) > 2.5 * half_width(unexplained) + unseen + 1e-9 * plain.cost:
        return replace(plain, note=_DOUBT)
    costs = _without(expected, controls)
    cost, margin = float(costs.mean()), max(half_width(costs), 1e-10 * plain.cost)
    # Where the runs hardly differ, a rare reading may still be missing from all of them.
    rare = 3.7 * float(np.ptp(expected) or tally.dearest) / len(costs)
    interval = max(cost - max(margin, rare), 0.0), cost + max(margin, rare)
    return replace(plain, cost=cost, interval=interval, note=None)


def _without(costs: Floats, controls: Floats) -> Floats:
    """Costs (runs,) less their fit to `controls`. Each half is fitted on the other, for no bias."""
    scales = controls.std(axis=0)
    useful = scales > 1e-9 * scales.max()
    controls = (controls[:, useful] / scales[useful])[
        :, : len(costs) // (2 * _RUNS_FOR_EACH_CONTROL)
    ]
    adjusted = costs.copy()
    for half in (0, 1):
        known, own = controls[1 - half :: 2], costs[1 - half :: 2]
        slopes = np.linalg.lstsq(known - known.mean(axis=0), own - own.mean(), rcond=1e-4)[0]
        adjusted[half::2] -= controls[half::2] @ slopes
    return adjusted if adjusted.std() < costs.std() else costs


class _Tally:
    def __init__(self, system: System) -> None:
        self._model, self._bayes = InspectionModel(system), Bayes(system)
        self.dearest = system.demand.downtime_penalty + float(self._model.prices.max())
        self._by_kind = np.eye(len(system.kinds), _MOST_KINDS)[system.kind_of].T
        self._values = None
        if system.units < 8 and (system.levels + 1) ** system.units <= _MOST_JOINT_LEVELS:
            self._values = fully_observed(system).values

    def _features(self, beliefs: Floats) -> Floats:
        """(runs, features), each linear in every unit's belief, and free of the unit of money."""
        parts = [(self._by_kind @ beliefs[:, :, 1:]).reshape(len(beliefs), -1)]
        in_money = [self._model.downtime_of(beliefs)]
        if self._values is not None:
            in_money.append(joint(beliefs) @ self._values)
        return np.column_stack([*(part / (self.dearest or 1.0) for part in in_money), *parts])

    def run(self, runs: Runs, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each run's costs as met and as expected, its controls, and its length."""
        model, count = self._model, weights.shape[1]
        beliefs, units = self._bayes.start(runs.seen()), np.arange(model.units)
        met, expected = np.zeros((count, len(COST_TERMS))), np.zeros(count)
        innovations = 0 * self._features(beliefs)
        for period, weight in enumerate(weights):
            chosen = runs.decide()
            actions = as_actions(chosen)
            expected += weight * (model.price_of(actions) + model.downtime_of(beliefs))
            met += weight[:, None] * runs.step(chosen)[0]
            if period + 1 < len(weights):
                ahead = np.einsum("bui,buij->buj", beliefs, model.moves[units, actions])
                beliefs = self._bayes.update(beliefs, chosen, runs.seen())
                news = self._features(beliefs) - self._features(ahead)
                innovations += weights[period + 1, :, None] * news
        excess_weight = weights.sum(axis=0) - 1 / (1 - model.discount)
        return (
            met,
            expected,
            np.column_stack([excess_weight, innovations]),
            np.count_nonzero(weights, axis=0),
        )
