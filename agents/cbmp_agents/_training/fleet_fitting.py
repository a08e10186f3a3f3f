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
) -> None:
    """Change the weights in place, so that the values rise by `changes` (batch,).

    The states are `counts` (batch, cells). The damping is measured in `scale`, a typical cost.
    """
    parts, scales = (*additive, *products), (scale, scale, 1.0, scale)
    cuts, mix = np.cumsum([part.size for part in parts])[:-1], mixes[1]
    linear = np.column_stack([counts @ mixes[0], np.ones(len(counts))])
    root = np.sqrt(importance / importance.sum())

    def forward(flat: Floats) -> tuple[Floats, Floats, Floats]:
        knots, weights = np.split(flat, cuts)[2:]
        logs = -np.exp((mix @ knots.reshape(len(weights), -1).T).clip(max=50))
        pooled = np.exp((counts @ logs).clip(min=-60))
        return linear @ flat[: cuts[1]] + pooled @ weights, pooled, logs

    flat = np.concatenate([part.ravel() / s for part, s in zip(parts, scales, strict=True)])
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
    for piece, part, s in zip(np.split(flat, cuts), parts, scales, strict=True):
        part[...] = piece.reshape(part.shape) * s
