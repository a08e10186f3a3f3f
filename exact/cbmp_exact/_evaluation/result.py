"""A policy's cost beside the optimum."""

from dataclasses import dataclass
from typing import Literal

from cbmp_exact._utils import estimated_percent, exact_percent, known, outwards, place_of


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A policy's cost from the new state, beside the optimum.

    Printing it shows the gap, to the digits that the brackets support.

    Attributes:
        cost: The expected total in `single-unit`, the discounted sum in `inspected`, and else the
            long-run average per time unit.
        method: "exact" or "simulation".
        interval: A bracket on the exact cost, or the simulation's 95% interval.
        optimum: The optimal cost over all decisions, or None where it is out of reach or wear is
            hidden.
        bound: A proven lower bound on the optimal cost; `lower_bound` where there is no optimum.
            None if there is none within reach.
        note: Why the policy was simulated or the optimum is missing, and any doubt about the cost.
        best_known: Where there is no optimum, what the best policy known costs at most; else None.
            For a large fleet it is the upper end of a simulation's interval.
        discount_gap: For a model with a `gamma` of its own, the gap of the policy that is optimal
            for that discount, if it is quick to find; else None.
    """

    cost: float
    method: Literal["exact", "simulation"]
    interval: tuple[float, float]
    optimum: float | None
    bound: float | None
    note: str = ""
    best_known: float | None = None
    discount_gap: float | None = None

    @property
    def difference(self) -> float | None:
        """The cost minus the optimum, or minus the bound where there is no optimum."""
        reference = self.bound if self.optimum is None else self.optimum
        return None if reference is None else self.cost - reference

    @property
    def gap(self) -> float | None:
        """`difference` as a fraction of its reference; None unless that is positive."""
        if self.difference is None or self.bound is None or self.bound <= 0:
            return None
        return self.difference / (self.bound if self.optimum is None else self.optimum)

    @property
    def gap_at_least(self) -> float | None:
        """The gap to `best_known`, if that is positive. The true gap is no less."""
        return self.cost / self.best_known - 1 if self.best_known and self.best_known > 0 else None

    def __repr__(self) -> str:
        parts = {
            "gap" if self.gap is not None else "difference": gap_text(self),
            "cost": cost_text(self),
            "method": repr(self.method),
            "interval": "({:.9g}, {:.9g})".format(*self.interval),
            reference_name(self): reference_text(self),
            "note": self.note and repr(self.note),
        }
        return f"Evaluation({', '.join(f'{name}={text}' for name, text in parts.items() if text)})"


def cost_text(evaluation: Evaluation) -> str:
    low, high = evaluation.interval
    return known(evaluation.cost, high - low if evaluation.method == "exact" else 0.0)


def reference_name(evaluation: Evaluation) -> str:
    return "bound" if evaluation.optimum is None and evaluation.best_known is None else "optimum"


def bracket_text(lower: float, upper: float) -> str:
    """An open bracket, with a few digits of its width."""
    place = place_of(max(upper - lower, 1e-4 * max(abs(lower), abs(upper)))) - 3
    return " to ".join(outwards(lower, upper, place))


def reference_text(evaluation: Evaluation) -> str:
    """The optimum, its bracket or else the bound; empty if there is none."""
    if evaluation.best_known is not None and evaluation.bound is not None:
        return bracket_text(evaluation.bound, evaluation.best_known)
    if evaluation.difference is None:
        return ""
    lower, upper = _reference(evaluation)
    return known((lower + upper) / 2, upper - lower)


def gap_text(evaluation: Evaluation) -> str:
    """The gap, or else the difference, worded for how much is known; empty if there is neither."""
    gap, difference = evaluation.gap, evaluation.difference
    if difference is None:
        return ""
    (low, high), (lower, upper) = evaluation.interval, _reference(evaluation)
    simulated = evaluation.method == "simulation"
    if evaluation.best_known is not None:
        return "about " * simulated + _range_text(evaluation, lower, evaluation.best_known)
    if gap is None:
        # A confidence interval leaves the first digit in doubt worth showing.
        text = known(difference, (high - low) / (10 if simulated else 1) + upper - lower)
        text = text if text.startswith("-") else f"+{text}"
    else:
        gaps = [cost / reference - 1 for cost in (low, high) for reference in (lower, upper)]
        if simulated:
            text = estimated_percent(gap, max(gaps) - min(gaps))
        else:
            text = exact_percent(min(gaps), max(gaps))
    return "at most " * (evaluation.optimum is None) + "about " * simulated + text


def _range_text(evaluation: Evaluation, lower: float, upper: float) -> str:
    """The gap or the difference, from one end of the optimum's bracket to the other."""
    low, high = evaluation.interval if evaluation.method == "exact" else [evaluation.cost] * 2
    if evaluation.gap is None:
        place = place_of(max(upper - lower, 1e-6 * abs(upper))) - 2
        return "+{} to +{}".format(*outwards(max(low - upper, 0), max(high - lower, 0), place))
    # No policy that acts on the readings lies below the optimum.
    least, most = 100 * max(low / upper - 1, 0), 100 * (high / lower - 1)
    doubt = 100 * (evaluation.interval[1] - evaluation.interval[0]) / lower
    place = min(max(place_of(doubt) - 2, -2), 0)
    return "{}% to {}%".format(*outwards(min(least, most), most, place))


def _reference(evaluation: Evaluation) -> tuple[float, float]:
    """The bracket of the optimum, which is its midpoint; or the bound twice."""
    bound, optimum = evaluation.bound, evaluation.optimum
    lower, middle = optimum if bound is None else bound, bound if optimum is None else optimum
    assert lower is not None
    assert middle is not None
    return lower, 2 * middle - lower
