"""From an inspection log to a scenario: read it, cut it into intervals, and fit gamma wear."""

from cbmp_experiments._fit.checks import doubts
from cbmp_experiments._fit.intervals import TREATMENTS, History, cut_into_intervals
from cbmp_experiments._fit.likelihood import WEAR_PARAMETERS, WearFit, fit_wear, relative_wear
from cbmp_experiments._fit.log import Log, read_log
from cbmp_experiments._fit.plant import check_values, complete, read_base
