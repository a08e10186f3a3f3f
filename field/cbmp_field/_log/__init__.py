"""Read an inspection log as engineers keep it, and cut it into intervals of wear."""

from .cells import printable
from .intervals import TREATMENTS, History, Intervals, cut_into_intervals, too_few_intervals
from .log import Log, read_log
from .names import find_units
from .options import Level, LogOptions
from .origin import doubt_about_start, require_rising
from .paths import Paths, find_paths
from .readings import as_wear
from .scale import Scale
