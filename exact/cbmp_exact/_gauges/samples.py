"""Typical beliefs, for the lower bound's points and the controller's nodes.

No proof rests on them. They only decide how narrow the bracket gets.
"""

import numpy as np
from scipy import sparse

from cbmp_gym import Policy
from cbmp_gym._engine import draw, memory_stepper, wearing
from cbmp_gym._system import Kind, System, decide
from cbmp_gym._utils import Floats, Ints
from .points import variance

_FEATURES, _CLUSTERING_TURNS = 40, 8
_SAMPLES_FOR_EACH = 40
# Worn units decide the cost, so a belief is chosen by its rank in wear to these powers.
_NODE_BIAS, _POINT_BIAS = 1, 5
# This share of the points is chosen evenly, for problems where little wear matters too.
_EVEN_SHARE = 0.1
_GROWING_PERIODS = 12
# Points fade out below this share of their peak, so that they fit under more beliefs.
_TAPER = 1e-2


def beliefs_met(
    system: System, informed: Policy, count: int, rng: np.random.Generator
) -> list[Floats]:
    """For each kind, about so many beliefs (count, levels + 1) of working units, the least worn
    first. They come from runs that give each belief's mean to the fully `informed` policy."""
    periods = system.horizon_periods or min(int(3 * system.typical_life) + 10, count // 8 + 1)
    stepper = memory_stepper(system, -(-count // (periods * min(system.kind_sizes))))
    stepper.begin(slice(None), rng)
    met, levels = [], np.arange(system.levels + 1)
    for _ in range(periods):
        seen = stepper.seen()
        met.append(seen.belief)
        guess = seen._replace(wear=system.to_wear(np.rint(seen.belief @ levels)))
        stepper.step(decide(system, informed, guess), rng)
    every = np.concatenate(met)
    working = every[:, :, -1] == 0
    by_kind = [every[working & (system.kind_of == kind)] for kind in range(len(system.kinds))]
    return [own[np.argsort(own @ levels, kind="stable")] for own in by_kind]


def _favouring_worn(
    met: Floats, count: int, bias: float | Floats, rng: np.random.Generator
) -> Floats:
    return met[(len(met) * rng.random(count) ** (1 / (1 + bias))).astype(np.int64)]


def feature_map(outcomes: int) -> Floats:
    """(outcomes, features) to some cumulative probabilities, by which beliefs are near or far."""
    cuts = np.unique(np.linspace(0, outcomes - 2, _FEATURES).round())
    return (np.arange(outcomes)[:, None] <= cuts).astype(np.float64)


def nearest(features: Floats, centres: Floats) -> Ints:
    return ((centres**2).sum(axis=1) / 2 - features @ centres.T).argmin(axis=-1)


def node_beliefs(met: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Up to so many beliefs that stand for those `met`."""
    sample = _favouring_worn(met, max(_SAMPLES_FOR_EACH * count, 5000), _NODE_BIAS, rng)
    return _clusters(sample, sample @ feature_map(met.shape[1]), count, rng)


def point_beliefs(kind: Kind, met: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Up to so many uncertain beliefs. Each mixture reveals something, so the grid's
    beliefs are narrower than those `met`. These are grown from narrow ones, for a few periods."""
    levels, law, probabilities = np.arange(met.shape[1]), kind.wear, kind.reading_probabilities
    seed_count = _SAMPLES_FOR_EACH * count // _GROWING_PERIODS + 1
    bias = np.where(rng.random(seed_count) < _EVEN_SHARE, 0.0, _POINT_BIAS)
    seeds = _favouring_worn(met, seed_count, bias, rng)
    spread = np.sqrt(variance(seeds).mean())
    widths = np.maximum(spread * rng.uniform(0.2, 0.6, (len(seeds), 1)), 0.1)
    centres = (seeds @ levels - spread / 2).clip(0)[:, None]
    beliefs, grown = np.exp(-0.5 * ((levels - centres) / widths) ** 2), [seeds[: len(seeds) // 2]]
    for _ in range(_GROWING_PERIODS):
        steps = rng.integers(law.rate_steps // 2, law.rate_steps + 1, len(beliefs))
        beliefs = wearing(law).forward(beliefs, steps / law.rate_steps) * (levels < law.levels)
        beliefs = beliefs[beliefs.sum(axis=1) > 1e-9]
        beliefs = beliefs * probabilities.T[draw(beliefs @ probabilities, rng)]
        beliefs /= beliefs.sum(axis=1, keepdims=True)
        grown.append(beliefs)
    sample = np.vstack(grown)
    # The root gives weight to the tails, which decide whether a point fits under a belief.
    roots = np.cbrt(sample) - np.cbrt(sample).mean(axis=0)
    axes = np.linalg.eigh(roots.T @ roots)[1][:, -_FEATURES // 2 :]
    shapes = _clusters(sample, roots @ axes, count, rng)
    shapes /= shapes.max(axis=1, keepdims=True)
    shapes = np.maximum(shapes**3 / (shapes + _TAPER) ** 2 - _TAPER / 50, 0)
    shapes = shapes[np.count_nonzero(shapes, axis=1) > 1]
    return shapes / shapes.sum(axis=1, keepdims=True)


def _clusters(beliefs: Floats, features: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The mean beliefs of up to so many groups, by k-means from a spread-out start."""
    chosen, lengths = [0], (features**2).sum(axis=1)
    distance = np.full(len(features), np.inf)
    while len(chosen) < count:
        latest = chosen[-1]
        distance = np.minimum(distance, lengths + lengths[latest] - 2 * features @ features[latest])
        if distance.max() < 1e-9:
            break
        chosen.append(int(draw(distance.clip(0), rng)))
    groups = nearest(features, features[chosen])
    for _ in range(_CLUSTERING_TURNS):
        groups = nearest(features, _means(features, groups))
    return _means(beliefs, groups)


def _means(rows: Floats, groups: Ints) -> Floats:
    members = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    sizes = np.bincount(groups)
    means: Floats = (members @ rows)[sizes > 0] / sizes[sizes > 0, None]
    return means
