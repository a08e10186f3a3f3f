"""A problem's natural sizes of time and money, read off its parameters."""

from cbmp_gym import Problem
from cbmp_gym._simulation import typical_life


def life_periods(problem: Problem) -> float:
    """Roughly how many periods a unit lasts under its usual load."""
    return min(max(typical_life(problem), 2.0), 1e4)


def cost_scale(problem: Problem) -> float:
    """Roughly what one life cycle of the whole system costs."""
    renewal = getattr(problem, "setup_cost", 0.0) + problem.units * problem.preventive_cost
    # These count too, so that cheap maintenance cannot make them look ruinous.
    repairs = problem.units * problem.corrective_cost / 5
    output = getattr(problem, "revenue", 0.0) + getattr(problem, "surplus_bonus", 0.0)
    penalties = ("shortage_penalty", "shortage_cost", "downtime_penalty")
    return (
        max(renewal, repairs, output * problem.period * problem.units)
        or sum(getattr(problem, name, 0.0) for name in penalties) * problem.period
        or 1.0
    )
