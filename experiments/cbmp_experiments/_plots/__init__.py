"""Pictures of policies. Figures are plain objects, so nothing needs pyplot or a display."""

from cbmp_experiments._plots.distributions import distribution_figure
from cbmp_experiments._plots.excess import excess_figure
from cbmp_experiments._plots.paths import path_figure
from cbmp_experiments._plots.planes import legend_below, slice_levels
from cbmp_experiments._plots.policy_maps import policy_figure
from cbmp_experiments._plots.styling import (
    BLUE,
    COLOURS,
    GREEN,
    ORANGE,
    PURPLE,
    VERMILION,
    file_format,
    panels,
    save,
    set_title,
    style,
)
from cbmp_experiments._plots.wear_fit import fitted_wear
