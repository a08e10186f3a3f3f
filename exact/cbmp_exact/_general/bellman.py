"""The Bellman step on the units' joint states: the best rates, and before them the best repairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np

from cbmp_exact._mdp import Chain, SparseChain
from cbmp_exact._states import Improvement, MixedChain, Renewal, VisitStage
from cbmp_gym._engine import costs_as_found, production_costs, running_costs, value_scale
from cbmp_gym._system import NO_LIMIT, NOT_ALLOWED, State, System
from cbmp_gym._utils import Array, Floats, Ints
from .rates import RateEnumeration, mean_choices, summed
from .transitions import TableMoves, Transitions

# With so few outcomes for each state, a policy's chain is listed, and swept from end to start.
FEW_OUTCOMES = 32


class GeneralModel:
    def __init__(self, system: System) -> None:
        self._system, self._transitions = system, Transitions(system)
        self._space = space = self._transitions.space
        self.states, self.start = system.layers * space.size, space.start
        self.scale, self.roundings = value_scale(system), self._transitions.roundings
        self._tables = tables = [system.table_of(unit) for unit in range(system.units)]
        self._levels = space.levels_of(np.arange(space.size))
        stock = system.stock
        self._unlimited = replace(system, stock=NO_LIMIT) if stock.limited else system
        holding = stock.on_hand(space.orders.all) * (stock.holding_cost * system.period)
        self._holding = np.repeat(holding, space.strides[0])
        self._working = self._of_units([table.runs * 1 for table in tables])
        self._places = np.zeros(space.size, dtype=np.int64)
        if system.visits.crew:
            busy = self._of_units([table.busy * 1 for table in tables])
            self._places = (system.visits.crew - busy).clip(0)
        capacity = self._of_units([table.output.max(axis=0) for table in tables])
        found = [costs_as_found(system, self._working, capacity, at) for at in range(system.phases)]
        self._visits = VisitStage(system, space, self._cheapest, [own[1] for own in found])
        self._downtime = np.tile(found[0][0], system.layers)

    def guess(self) -> Floats:
        return self._after_a_life.copy()

    @cached_property
    def _after_a_life(self) -> Floats:
        """Values after a life at full rate, if the rates are so many that this costs little."""
        system, tables = self._system, self._tables
        values: Floats = np.zeros(self.states)
        steps = tuple(system.unit_steps.tolist())
        periods = min(system.typical_life, np.prod(system.by_unit(mean_choices)) / 4)
        output = self._of_units([table.output[-1] for table in tables])
        costs = np.array([[production_costs(system, output, x)] for x in range(system.phases)])
        costs += self._of_units([table.running_cost[-1] for table in tables])
        for _ in range(int(periods)):
            expected = np.ascontiguousarray(
                system.demand.ahead(values).reshape(system.layers, -1).T
            )
            for axis, step in enumerate((0, *steps)):
                expected = self._transitions.along(expected, axis, step)
            produce = expected.reshape(system.phases, -1, costs.shape[2]) + costs
            values = self._visits.decide(produce, np.zeros(0, dtype=np.int32), 0.0)[0]
        return values - values[self.start]

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        # The rates, each unit's repair and the visit each take a share.
        margin /= self._space.units + 2
        ahead = self._system.demand.ahead(values).reshape(-1, self._space.size)
        produce, rates = self._best_rates(np.ascontiguousarray(ahead.T), margin)
        stepped, plan, visit = self._visits.decide(produce, rates, margin)
        chain = partial(self._chain, *self._visits.moves(plan), rates)
        return Improvement(stepped + self._downtime, plan, chain, produce.ravel(), visit)

    def _best_rates(self, values: Floats, margin: float) -> tuple[Floats, Ints]:
        """See `RateSearch.best`."""
        system, transitions, shape = self._system, self._transitions, values.shape[::-1]
        if not transitions.by_working:
            least, steps = self._search.best(values, margin)
        else:
            least = np.empty(shape)
            for working in range(system.units + 1):
                along = partial(transitions.along, condition=working)
                expected = reduce(along, range(1 + system.units), values).reshape(shape)
                np.copyto(least, expected, where=self._working == working)
            least += self._of_units([table.running_cost[0] for table in self._tables])
        no_rates = np.zeros((0, self._space.size, 0), dtype=np.int32)
        return least + self._holding, steps if system.has_rates else no_rates

    @cached_property
    def _search(self) -> RateEnumeration:
        return RateEnumeration(self._transitions)

    def _of_units(self, by_unit: list[Array]) -> Array:
        """(size,) a sum over the units."""
        return np.tile(summed(by_unit), self._space.shape[0])

    def _cheapest(self, values: Floats, margin: float) -> Renewal:
        """The best repairs in each state, by a running minimum over the units.

        With a crew, it keeps the minimum for each number of places that are free.
        """
        system, space, crew = self._system, self._space, self._system.visits.crew
        best, choices = np.tile(values, (crew + 1, 1)), []
        after_use, limited = space.orders.after_use, system.stock.limited
        for table, stride in zip(self._tables, space.strides[1:], strict=True):
            before = best.reshape(crew + 1, len(after_use), -1, table.states, stride)
            best = before.copy() if system.visits.chosen else np.full(before.shape, np.inf)
            choice = np.zeros(best.shape, dtype=np.int16)
            # A repair takes one of the places.
            after, onward = np.s_[bool(crew) :], before[: crew or 1]
            for repair, leads_to in enumerate(table.leads_to):
                cost = np.where(leads_to == NOT_ALLOWED, np.inf, table.repair_cost[repair])
                candidate = onward[:, :, :, leads_to] + cost[:, None]
                if limited and table.spare[repair]:
                    candidate = candidate[:, after_use]
                    candidate[:, after_use < 0] = np.inf
                better = candidate + margin < best[after]
                np.copyto(best[after], candidate, where=better)
                np.copyto(choice[after], repair + 1, where=better)
            choices.append(choice.reshape(crew + 1, -1))
        target, places, cost = np.arange(space.size), self._places.copy(), np.zeros(space.size)
        repairs = np.zeros((space.size, space.units), dtype=np.int16)
        for unit, table in reversed(list(enumerate(self._tables))):
            repairs[:, unit] = choices[unit][places, target]
            done = np.flatnonzero(repairs[:, unit])
            cells = repairs[done, unit] - 1, self._levels[done, unit]
            target[done] += (table.leads_to[cells] - cells[1]) * space.strides[unit + 1]
            orders = target[done] // space.strides[0]
            taken = np.array(table.spare, dtype=np.int64)[cells[0]]
            target[done] += taken * (after_use[orders] - orders) * space.strides[0]
            cost[done] += table.repair_cost[cells]
            places[done] -= bool(crew)
        return Renewal(target, cost, cost + values[target], repairs)

    def _chain(self, upkeep: Floats, target: Ints, steps: Ints) -> Chain:
        system = self._system
        rates = np.ones((self.states, system.units))
        if system.has_rates:
            rates = steps.reshape(self.states, -1)[target] / system.unit_steps.clip(1)
        cost = upkeep + self._downtime + self._running_costs(target, rates)
        return policy_chain(self._transitions, cost, target, rates)

    def _running_costs(self, target: Ints, rates: Floats) -> Floats:
        """From some post-decision states. Spelling out their orders would take much longer."""
        layers, ranks = np.divmod(target, self._space.size)
        after = State.of(self._levels[ranks], phases=layers // self._system.stages)
        return running_costs(self._unlimited, after, rates) + self._holding[ranks]


class FixedRatesModel(GeneralModel):
    """The best maintenance when a rule gives the rate steps, from the levels and the phase."""

    def __init__(self, system: System, production: Callable[[Ints, int], Ints]) -> None:
        super().__init__(system)
        target = np.arange(self.states)
        steps = np.array([production(self._levels, phase) for phase in range(system.phases)])
        steps = np.repeat(steps * (self._levels < system.levels), system.stages, axis=0)
        self._steps, steps = steps.astype(np.int32), steps.reshape(self.states, -1)
        self._cost = self._running_costs(target, steps / system.rate_steps)
        self._moves = TableMoves(self._transitions, target, steps, lambda *_: None)

    def _best_rates(self, values: Floats, margin: float) -> tuple[Floats, Ints]:
        least = self._cost + self._moves.expect(values.T.ravel())
        return least.reshape(values.shape[::-1]), self._steps


def policy_chain(
    transitions: Transitions,
    cost: Floats,
    target: Ints,
    rates: Floats,
    require: Callable[..., None] = lambda *_: None,
) -> Chain:
    """From each state's cost, its post-decision state and its rates."""
    weights, target, conditions = transitions.on_grid(target, rates)
    space, outcomes = transitions.space, transitions.outcomes(target, conditions)
    if outcomes > FEW_OUTCOMES * len(cost):
        moves = TableMoves(transitions, target, conditions, require)
        return MixedChain(space, transitions.system.demand, moves, cost, weights, target)
    require(64 * outcomes, 1e-6 * outcomes)
    matrix = weights @ transitions.listed(target, conditions)
    return SparseChain(cost, matrix, space.start, transitions.roundings)
