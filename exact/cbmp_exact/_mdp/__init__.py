"""Average-cost Markov decision processes and chains, with no word of maintenance."""

from .chain import LEAST_LEAVING, Chain, ValuedChain
from .iteration import NEGLIGIBLE, RELATIVE_WIDTH, Improve, Iterate, Model, Tolerance, iterate
from .krylov import Poisson, basis_size
from .long_run import LongRun
from .rounding import IN_A_PERIOD, SHORT_SUM, bracket, rounding_error
