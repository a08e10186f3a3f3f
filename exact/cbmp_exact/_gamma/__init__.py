"""The exact method for units that wear by their own production rate."""

from cbmp_exact._gamma.backward import solve_block, solve_fixed_date, tie_margin
from cbmp_exact._gamma.bellman import GammaModel, Improvement, Model, model_for, value_scale
from cbmp_exact._gamma.chain import GammaChain, GammaMoves, GammaSweeper, can_share_work
from cbmp_exact._gamma.coarse_start import starting_values
from cbmp_exact._gamma.contraction import column_count, scratch_bytes
from cbmp_exact._gamma.direct import direct_layout, expect_each
from cbmp_exact._gamma.fixed_production import FixedProduction, Production
from cbmp_exact._gamma.off_grid import RateTables
from cbmp_exact._gamma.one_unit import maintenance_costs
