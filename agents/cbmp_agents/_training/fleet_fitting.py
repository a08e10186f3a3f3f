"""Fit one layer's weights to target values, by damped Gauss-Newton steps."""

import numpy as np

from cbmp_agents._fleet import Layer
from cbmp_gym._utils import Floats

_STEPS = 2
_DAMPINGS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# Large weights that cancel would fit the sample and nothing else.
_RIDGE = 1e-7


def fit(
    additive: Layer,
    products: Layer,
    mixes: tuple[Floats, Floats],
    counts: Floats,
    changes: Floats,
    importance: Floats,
    scale: float,
) -> tuple[Layer, Layer]:
    """New weights whose values exceed the old by `changes` (batch,), in states `counts`.

    `counts` is (batch, cells). `scale` is a typical cost, in which the damping is measured.
    """
    scales = (scale, scale, 1.0, scale)
    parts = [part / s for part, s in zip((*additive, *products), scales, strict=True)]
    cuts, mix = np.cumsum([part.size for part in parts])[:-1], mixes[1]
    linear = np.column_stack([counts @ mixes[0], np.ones(len(counts))])
    root = np.sqrt(importance / importance.sum())

    def forward(flat: Floats) -> tuple[Floats, Floats, Floats]:
        knots, weights = np.split(flat, cuts)[2:]
        logs = -np.exp((mix @ knots.reshape(len(weights), -1).T).clip(max=50))
        pooled = np.exp((counts @ logs).clip(min=-60))
        return linear @ flat[: cuts[1]] + pooled @ weights, pooled, logs

    flat = np.concatenate([part.ravel() for part in parts])
    target = forward(flat)[0] + changes / scale
    ridge = _RIDGE * (np.arange(len(flat)) >= cuts[2])

    def loss(flat: Floats) -> float:
        return float(((root * (forward(flat)[0] - target)) ** 2).sum() + ridge @ flat**2)

    for _ in range(_STEPS):
        values, pooled, logs = forward(flat)
        by_knot = counts @ (logs[:, :, None] * mix[:, None, :]).reshape(len(mix), -1)
        by_knot = by_knot.reshape(*pooled.shape, -1) * (pooled * flat[cuts[2] :])[:, :, None]
        jacobian = np.hstack([linear, by_knot.reshape(len(root), -1), pooled]) * root[:, None]
        curvature = jacobian.T @ jacobian + np.diag(ridge)
        slope = jacobian.T @ (root * (target - values)) - ridge * flat
        identity = np.eye(len(flat))
        trials = [flat + np.linalg.solve(curvature + d * identity, slope) for d in _DAMPINGS]
        flat = min([flat, *trials], key=loss)
    pieces = zip(np.split(flat, cuts), parts, scales, strict=True)
    new = [piece.reshape(part.shape) * s for piece, part, s in pieces]
    return (new[0], new[1]), (new[2], new[3])
