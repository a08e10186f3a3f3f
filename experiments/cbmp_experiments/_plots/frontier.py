"""The trade-off between cost and availability, or failures."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from cbmp_exact import Frontier, FrontierPoint
from .styling import COLOURS, panels, style


@style()
def frontier_figure(found: Frontier, by_failures: bool, limit: float | None) -> Figure:
    def risk(point: FrontierPoint) -> float:
        return point.failure_rate if by_failures else 1 - (point.availability or 0.0)

    figure, (axes,) = panels(1, 1, (4.6, 3.2))
    risks, costs = [risk(point) for point in found.points], [point.cost for point in found.points]
    axes.plot(risks, costs, "o", label="Best policies")
    if limit is not None:
        risks.append(limit if by_failures else 1 - limit)
        axes.axvline(risks[-1], color="0.4", linestyle="--", linewidth=1, label="Limit")
        chosen = "Cheapest within the limit" if found.met else "Closest to the limit"
        axes.plot(risk(found), found.cost, "*", color=COLOURS.vermilion, ms=13, label=chosen)
        axes.legend()
    least = min(filter(None, risks), default=0.0)
    if 0 < 30 * least < max(risks):
        axes.set_xscale("log") if min(risks) else axes.set_xscale("symlog", linthresh=least)
        axes.xaxis.set_minor_formatter(NullFormatter())
    if not by_failures:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda down, _: f"{100 * (1 - down):.10g}%"))
        axes.invert_xaxis()
    label = "Failures per time unit" if by_failures else "Availability"
    axes.set(xlabel=label, ylabel="Cost per time unit")
    return figure
