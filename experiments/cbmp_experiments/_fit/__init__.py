"""From an inspection log to a scenario: read it, cut it into intervals, and fit gamma wear."""

from .checks import doubts
from .intervals import TREATMENTS, History, cut_into_intervals
from .likelihood import WEAR_PARAMETERS, WearFit, fit_wear, relative_wear
from .log import Log, read_log
from .plant import check_values, complete, read_base, require_fittable
