"""The exact method for units that wear by their own production rate."""

from .backward import solve_block, solve_fixed_date
from .direct import direct_layout, expect_each
from .fixed_production import FixedProduction, Production
from .method import GammaMethod
from .tables import RateTables, Wear
