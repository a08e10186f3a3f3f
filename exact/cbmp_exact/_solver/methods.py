"""The one place that chooses an exact method for a system, by its structure."""

from collections.abc import Callable
from typing import Protocol

from cbmp_exact._counts import CountMethod
from cbmp_exact._gamma import FixedProduction, GammaMethod, Production
from cbmp_exact._general import FixedRatesModel, GeneralMethod
from cbmp_exact._mdp import Chain, Model
from cbmp_exact._states import Improvement, MoveWear, PlanPolicy, Space
from cbmp_exact._utils import TooLargeError
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints


class MaintenanceModel(Model, Protocol):
    def improve(self, values: Floats, margin: float = 0.0) -> Improvement: ...


class Method(Protocol):
    """How to number one system's states and take expectations over its wear.

    `reduced` asks for one state for all orders of like units. Before it allocates, a method calls
    `require` with the further bytes and the seconds that it needs, which may refuse them.
    """

    reduces: bool

    def applies(self) -> bool: ...

    def space(self, *, reduced: bool = True) -> Space: ...

    def model(self, *, careful: bool = False) -> MaintenanceModel:
        """The Bellman step, if runs never end. If `careful`, it gives up speed to round less."""

    def starting_values(self, model: Model) -> Floats: ...

    def chain(
        self, space: Space, cost: Floats, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> Chain | None:
        """A policy's chain, from each state's cost, its state before wear and its rates.

        None if the rates are too many for a reduced space.
        """

    def moves(
        self, space: Space, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> MoveWear: ...

    def chain_bytes(self, *, reduced: bool = True) -> float:
        """The peak bytes of a fixed policy's chain and its evaluation, without wear tables."""

    def solve_bytes(self) -> float:
        """The peak bytes of a solve, beyond the interpreter's own."""

    def seconds(self, *, reduced: bool = True, rates: int | None = None) -> float:
        """The order of magnitude of a solve on one core, or of evaluating so many `rates`.

        It decides what is done exactly by default, so changing it changes results.
        """

    def expected_seconds(self) -> float:
        """How long a solve will take here, as nearly as can be said. Only for telling the user."""


def greedy_chain(policy: PlanPolicy) -> Chain:
    """That of the decisions that are best for a solution's values, if runs never end."""
    return method_for(policy.system).model().improve(policy.values.flatten()).chain()


def under_rule(system: System, production: Production, may_break: bool) -> MaintenanceModel:
    """The Bellman step when a rule fixes the production. See `FixedProduction` for `may_break`."""
    if isinstance(method_for(system), GammaMethod):
        return FixedProduction(system, production, may_break)
    return FixedRatesModel(system, production)


def method_for(system: System) -> Method:
    """The first method that applies. All before the general one are only quicker ways."""
    system.require_seen("This")
    methods: list[Method] = [CountMethod(system), GammaMethod(system), GeneralMethod(system)]
    for method in methods:
        if method.applies():
            return method
    raise TooLargeError(f"No exact method fits the structure of {system.name}. Simulate instead.")
