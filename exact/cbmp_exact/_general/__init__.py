"""The general method, which serves any fully observed system from its units' tables."""

from .bellman import FixedRatesModel
from .method import GeneralMethod
from .transitions import Transitions
