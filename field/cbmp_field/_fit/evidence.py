"""Whether a log clearly shows gauge noise, a wear curve, or units that differ.

Something is clear when it is both unlikely to be chance, and large enough to matter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from cbmp_field._log import Log
from .bends import Bends
from .quasi import NOISE, SPREAD, QuasiLikelihood

_SIGNIFICANCE, _NOTICEABLE = 0.001, 0.1
# Further bends need less evidence, once there is a curve.
_SIGNIFICANCE_OF_A_BEND, _MOST_BENDS = 0.005, 6
# The first is the best of many, which are worth about this many separate tests.
_FIRST_BENDS_APART, _PARTS_OF_A_CURVE = 4, 8
# The tests rest on large samples.
_FEWEST_INTERVALS = 20
_GAMMA_POINTS = 20


class Finding(NamedTuple):
    """`why` ends the sentence "It is used, because ..." or "It is left out, because ...".

    `caution` is for something that is too small to use, and still worth knowing.
    """

    clear: bool
    why: str
    caution: str = ""


TOO_FEW = Finding(False, "the log is too short to tell")


def rounding_step(log: Log) -> float:
    """The step of a gauge whose readings are all whole steps apart, or else 0."""
    values = np.unique(log.wear[np.isfinite(log.wear) & (log.wear != 0)])
    gaps = np.diff(values)
    gaps = gaps[gaps > 1e-9 * np.abs(values).max(initial=0)]
    for step in gaps.min() / np.arange(1, 6) if len(gaps) > 2 else ():
        # A step such as 1/64 is itself written to a few digits.
        if np.abs(gaps / step - (gaps / step).round()).max() < 0.02:
            return float(step)
    return 0.0


def with_bends(
    model: QuasiLikelihood, bends: Bends, *, forced: bool
) -> tuple[QuasiLikelihood, Finding]:
    """Add the bend that gains most, while that is clear. A `forced` curve has at least one."""
    straight, finding = model, Finding(False, "the wear rate does not clearly change with wear")
    for count in range(_MOST_BENDS):
        names, short = bends.beside(model.free), _is_short(model)
        if not names or (short and (count or not forced)):
            finding = TOO_FEW if short and not count else finding
            break
        bend = names[_best_by_score_test(model.changed(free=names), len(names))]
        trial = model.changed(free=[bend]).reweighted()
        level = _SIGNIFICANCE_OF_A_BEND if count else _SIGNIFICANCE / _FIRST_BENDS_APART
        significant = (
            _p_value(_gain(model, trial, bend) / _overdispersion(model, _PARTS_OF_A_CURVE), trial)
            < level
        )
        if significant or (forced and not count):
            model = trial
        if not significant:
            break
        finding = finding._replace(clear=True)
    if finding.clear:
        curve, data = model.curve(), model.data
        logs = np.log(curve.speed_at(np.r_[data.start, data.start + data.wear]))
        why = f"the fastest wear in a life is {math.exp(np.ptp(logs)):.3g} times the slowest"
        finding = _if_large(logs.std() > _NOTICEABLE, why)
    return model if finding.clear or forced else straight, finding


def _best_by_score_test(model: QuasiLikelihood, count: int) -> int:
    """Which of the last `count` coordinates has the highest score statistic, given the others."""
    score, information = model.derivatives(model.point)
    old, new = slice(-count), slice(-count, None)
    explained = np.linalg.solve(information[old, old], information[old, new])
    rest = information.diagonal()[new] - (information[old, new] * explained).sum(axis=0)
    return int(((score[new] - score[old] @ explained) ** 2 / np.maximum(rest, 1e-9)).argmax())


def units_differ(model: QuasiLikelihood) -> Finding:
    units = np.unique(model.data.unit, return_inverse=True)[1]
    if SPREAD not in model.free or _is_short(model):
        return TOO_FEW if units.max() else Finding(False, "the log has one unit")
    gain = _gain(model.changed(fixed={SPREAD: 0.0}).reweighted(), model, SPREAD)
    spread = math.sqrt(model.at[SPREAD])
    if _p_value(gain / _overdispersion(model, units.max() + 1), model) / 2 >= _SIGNIFICANCE:
        return Finding(False, "their rates differ no more than chance allows")
    why = f"their rates have a standard deviation of {spread:.0%} of the mean"
    if spread > _NOTICEABLE or spread**2 * model.shapes().sum() < model.data.fresh.sum():
        return _if_large(spread > _NOTICEABLE, why)
    caution = (
        f"The units differ a little: {why}. Wear itself varies even less, so real lives spread "
        "wider than the fit's. Give --unlike to take that in."
    )
    return Finding(False, f"{why}, which is under {_NOTICEABLE:.0%}", caution)


def gauge_noise(model: QuasiLikelihood, step: float) -> tuple[Finding, float]:
    """The finding, and the gauge's `step` unless the log shows that it is no rounding."""
    if _degrees_of_freedom(model) < 1:
        return TOO_FEW, 0.0
    if step and (floor := step**2 / 12 / model.noise_unit) > model.at[NOISE]:
        # Readings at fixed marks, with the times measured, lie on steps too.
        rounded = model.changed(fixed={NOISE: floor}).maximised()
        likely = _p_value(model.maximum - rounded.maximum, model) > _SIGNIFICANCE**2
        step *= bool(likely or (model.data.wear <= 0).any())
        model = rounded if step else model
    noise = model.at[NOISE] * model.noise_unit
    share = float(np.mean(2 * noise / (2 * noise + model.wear_variances())))
    if share * step**2 / 12 > 2 * _NOTICEABLE * noise:
        return Finding(True, f"the readings are rounded to steps of {step:g}"), step
    if _is_short(model):
        return TOO_FEW, step
    gain = model.maximum - model.changed(fixed={NOISE: 0.0}).maximised().maximum
    if _p_value(gain, model) / 2 >= _SIGNIFICANCE or _lacks_falls(model, noise):
        return Finding(False, "the readings show none clearly"), step
    why = f"it makes {share:.0%} of the variance between neighbouring readings"
    return _if_large(share > 2 * _NOTICEABLE, why), step


def _if_large(large: bool, why: str) -> Finding:
    return Finding(bool(large), why if large else f"{why}, too little to matter")


def _lacks_falls(model: QuasiLikelihood, noise: float) -> bool:
    """Skewed wear can mimic noise, but it never makes a reading fall."""
    shapes, rises = model.shapes()[:, None], model.data.wear
    scales = np.sqrt(model.wear_variances()[:, None] / shapes)
    wear = scales * special.gammaincinv(shapes, (np.arange(_GAMMA_POINTS) + 0.5) / _GAMMA_POINTS)
    expected = special.ndtr(-wear / math.sqrt(2 * noise)).mean(axis=1).sum()
    seen = np.count_nonzero(rises < 0) + np.count_nonzero(rises == 0) / 2
    return bool(seen < expected / 2 and special.pdtr(seen, expected) < _SIGNIFICANCE)


def _is_short(model: QuasiLikelihood) -> bool:
    return len(model.data.wear) < _FEWEST_INTERVALS


def _gain(without: QuasiLikelihood, with_it: QuasiLikelihood, name: str) -> float:
    """The log-likelihood that a coordinate adds, by the weights of either model, whichever is less.

    One large jump misleads the first weights, and a run of small ones the second.
    """
    added = without.changed(free=[name], start=with_it.at).maximised().maximum - without.maximum
    return min(added, with_it.maximum - with_it.changed(fixed={name: 0.0}).maximised().maximum)


def _overdispersion(model: QuasiLikelihood, parts: int) -> float:
    """How much more a gain scatters when each of so many parts of the log holds few jumps."""
    return float(1 + 3 * parts / model.shapes().sum())


def _degrees_of_freedom(model: QuasiLikelihood) -> int:
    return len(model.data.wear) - len(model.free)


def _p_value(gain: float, model: QuasiLikelihood) -> float:
    """That of gaining so much log-likelihood from one needless parameter, by an F test."""
    freedom = max(_degrees_of_freedom(model), 1)
    ratio = math.expm1(min(2 * max(gain, 0) / len(model.data.wear), 50))
    return float(special.fdtrc(1, freedom, freedom * ratio))
