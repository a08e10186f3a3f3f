"""Average-cost Markov decision processes and chains, with no word of maintenance."""

from cbmp_exact._mdp.chain import LEAST_LEAVING, Chain
from cbmp_exact._mdp.iteration import (
    RELATIVE_WIDTH,
    Iterate,
    Model,
    Tolerance,
    iterate,
    rounding_error,
)
from cbmp_exact._mdp.krylov import basis_size
from cbmp_exact._mdp.long_run import LongRun
