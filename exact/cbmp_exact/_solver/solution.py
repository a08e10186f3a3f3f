"""The result of a solve, and its file format."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt

from cbmp_exact._mdp import LongRun
from cbmp_exact._states import Plan, PlanPolicy, Space, locate, state_count
from cbmp_gym import InputError, Problem, States
from cbmp_gym._utils import Floats, PathLike
from .hidden_policy import HiddenPolicy, read_rule
from .methods import greedy_chain, method_for
from .storage import Stored, read_stored, write_stored


class _Summary(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    lower: float
    upper: float
    iterations: NonNegativeInt
    seconds: NonNegativeFloat


class _EitherSummary(_Summary):
    """The last two are for hidden wear."""

    fully_observed: float | None = None
    least_policy_cost: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy with its cost.

    Attributes:
        problem: What was solved.
        lower, upper: A proven bracket on both the optimal cost and the cost of `policy`. Where wear
            is hidden it stays open, and `policy` is the best one found.
        policy: A `cbmp_gym.Policy`.
        iterations: Bellman steps taken; with hidden wear, rounds.
        seconds: What the solve took, without imports and compilation.
        cached: Whether this was read from the cache. `seconds` is then that of the first solve.

    Examples:
        >>> cbmp_exact.solve(cbmp_gym.problem("parallel")).save("parallel.npz")
        >>> round(cbmp_exact.Solution.load("parallel.npz").cost, 4)
        2.3309
    """

    problem: Problem
    lower: float
    upper: float
    policy: PlanPolicy = field(repr=False)
    iterations: int
    seconds: float
    cached: bool = False

    @property
    def cost(self) -> float:
        """The optimal cost: the expected total in `single-unit`, the discounted sum where there
        is a `discount`, and else the average per time unit. All are from the start.

        Where wear is hidden it is `upper`, the cost of `policy`.
        """
        return (self.lower + self.upper) / 2

    @property
    def fully_observed(self) -> float:
        """The optimal cost with no wear hidden. The rest is what a perfect sensor would save."""
        return self.cost

    def values(self, states: States) -> Floats:
        """The optimal value of each state, (batch,).

        It is the expected cost to go in `single-unit` and with a `discount`. Otherwise it is the
        expected total excess over a run from the start. That is infinite, or minus infinity, in a
        state whose best average cost is higher or lower than the start's; see `averages`.
        """
        policy, system = self.policy, self.policy.system
        values = self._values[cells := policy.cells(locate(system, states))]
        if system.discounted:
            return self.cost + values / system.clock.discount
        gains = 0 * values if policy.gains is None else policy.gains[0][cells]
        return np.where(gains == 0, values, np.copysign(np.inf, gains))

    @cached_property
    def _values(self) -> Floats:
        policy, system = self.policy, self.policy.system
        if system.finite or system.discounted or policy.gains is not None:
            return policy.values
        if (run := LongRun(greedy_chain(policy))).is_unichain():
            return policy.values
        bias = run.bias(policy.values.ravel())
        return (bias - bias[policy.space.start]).reshape(policy.values.shape)

    def averages(self, states: States) -> Floats:
        """The best long-run average cost from each state, (batch,).

        It differs from `cost` only where a system can end up better or worse for good.
        """
        policy, system = self.policy, self.problem.system
        if system.finite or system.discounted or system.hidden:
            raise InputError(
                "averages needs a long-run average cost and wear that is seen. Use cost or values."
            )
        gains = 0 * policy.values if policy.gains is None else policy.gains[0]
        return self.cost + gains[policy.cells(locate(system, states))] / system.period

    def save(self, path: PathLike) -> None:
        """Write a versioned .npz file, atomically."""
        write_solution(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote. A damaged or foreign file raises `InputError`."""
        return cast(Self, read_solution(path, kind=cls))


@dataclass(frozen=True, eq=False, repr=False)
class HiddenSolution(Solution):
    policy: Any
    informed: float = 0.0

    @property
    def cost(self) -> float:
        return self.upper

    @property
    def fully_observed(self) -> float:
        return self.informed

    def values(self, states: States) -> Floats:
        raise InputError(
            "Where wear is hidden, the cost to go depends on all past readings, so a solution has "
            "no values by state. Solve the problem with reading_sd=0 for those."
        )


def write_solution(solution: Solution, path: PathLike, key: str = "") -> None:
    summary = {name: getattr(solution, name) for name in _Summary.model_fields}
    if isinstance(solution, HiddenSolution):
        arrays = solution.policy.arrays()
        summary |= {
            "fully_observed": solution.informed,
            "least_policy_cost": solution.policy.cost[0],
        }
    else:
        arrays = {"values": solution.policy.values, **solution.policy.plan._asdict()}
        arrays |= {} if solution.policy.gains is None else {"gains": solution.policy.gains}
    write_stored(path, "solution", solution.problem, key, summary, arrays)


def read_solution(
    path: PathLike, key: str = "", *, cached: bool = False, kind: type[Solution] = Solution
) -> Solution:
    stored = read_stored(path, "solution", key, _EitherSummary)
    system, summary = stored.problem.system, stored.summary
    shared: dict[str, Any] = {name: getattr(summary, name) for name in _Summary.model_fields}
    shared |= {"problem": stored.problem, "cached": cached}
    if system.hidden:
        if summary.fully_observed is None or summary.least_policy_cost is None:
            raise stored.unreadable("its summary does not fit its problem")
        found = HiddenPolicy(read_rule(stored), (summary.least_policy_cost, summary.upper))
        return HiddenSolution(policy=found, informed=summary.fully_observed, **shared)
    plan, space = read_plan(stored)
    layers, size = system.layers, space.size
    values, gains = stored.array("values", (layers, size), np.float64), None
    if "gains" in stored.arrays:
        gains = stored.array("gains", (2, layers, size), np.float64)
    policy = PlanPolicy(system, space, plan, values, gains)
    return kind(policy=policy, **shared)


def read_plan(stored: Stored[Any]) -> tuple[Plan, Space]:
    system = stored.problem.system
    method, layers = method_for(system), system.layers
    size = round(state_count(system, reduced=method.reduces) / layers)
    visits = 0 if system.finite else system.phases * size
    rates = (layers, size, system.units) if system.has_rates else (0, size, 0)
    plan = Plan(
        stored.array("schedule", (visits,), np.bool_),
        stored.array("renewal", (visits,), np.int64, size - 1),
        stored.array("rates", rates, np.int32, system.rate_steps),
    )
    if not method.reduces:
        most = int(system.repair_counts.max())
        plan = plan._replace(
            repairs=stored.array("repairs", (visits, system.units), np.int16, most)
        )
    return plan, method.space()
