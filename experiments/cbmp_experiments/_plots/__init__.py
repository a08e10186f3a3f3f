"""Pictures of policies. Figures are plain objects, so nothing needs pyplot or a display."""

from .distributions import distribution_figure, excess_figure
from .frontier import frontier_figure
from .paths import path_figure
from .planes import legend_below
from .policy_maps import policy_figure
from .slices import slices_of
from .styling import COLOURS, FORMATS, file_format, panels, save, set_title, style
from .wear_fit import fitted_wear
