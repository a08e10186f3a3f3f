"""Lower bounds on the optimum of a fleet of any size."""

from .best import lower_bound
from .plant import priced_plant
from .relaxation import single_unit_relaxation
