"""Fit gamma wear to a log, with gauge noise, a wear curve and unlike units where it shows them."""

from .checks import listed_rows
from .law import WearFit, relative_wear
from .result import ScenarioFit, fit_scenario
from .selection import FEATURES
