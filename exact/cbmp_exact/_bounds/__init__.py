"""Lower bounds on the optimum of a fleet of any size."""

from .best import lower_bound
from .lagrangian import single_unit_relaxation
from .plant import priced_plant
