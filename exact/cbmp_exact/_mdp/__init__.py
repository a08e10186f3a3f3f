"""Average-cost Markov decision processes and chains, with no word of maintenance."""

from .chain import LEAST_LEAVING, Chain, ValuedChain
from .discounting import RestartedChain, RestartedModel
from .iteration import NEGLIGIBLE, RELATIVE_WIDTH, Improve, Iterate, Model, Tolerance, iterate
from .krylov import Poisson, basis_size, gmres
from .long_run import LongRun
from .multichain import Pairs, solve_multichain
from .rounding import IN_A_PERIOD, SHORT_SUM, bracket, rounding_error
from .sparse_chain import SparseChain
