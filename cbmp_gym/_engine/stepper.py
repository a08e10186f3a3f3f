"""A batch of systems advanced one period at a time, behind every environment and `simulate`."""

import numpy as np

from cbmp_gym._system import CheckedDecisions, GammaWear, States, System
from cbmp_gym._utils import MANY_ROWS, Bools, Floats, InputError, require_choice, worth_specialising
from .actions import ActionLayout, Order, pack_coding
from .dynamics import TERM_COUNT, pack_plant, pack_rules
from .observations import observation_size, plain_observer
from .period import Known, first_half, last_half, whole_period
from .plant_sampling import GammaSampler, TableSampler, move_demand
from .sampling import WearSampler

WEAR_KINDS = ("grid", "continuous")


class Stepper:
    """Copies of one system, which start new.

    It takes a policy's decisions or, given a `layout`, those that the layout read from actions.

    Attributes:
        levels: (batch, units) wear in levels, whole on the grid.
        countdown, age, phases: (batch,) as in `States`, where the last is `demand`.
        visited: (batch,) whether the last period had a visit.
        order: That in memory of `levels`, and the best for the decisions.
        horizon: the periods in a run; None if it never ends.
    """

    def __init__(
        self, system: System, batch: int, wear: str = "grid", layout: ActionLayout | None = None
    ) -> None:
        self.system = system
        self.horizon = system.horizon_periods or None
        require_choice("wear", wear, WEAR_KINDS)
        # Without actions there is a policy, which takes longer than the period does.
        self._many = layout is not None and batch >= MANY_ROWS
        self._sampler = _sampler_for(system, wear == "grid", layout, self._many)
        self._rules = pack_rules(system)
        self._coding = pack_coding() if layout is None else layout.coding
        self._noise = np.empty((batch, system.units))
        self._room = np.empty((2, batch))
        self._observe = plain_observer(system)
        self._observation_shape = (batch, observation_size(system))
        # Specialised loops take a vector of rows at a time, so each unit's entries lie together.
        by_unit = layout and worth_specialising(batch, system.units) and not system.inspects
        self.order: Order = "F" if by_unit else "C"
        self.levels = np.zeros((batch, system.units), order=self.order)
        self.countdown = np.zeros(batch, dtype=np.int64)
        self.age = np.zeros(batch, dtype=np.int64)
        self.phases = np.zeros(batch, dtype=np.int64)
        self.visited = np.zeros(batch, dtype=np.bool_)
        self._known = self._structure(layout)

    def _structure(self, layout: ActionLayout | None) -> Known | None:
        if layout is None or self.order == "C":
            return None
        rules = self._rules[0]
        flags = {name: int(rules[name] != 0) for name in Known._fields if name in rules.dtype.names}
        return Known(
            **flags,
            splits=int(layout.splits),
            continuous=int(layout.continuous),
            method=getattr(self._sampler, "method", 0),
            units=self.system.units,
            observed=self._observation_shape[1],
        )

    def keep_to_grid(self, layout: ActionLayout) -> None:
        """From now on, wear as the solver's model does."""
        self._sampler = _sampler_for(self.system, True, layout, self._many)
        self._known = self._structure(layout)

    def states(self) -> States:
        clocks = self.countdown.copy(), self.age.copy(), self.phases.copy()
        return States(self.system.to_wear(self.levels), *clocks)

    def seen(self) -> States:
        """What a policy is given."""
        return self.states()

    def observe(self) -> Floats:
        return self._observe(self.levels, self.countdown, self.age, self.phases)

    def observe_truth(self) -> Floats:
        """The observations as they are with no wear hidden."""
        return Stepper.observe(self)

    def renew(self, rows: Bools) -> None:
        """Put some rows back in the new state."""
        for part in (self.levels, self.countdown, self.age, self.phases, self.visited):
            part[rows] = 0

    def begin(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        """Start the runs in some rows, once their states are set."""

    def step(
        self, chosen: CheckedDecisions, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Run one period, overwriting `chosen` with what was carried out.

        Returns:
            Fresh observations (batch, size), rewards (batch,) and costs (batch, len(COST_TERMS)).
        """
        sampler, batch = self._sampler, len(self.age)
        rates, schedule, maintain, _ = chosen
        rewards = np.empty(batch)
        # Each term is contiguous. Padding keeps a row's terms from competing for one cache set.
        by_term = np.zeros((TERM_COUNT, batch + 8 * self._many))
        costs = by_term.T[:batch] if self._many else by_term.T
        state = self.levels, self.countdown, self.age, self.visited
        if type(sampler) is WearSampler:
            observations = np.empty(self._observation_shape, np.float32)
            sampler.draw(rng, self._noise)
            whole_period(self._known)(
                self._rules,
                self._coding,
                sampler.law,
                sampler.tables,
                self._noise,
                (rates, schedule, maintain),
                state,
                (self._room, observations, rewards, by_term),
            )
            return observations, rewards, costs
        assert not isinstance(sampler, WearSampler)
        plant = pack_plant(self.system, self.levels, self.phases)
        before_wear = first_half(self._known)
        before_wear(self._rules, self._coding, plant, chosen[:3], state, self._room, by_term)
        sampler.wear(self.levels, rates, rng)
        move_demand(self.system.demand, self.phases, rng)
        last_half(self._rules, plant, state, rewards, by_term)
        return Stepper.observe(self), rewards, costs


def _sampler_for(
    system: System, on_grid: bool, layout: ActionLayout | None, many: bool
) -> WearSampler | GammaSampler | TableSampler:
    """The first of these runs inside the period's kernel, which is quickest."""
    is_gamma = isinstance(system.kinds[0].wear, GammaWear)
    if not (on_grid or is_gamma):
        subject = system.name if system.uniform_wear else "A unit with a wear_matrix"
        raise InputError(f"{subject} wears in whole levels only. Leave wear at 'grid'.")
    if WearSampler.serves(system):
        return WearSampler(system, on_grid, layout is not None and not layout.continuous, many)
    return GammaSampler(system, on_grid, many) if is_gamma else TableSampler(system)
