"""Where iteration stalls: the optimum from the start, by listing every state and action."""

import numpy as np
from scipy import sparse

from cbmp_exact._gamma import Production
from cbmp_exact._mdp import Iterate, LongRun, Pairs, solve_multichain
from cbmp_exact._states import ProductSpace
from cbmp_exact._utils import ConvergenceError, TooLargeError
from cbmp_gym._system import System
from cbmp_gym._utils import Floats
from .matrices import listed
from .methods import method_for, under_rule

# Where floating point cannot follow the rarest moves, the search takes them to be this likely.
_RAREST = 0.0, 1e-9, 1e-6
_SAME_GAIN = 1e-9


def from_the_start(
    system: System, production: Production | None, values: Floats, width: float
) -> Iterate | str:
    """A step whose bracket holds from the start and is within `width`, or else why there is none.

    Args:
        values: (states,) where the iteration got to.
    """
    try:
        model = listed(system, production)
    except TooLargeError:
        return (
            "Its best average cost differs between states, or turns on very rare events, and it is "
            f"too large to list state by state. Lower units or {system.grid_parameter}, or set a "
            "discount."
        )
    state, action = model.distinct.nonzero()
    moves = sparse.vstack(model.transitions, format="csr")[action * len(model.costs) + state]
    moves.eliminate_zeros()
    pairs, method = Pairs(state, model.costs[state, action], moves), method_for(system)
    space, whole = method.space(), ProductSpace(system)
    own = under_rule(system, production, may_break=False) if production else method.model()
    in_list = whole.rank_of(space.state_at(np.arange(space.size)))
    guess = values.reshape(-1, space.size)[:, space.rank_of(whole.state_at(np.arange(whole.size)))]
    for rarest in _RAREST:
        try:
            found = solve_multichain(pairs, model.start, guess.ravel(), rarest)
            gain, bias, size = (
                part.reshape(-1, whole.size)[:, in_list].ravel() for part in found[:3]
            )
            gain = gain - gain[own.start]
            gain *= np.abs(gain) > _SAME_GAIN * (size + size[own.start])
            step = own.improve(bias + found.weight * gain, width / 100)
            upper = LongRun(step.chain()).cost[1]
        except (ArithmeticError, ConvergenceError):
            continue
        if upper - found.lower <= width:
            gains = np.array([gain, found.weight * gain]) if gain.any() else None
            return Iterate(bias, step.plan, found.lower, upper, gains)
    remedy = "Round the tiniest probabilities to 0"
    if not system.labelled:
        remedy = "Set rounding='mean', raise levels" if system.has_rates else "Speed up the wear"
    if system.stock.limited and not system.stock.spares:
        remedy = "Raise spares"
    return (
        "Its best average cost turns on events too rare for floating point, as when a state is "
        f"left once in 1e15 periods. {remedy}, or set a discount."
    )
