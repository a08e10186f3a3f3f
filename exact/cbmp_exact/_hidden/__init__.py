"""What the brackets on hidden wear share."""

from .arrays import VECTOR_MATH, distinct_rows, vector_kernel
from .effort import Bracket, Deadline, Rounds
from .mixtures import Points
