"""The exact method for units that wear by their own production rate."""

from cbmp_exact._gamma.backward import solve_block, solve_fixed_date, tie_margin
from cbmp_exact._gamma.direct import direct_layout, expect_each
from cbmp_exact._gamma.fixed_production import FixedProduction, Production
from cbmp_exact._gamma.method import GammaMethod
from cbmp_exact._gamma.off_grid import RateTables
