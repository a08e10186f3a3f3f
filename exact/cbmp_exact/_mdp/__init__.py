"""Average-cost Markov decision processes and chains, with no word of maintenance."""

from .chain import LEAST_LEAVING, Chain
from .iteration import RELATIVE_WIDTH, Iterate, Model, Tolerance, iterate, rounding_error
from .krylov import basis_size
from .long_run import LongRun
