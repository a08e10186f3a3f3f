"""Fitted value iteration for the fleet agent, on the states that its own policy meets.

Each round runs the lookahead policy, and moves the value of every state met by the discounted sum
of the Bellman errors that follow it. Those errors use the exact expectation, so the wear's noise,
which grows with the fleet, never enters them.
"""

import numpy as np

from cbmp_agents._fleet import (
    Layer,
    Lookahead,
    SetValue,
    bases,
    cell_counts,
    cells_of,
    relaxed_value,
    set_value,
    visit_scale,
    wear_matrices,
)
from cbmp_agents._trained import FleetSettings, Record, named_weights
from cbmp_gym._engine import Stepper
from cbmp_gym._system import CheckedDecisions, WearOrder
from cbmp_gym._utils import Bools, Floats, Ints
from .fleet_fitting import fit
from .learner import Learner, scatter_fleets, stepper_arrays, trace_sums

# A copy that was moved to a random state counts this much, for a quarter of a life.
_RESTARTED_IMPORTANCE = 0.1
# In units of a visit for one unit. Larger errors would drown those that decide.
_LARGEST_ERROR = 10


class FleetLearner(Learner[FleetSettings]):
    def __init__(self, run: Record) -> None:
        super().__init__(run)
        system = self._system
        self._mixes, self._matrices = bases(system), wear_matrices(system)
        self._stepper = Stepper(system, run.settings.copies)
        self._life = system.typical_life
        self._scale = visit_scale(system)
        self._since_restart = np.zeros(run.settings.copies)
        self._layers = self._first_layers(np.random.default_rng([run.seed, 0]))
        self._keep("env", stepper_arrays(self._stepper))
        self.state_arrays |= {"since_restart": self._since_restart, **named_weights(self._layers)}

    def layers(self) -> list[Layer]:
        return [(one.astype(np.float32), other.astype(np.float32)) for one, other in self._layers]

    def _first_layers(self, random: np.random.Generator) -> list[Layer]:
        """The relaxation's values, and products of weight 0 that count worn units in many ways."""
        (additive_mix, mix), products = self._mixes, self._settings.products
        shares, layers = np.linspace(0, 1, mix.shape[1]), list[Layer]()
        for values in relaxed_value(self._system).additive:
            knots = random.uniform(-4, 12, (products, 1)) * shares
            knots += random.normal(0, 0.5, knots.shape)
            typical = self._system.units * np.exp(mix[: -len(self._system.kinds)] @ knots.T).mean(
                axis=0
            )
            knots += (random.uniform(-1.5, 1.5, products) - np.log(typical))[:, None]
            layers.append((np.linalg.lstsq(additive_mix, values)[0][None], np.zeros(1)))
            layers.append((knots, np.zeros(products)))
        return layers

    def run_round(self, number: int) -> None:
        settings, random = self._settings, np.random.default_rng([self._seed, 1, number])
        value = set_value(self._layers, self._mixes)
        policy = Lookahead(self._system, value, self._matrices)
        restarts = settings.restarts_per_life * settings.round_length / self._life
        self._since_restart[scatter_fleets(self._stepper, restarts if number else 1.0, random)] = 0
        periods = [self._run_period(policy, value, random) for _ in range(settings.round_length)]
        cells, layers, errors, greedy, importance = map(np.array, zip(*periods, strict=True))

        # The mean error is the cost of a period, which relative values leave out.
        gain = np.average(errors.clip(*np.percentile(errors, [1, 99])), weights=importance)
        errors = np.clip(errors - gain, -_LARGEST_ERROR * self._scale, _LARGEST_ERROR * self._scale)
        errors = trace_sums(errors, settings.trace * greedy)
        changes = errors * settings.learning_rate * (1 - 0.9 * number / settings.rounds)
        for layer in np.unique(layers):
            met, (additive, products) = layers == layer, self._layers[2 * layer : 2 * layer + 2]
            sample = cell_counts(self._system, cells[met]), changes[met], importance[met]
            fit(additive, products, self._mixes, *sample, self._scale)

    def _run_period(
        self, policy: Lookahead, value: SetValue, random: np.random.Generator
    ) -> tuple[Ints, Ints, Floats, Bools, Floats]:
        system, stepper = self._system, self._stepper
        stepper.levels[:] = WearOrder(stepper.levels, system.kind_of).sort(stepper.levels)
        cells = cells_of(system, stepper.levels.astype(np.int64))
        order, countdown, phases = WearOrder(cells), stepper.countdown.copy(), stepper.phases.copy()
        cells, layers = order.sort(cells), system.layer(phases, countdown)
        chosen, least = policy.choose(cells, countdown, phases, policy.prices)
        errors = least - value.at(cell_counts(system, cells), layers)

        # Some copies decide by wrong prices, to meet the states that other decisions lead to.
        rows = np.flatnonzero(random.random(len(cells)) < self._settings.exploration)
        prices = policy.prices * np.exp(random.normal(0, 0.2, (len(rows), len(policy.prices))))
        prices[:, 0] += random.normal(0, 0.1 * self._scale, len(rows))
        other = policy.choose(cells[rows], countdown[rows], phases[rows], prices)[0]
        greedy = np.ones(len(cells), dtype=np.bool_)
        greedy[rows] = (other.schedule == chosen.schedule[rows]) & (
            other.maintain == chosen.maintain[rows]
        ).all(axis=1)
        for part, replacement in zip(chosen[:3], other[:3], strict=True):
            part[rows] = replacement
        rates, maintain = order.unsort(chosen.rates), order.unsort(chosen.maintain)
        stepper.step(CheckedDecisions(rates, chosen.schedule, maintain), random)
        self._since_restart += 1
        importance = np.where(self._since_restart < self._life / 4, _RESTARTED_IMPORTANCE, 1.0)
        return cells, layers, errors, greedy, importance
