"""The Bellman step on the units' joint states: the best rates, and before them the best repairs."""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

from cbmp_exact._mdp import Chain, SparseChain
from cbmp_exact._states import Improvement, MixedChain, Renewal, VisitStage
from cbmp_gym._engine import costs_as_found, production_costs, running_costs, value_scale
from cbmp_gym._system import NOT_ALLOWED, State, System, at_rates
from cbmp_gym._utils import Array, Floats, Ints, row_kernel
from .transitions import TableMoves, Transitions

# The costs of all rates in all states are kept if they are no more than this.
MOST_COSTS_KEPT = 10_000_000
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
        self._working = _summed([table.runs * 1 for table in tables])
        self._places = np.zeros(space.size, dtype=np.int64)
        if system.visits.crew:
            self._places = (system.visits.crew - _summed([t.busy * 1 for t in tables])).clip(0)
        capacity = _summed([table.output.max(axis=0) for table in tables])
        found = [costs_as_found(system, self._working, capacity, at) for at in range(system.phases)]
        self._visits = VisitStage(system, space, self._cheapest, [own[1] for own in found])
        self._downtime = np.tile(found[0][0], system.layers)
        grids = [np.linspace(1, 0, steps + 1)[::-1] for steps in system.unit_steps]
        self._output, self._running = (
            [
                at_rates(getattr(table, part), grid)
                for table, grid in zip(tables, grids, strict=True)
            ]
            for part in ("output", "running_cost")
        )
        choices = np.prod(system.unit_steps + 1.0)
        self._keeps = choices * system.phases * space.size <= MOST_COSTS_KEPT
        self._kept: dict[tuple[int, ...], Floats] = {}

    def guess(self) -> Floats:
        """Values after a life at full rate, if the rates are so many that this costs little."""
        system = self._system
        values: Floats = np.zeros(self.states)
        steps = tuple(system.unit_steps.tolist())
        periods = min(system.typical_life, np.prod(system.unit_steps + 1.0) / 4)
        costs = self._costs(steps[:-1])[:, :, -1].reshape(system.phases, 1, -1)
        for _ in range(int(periods)):
            expected = np.ascontiguousarray(
                system.demand.ahead(values).reshape(system.layers, -1).T
            )
            for unit, step in enumerate(steps):
                expected = self._transitions.along(expected, unit, step)
            produce = expected.reshape(system.phases, system.ticks, -1) + costs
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
        """From `values` (size, layers), the least cost from each post-decision state (layers,
        size), and its rate steps (layers, size, units). Ties go to the lowest rates."""
        system, transitions, shape = self._system, self._transitions, values.shape[::-1]
        least, choice = np.full(shape, np.inf), np.zeros(shape, dtype=np.int64)
        if transitions.by_working:
            for working in range(system.units + 1):
                along = partial(transitions.along, condition=working)
                expected = reduce(along, range(system.units), values).reshape(shape)
                np.copyto(least, expected, where=self._working == working)
            least += _summed([running[0] for running in self._running])
        else:
            for number, (steps, expected) in enumerate(self._expectations(values, ())):
                costs = self._kept[steps] if steps in self._kept else self._costs(steps)
                expected = expected.reshape(len(least), *costs.shape[1:])
                _keep_least(expected, costs, margin, number, least, choice)
        if not system.has_rates:
            return least, np.zeros((0, self._space.size, 0), dtype=np.int32)
        sizes = system.unit_steps + 1
        return least, (choice[..., None] // (sizes.prod() // sizes.cumprod()) % sizes).astype(
            np.int32
        )

    def _expectations(
        self, values: Floats, steps: tuple[int, ...]
    ) -> Iterator[tuple[tuple[int, ...], Floats]]:
        """For each choice of rate steps for all units but the last, the expectation as (layers,
        their states, the last one's rate steps, its states)."""
        if (unit := len(steps)) == self._space.units - 1:
            yield steps, self._transitions.along(values, unit)
            return
        for step in range(self._system.unit_steps[unit] + 1):
            yield from self._expectations(
                self._transitions.along(values, unit, step), (*steps, step)
            )

    def _costs(self, steps: tuple[int, ...]) -> Floats:
        """The cost of a period for one of the `_expectations`, with phases in place of layers."""
        output, running = (
            np.add.outer(_summed([own[at] for own, at in zip(part, steps, strict=False)]), part[-1])
            for part in (self._output, self._running)
        )
        phases = range(self._system.phases)
        costs = np.stack([production_costs(self._system, output, at) for at in phases]) + running
        if self._keeps:
            self._kept[steps] = costs
        return costs

    def _cheapest(self, values: Floats, margin: float) -> Renewal:
        """The best repairs in each state, by a running minimum over the units.

        With a crew, it keeps the minimum for each number of places that are free.
        """
        system, space, crew = self._system, self._space, self._system.visits.crew
        best, choices = np.tile(values, (crew + 1, 1)), []
        for table, stride in zip(self._tables, space.strides, strict=True):
            before = best.reshape(crew + 1, -1, table.states, stride)
            best = before.copy() if system.visits.chosen else np.full(before.shape, np.inf)
            choice = np.zeros(best.shape, dtype=np.int16)
            # A repair takes one of the places.
            after, onward = np.s_[bool(crew) :], before[: crew or 1]
            for repair, leads_to in enumerate(table.leads_to):
                cost = np.where(leads_to == NOT_ALLOWED, np.inf, table.repair_cost[repair])
                candidate = onward[:, :, leads_to] + cost[:, None]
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
            target[done] += (table.leads_to[cells] - cells[1]) * space.strides[unit]
            cost[done] += table.repair_cost[cells]
            places[done] -= bool(crew)
        return Renewal(target, cost, cost + values[target], repairs)

    def _chain(self, upkeep: Floats, target: Ints, steps: Ints) -> Chain:
        system, size = self._system, self._space.size
        rates = np.ones((self.states, system.units))
        if system.has_rates:
            rates = steps.reshape(self.states, -1)[target] / system.unit_steps.clip(1)
        phases = target // (system.ticks * size)
        cost = running_costs(system, State.of(self._levels[target % size], phases=phases), rates)
        return policy_chain(self._transitions, upkeep + self._downtime + cost, target, rates)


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


def _summed(by_unit: list[Array]) -> Array:
    """The sum over some units, in each of their joint states."""
    return reduce(lambda *pair: np.add.outer(*pair).ravel(), by_unit, np.zeros(1, dtype=np.int64))


@row_kernel()
def _keep_least(
    expected: Floats, costs: Floats, margin: float, number: int, least: Floats, choice: Ints
) -> None:
    layers, others, steps, states = expected.shape
    for layer in range(layers):
        phase = layer * len(costs) // layers
        for other in range(others):
            span = slice(other * states, (other + 1) * states)
            so_far, chosen = least[layer, span], choice[layer, span]
            for step in range(steps):
                own, cost = expected[layer, other, step], costs[phase, other, step]
                for state in range(states):
                    value = own[state] + cost[state]
                    better = value + margin < so_far[state]
                    so_far[state] = value if better else so_far[state]
                    chosen[state] = number * steps + step if better else chosen[state]
