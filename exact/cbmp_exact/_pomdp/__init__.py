"""What the brackets on POMDPs share: a grid of beliefs, and rounds within a time limit."""

from .arrays import VECTOR_MATH, combinations, distinct_rows, run_in_parts, vector_kernel
from .effort import Bracket, Deadline, Rounds
from .grid import BeliefGrid, expect_by_unit
from .mixtures import BeliefPoints
