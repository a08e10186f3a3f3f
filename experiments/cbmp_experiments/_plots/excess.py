"""A map of where a policy loses against the optimum, for each kind of decision."""

from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from cbmp_exact import Explanation
from cbmp_exact._mdp import Tolerance
from cbmp_exact._utils import known
from cbmp_gym import Policy
from cbmp_gym._system import System
from .distributions import marginal_plane, totals
from .planes import map_panels
from .styling import style

_LABEL = "Excess cost"


@style()
def excess_figure(system: System, policy: Policy, explanation: Explanation) -> Figure:
    plane = marginal_plane(system, policy)
    noise = Tolerance(None, system.smallest_cost).width(explanation.optimum)
    decided = {
        "scheduling": not system.finite,
        "units": system.visits.chosen,
        "production": system.has_rates,
    }
    maps = {
        f"{part}: {known(summed, noise, 3)}": totals(
            plane, explanation.distribution._replace(probabilities=excess)
        )
        for (part, summed), excess in zip(
            explanation.parts.items(), explanation.excess.T, strict=True
        )
        if decided[part]
    }
    figure, axes = map_panels({title: [plane] for title in maps})
    top = max(noise, *(excess.max() for excess in maps.values())) or 1.0
    # The root keeps losses that are thin but widespread visible beside a few sharp ones.
    colours = ScalarMappable(PowerNorm(0.5, 0, top), "magma_r")
    for title, excess in maps.items():
        (panel,) = axes[title]
        if plane.across == "countdown":
            panel.stairs(excess.sum(axis=1), plane.y.edges, fill=True)
            panel.set(ylim=(0, 1.05 * top), ylabel=_LABEL)
            plane.y.apply(panel.xaxis)
        else:
            plane.draw(panel, excess.clip(0), cmap=colours.cmap, norm=colours.norm)
    if plane.across != "countdown":
        label = _LABEL + ", summed over the other units" * (system.units > 2)
        figure.colorbar(colours, ax=figure.axes, label=label, aspect=30)
    return figure
