"""Whether the grid of levels distorts gamma wear enough to mislead."""

import numpy as np
from scipy import special

from cbmp_gym._utils import Floats, Ints
from .system import System
from .wear import GammaWear

# The errors to warn of. In the mean wear at any rate, as a share of that at full rate:
AT_ANY_RATE = 0.02
# In the mean wear at the rates in use, as a share of it:
AT_RATES_IN_USE = 0.03
# In the standard deviation of a life, as a share of its mean:
IN_SPREAD = 0.05
# Past this many levels, rounding changes an increment by a negligible share.
_CAP = 200
_MOST_PHASES = 21


def doubt_about_grid(system: System) -> str | None:
    """What to tell the user, if anything, where the units share any target evenly."""
    demand, phases = system.demand, sampled_phases(system)
    rates = np.minimum(demand.targets[phases] / system.capacity, 1)
    where = "the rates that meet the target"
    if not demand.has_target:
        rates, where = np.ones(len(phases)), "full rate"
    levels = np.arange(1 if system.uniform_wear else 8) * system.levels // 8
    for law in (kind.wear for kind in system.kinds if isinstance(kind.wear, GammaWear)):
        in_use = np.broadcast_to(rates[:, None], (len(levels), len(phases), 1))
        if doubt := doubt_in_use(system, law, levels, in_use, where) or _doubt_at_any_rate(law):
            return doubt
    return None


def sampled_phases(system: System) -> Ints:
    """A few phases of the demand, spread from the lowest to the highest."""
    picks = np.unique(np.linspace(0, system.phases - 1, _MOST_PHASES).round().astype(np.int64))
    return np.argsort(system.demand.multipliers, kind="stable")[picks]


def doubt_in_use(
    system: System, law: GammaWear, levels: Ints, rates: Floats, where: str
) -> str | None:
    """The same for a life that passes evenly through `levels`, at `rates` (levels, sampled phases,
    units) that the message calls `where`."""
    means = law.mean_increment(rates, levels[:, None, None])
    shares = system.demand.shares[sampled_phases(system), None]
    wear, bias, added = ((part * shares).sum(axis=(1, 2)) for part in (means, *_errors(law, means)))
    if not (wearing := wear > 0).any():
        return None
    if abs(change := np.mean(bias[wearing] / wear[wearing])) > AT_RATES_IN_USE:
        return _biased(law, where, change)
    # The variance of a life, over its squared mean, is that of the wear for each level squared.
    true = (means**2 / law.shape * shares).sum(axis=(1, 2))
    before, after = (
        np.sqrt(np.mean(variance[wearing] / wear[wearing]) / law.levels)
        for variance in (true, true + added.clip(0))
    )
    if law.rounding != "mean" or after - before <= IN_SPREAD:
        return None
    return (
        f"With levels={law.levels}, rounding='mean' widens the standard deviation of a life at "
        f"{where} from {before:.0%} to {after:.0%} of its mean. Raise levels."
    )


def _doubt_at_any_rate(law: GammaWear) -> str | None:
    rates = np.linspace(0, law.rate_steps, 21).round() / law.rate_steps
    # Rounding matters most where a curve is lowest.
    means = law.mean_wear(rates) * law.levels_per_wear * min(law.curve, default=1.0)
    bias = _errors(law, means)[0]
    worst = np.abs(bias).argmax()
    if abs(bias[worst]) <= AT_ANY_RATE * means[-1]:
        return None
    return _biased(law, f"rate {rates[worst]:.2g}", bias[worst] / means[worst])


def _biased(law: GammaWear, where: str, change: float) -> str:
    return (
        f"With levels={law.levels}, rounding to the nearest level changes the mean wear at {where} "
        f"by {change:+.0%}, and costs change with it. Set rounding='mean', or raise levels."
    )


def _errors(law: GammaWear, means: Floats) -> Floats:
    """(2, ...) what rounding adds to the mean and to the mean square of each increment."""
    distinct, positions = np.unique(means, return_inverse=True)
    steps, shape = np.arange(_CAP), law.shape
    tails = law.tails(distinct[:, None], steps)[1]
    rounded = np.array([tails.sum(axis=1), tails @ (2 * steps + 1)])
    powers = np.array([[1], [2]])
    if np.isinf(shape):
        true = np.minimum(distinct, _CAP) ** powers
    else:
        with np.errstate(divide="ignore", over="ignore"):
            edge = _CAP * shape / distinct
        true = distinct**powers * [[1], [1 + 1 / shape]] * special.gammainc(shape + powers, edge)
        true += _CAP**powers * special.gammaincc(shape, edge)
    return (rounded - true)[:, positions.reshape(means.shape)]
