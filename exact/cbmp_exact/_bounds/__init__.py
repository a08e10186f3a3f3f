"""Lower bounds on the optimum of a fleet of any size."""

from cbmp_exact._bounds.best import lower_bound
from cbmp_exact._bounds.relaxation import single_unit_relaxation
