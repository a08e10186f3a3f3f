"""The studies. The papers' curves are not published as numbers, so the ranges are our own."""

from cbmp_gym import problem
from cbmp_gym._models import SingleUnit
from .equal_load import EQUAL_LOAD
from .study import Axis, Chart, Panel, Series, Study


def _curves(*policies: str) -> list[Series]:
    return [Series(policy, policy) for policy in policies]


_UNIT = "single-unit"
_UNIT_AXES = (
    Axis("revenue", (0.01, 0.05, 0.1, 0.2, 0.5, 1)),
    Axis("corrective_cost", (2, 4, 6, 10, 15, 20)),
    Axis("wear_sd", (0, 1, 1.5, 5**0.5, 3.5, 6, 10)),
    Axis("horizon", (50, 80, 99, 120, 150, 200, 300)),
    Axis("idle_wear", (0, 0.15, 0.4, 0.6, 0.8)),
    Axis("wear_exponent", (0.5, 1, 1.5, 2, 3, 5)),
)
_FLEXIBLE = _curves("optimal", "on-off", "fixed-rate")
_HEURISTICS = _curves("optimal", "wear-margin", "rate-margin")
_MARGINS = Axis("margin", (0, 2, 4, 6, 8, 10, 12, 15, 20, 25, 30), "options")

_SINGLE_UNIT = (
    Study(
        "single-unit-base",
        "Production planning (2020): table 2 and the example of section 4.5",
        remark="The paper's savings follow from its rounded costs. With rate_steps=99, fixed-rate "
        "has the published production and failure probability.",
    ),
    Study(
        "single-unit-sensitivity",
        "Production planning (2020): figures 5 and 6",
        (
            Chart(
                "revenue",
                "Risk and output",
                [
                    Panel(_UNIT, _UNIT_AXES[0], [*_FLEXIBLE, *_curves("max-rate")], *shown)
                    for shown in (("failure_probability", "percent"), ("production", "value"))
                ],
            ),
            Chart(
                "savings",
                "Savings by condition-based production",
                [Panel(_UNIT, axis, _FLEXIBLE, against="max-rate") for axis in _UNIT_AXES],
            ),
        ),
    ),
    Study(
        "single-unit-heuristics",
        "Production planning (2020): figures 7 to 9",
        (
            Chart(
                "savings",
                "Savings by the deterministic policy with a margin",
                [Panel(_UNIT, axis, _HEURISTICS, against="max-rate") for axis in _UNIT_AXES[:3]],
            ),
            Chart(
                "margin",
                "The wear margin: its effect, and its best value",
                [
                    Panel(_UNIT, _MARGINS, _curves("wear-margin"), against="max-rate"),
                    *(Panel(_UNIT, x, _curves("wear-margin"), "margin") for x in _UNIT_AXES[:3]),
                ],
                columns=2,
            ),
        ),
        "The paper does not say how it puts the deterministic policy on the grid. Ours takes each "
        "level's midpoint and rounds the rate down.",
    ),
)

_DYNAMIC = _curves("optimal", "cbm", "cbp")
_STRATEGIES = [*_DYNAMIC, *_curves("fmp")]
# One block of `cbmp` is a `single-unit` problem with its parameters.
_ONE_BLOCK = {
    name: value
    for name, value in problem("cbmp").parameters.items()
    if name in SingleUnit.model_fields
}
_BLOCKS = Axis("horizon", (20, 30, 36, 42, 48, 54, 60, 70, 80, 100))
_BLOCK_CURVES = (Series("cbp", "optimal", _ONE_BLOCK), Series("fmp", "max-rate", _ONE_BLOCK))
_PLANNING = Axis("planning_time", (0, 4, 10, 20, 30, 35, 36, 37, 38, 42, 50))
_CBMP_AXES = (
    Axis("corrective_cost", (20, 25, 50, 100, 250, 500)),
    Axis("revenue", (0.6, 1, 2, 5, 10)),
    Axis("wear_sd", (0.2, 1, 2, 3, 5, 8, 15)),
    Axis("wear_exponent", (0.5, 1, 1.5, 2, 3, 5)),
    Axis("idle_wear", (0, 0.1, 0.5, 1, 1.5)),
    Axis("full_wear", (0.75, 1.5, 2, 3, 4)),
)
_ESTIMATES = (
    Axis("full_wear", (0.2, 0.6, 1, 1.25, 1.5, 2, 2.5, 3), "made_for", {"wear_sd": 2}),
    Axis("wear_sd", (0.2, 1, 2, 3, 4.5, 6), "made_for"),
)

_CBMP = (
    Study(
        "cbmp-base",
        "Maintenance and production (2021): table 2",
        remark="The paper's statistics lie to either side of the exact ones, and furthest for "
        "rare failures, as simulated ones would. It states no such noise, so none is allowed.",
    ),
    Study(
        "cbmp-blocks",
        "Maintenance and production (2021): figure 2",
        (
            Chart(
                "length",
                "The effect of the block length (horizon)",
                [
                    Panel(_UNIT, _BLOCKS, _BLOCK_CURVES, "cost_per_time"),
                    Panel(_UNIT, _BLOCKS, _BLOCK_CURVES, "failure_probability", "percent"),
                    Panel(_UNIT, _BLOCKS, _BLOCK_CURVES, "mean_rate"),
                ],
            ),
        ),
    ),
    Study(
        "cbmp-planning",
        "Maintenance and production (2021): figure 3",
        (
            Chart(
                "time",
                "The effect of the planning time",
                [
                    Panel("cbmp", _PLANNING, _STRATEGIES),
                    Panel("cbmp", _PLANNING, _DYNAMIC, against="fmp"),
                ],
            ),
        ),
        "Planning times are compared as printed. Only the paper's base case needs 4 for its 5.",
    ),
    Study(
        "cbmp-sensitivity",
        "Maintenance and production (2021): figure 4",
        (
            Chart(
                "savings",
                "Savings by condition-based maintenance, production, and both",
                [Panel("cbmp", axis, _DYNAMIC, against="fmp") for axis in _CBMP_AXES],
            ),
        ),
    ),
    Study(
        "cbmp-estimation",
        "Maintenance and production (2021): figure 5",
        (
            Chart(
                "errors",
                "Policies made for wrong estimates; truly, full_wear is 1.5 and wear_sd 3",
                [
                    Panel("cbmp", axis, _STRATEGIES, changes=changes)
                    for axis in _ESTIMATES
                    for changes in ({}, {"planning_time": 12}, {"corrective_cost": 250})
                ],
            ),
        ),
        "An estimate of full_wear keeps the coefficient of variation. The long planning time and "
        "the high corrective cost are our choices. A cost of 1 is that of a policy that never "
        "maintains, because by its estimate that does not pay.",
    ),
)

_SHARED, _REDUNDANT = "load-sharing", "load-sharing-redundant"
_SETUP_COSTS = Axis("setup_cost", (0, 1, 2, 3, 5, 10))
_TARGETS = Axis("target", (0.4, 0.6, 0.8, *(step / 20 for step in range(20, 41))))
_VOLATILITIES = Axis("wear_sd", (1, 3, 4.5, 6, 9, 12))
_WITH_AND_WITHOUT_SETUP = [Series(f"setup_cost={c}", "optimal", {"setup_cost": c}) for c in (3, 0)]
_BY_VOLATILITY = [Series(f"wear_sd={sd}", "optimal", {"wear_sd": sd}) for sd in (3, 6, 9)]
_READINGS = (
    Series("as stated", "optimal"),
    Series("shortage also at visits", "optimal", {"shortage_before_repair": True}),
    Series("equal load above target", "optimal", options={EQUAL_LOAD: "above-target"}),
    Series("equal load without takeover", "optimal", options={EQUAL_LOAD: "no-takeover"}),
    Series("equal load at full rate", "optimal", options={EQUAL_LOAD: "full-rate"}),
)
_READING_AXES = {
    name: (
        Axis("setup_cost", (0, 1, 3, 10)),
        Axis("target", targets),
        Axis("wear_sd", (3, 6, 9, 12)),
        Axis("planning_time", (1, 2, 4)),
    )
    for name, targets in ((_SHARED, (1.1, 1.3, 1.6, 1.9)), (_REDUNDANT, (0.6, 0.8, 1)))
}

_LOAD_SHARING = (
    Study(
        "load-sharing-sensitivity",
        "Load sharing (2021): section 6 and figure 6",
        (
            Chart(
                "savings",
                "Savings by condition-based load sharing",
                [
                    Panel(_SHARED, axis, _WITH_AND_WITHOUT_SETUP[:count], against="equal-load")
                    for axis, count in (
                        (_SETUP_COSTS, 1),
                        (_TARGETS, 2),
                        (_VOLATILITIES, 2),
                        (Axis("planning_time", (0, 1, 2, 4, 8)), 2),
                    )
                ],
                columns=2,
            ),
        ),
        "The saving jumps where half the target is not a grid rate, since equal load then "
        "overproduces. A visit for a unit at wear 90 takes in the other from `joins 90 from`.",
    ),
    Study(
        "load-sharing-redundancy",
        "Load sharing (2021): section 7 and figure 9",
        (
            Chart(
                "savings",
                "Savings with a redundant unit",
                [
                    Panel(_REDUNDANT, axis, _BY_VOLATILITY, against="equal-load")
                    for axis in (_SETUP_COSTS, *_READING_AXES[_REDUNDANT][1::2])
                ],
            ),
        ),
    ),
    Study(
        "load-sharing-readings",
        "Load sharing (2021): where savings of 20% and 40% appear",
        (
            Chart(
                "savings",
                "Savings under other readings of the paper",
                [
                    Panel(name, axis, _READINGS, against="equal-load", title=name)
                    for name, axes in _READING_AXES.items()
                    for axis in axes
                ],
                columns=4,
            ),
            Chart(
                "structure",
                "Whether the optimal policy keeps redundant units in step",
                [
                    Panel(_REDUNDANT, _VOLATILITIES, _READINGS[:2], name, changes={"setup_cost": 1})
                    for name in ("wear_gap", "clustering")
                ],
            ),
        ),
        "Only the first reading is the public model. Each of the others changes one thing in it.",
    ),
)

_PARALLEL = (
    Study(
        "parallel-tables",
        "Parallel system (2018): tables 1 to 5, 7 and 8",
        remark="The paper simulated the threshold policy, and its percentages follow from its "
        "rounded costs. Its gap of 92% in table 8 fits our optimum for one trial and no load "
        "sharing, and not the 1.68 of its table 7.",
    ),
    Study(
        "parallel-ignoring",
        "Parallel system (2018): table 6",
        remark="The paper simulated these costs.",
    ),
)

STUDIES = {study.name: study for study in (*_SINGLE_UNIT, *_CBMP, *_LOAD_SHARING, *_PARALLEL)}
