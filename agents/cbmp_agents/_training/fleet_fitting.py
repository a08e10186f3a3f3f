"""Fit one layer's weights to target values, by damped Gauss-Newton steps in torch."""

import torch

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
    parts = [torch.tensor(part / s) for part, s in zip((*additive, *products), scales, strict=True)]
    sizes = [part.numel() for part in parts]
    units, mix = torch.tensor(counts), torch.tensor(mixes[1])
    linear = torch.column_stack([units @ torch.tensor(mixes[0]), torch.ones(len(units))])
    root = torch.tensor(importance / importance.sum()).sqrt()

    def forward(flat: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        knots, weights = flat.split(sizes)[2:]
        logs = -(mix @ knots.view(len(weights), -1).T).clamp(max=50).exp()
        pooled = (units @ logs).clamp(min=-60).exp()
        return linear @ flat[: linear.shape[1]] + pooled @ weights, pooled, logs

    flat = torch.cat([part.flatten() for part in parts])
    target = forward(flat)[0] + torch.tensor(changes / scale)
    ridge = _RIDGE * (torch.arange(len(flat)) >= len(flat) - sizes[3]).double()

    def loss(flat: torch.Tensor) -> float:
        return float((root * (forward(flat)[0] - target)).square().sum() + ridge @ flat.square())

    for _ in range(_STEPS):
        values, pooled, logs = forward(flat)
        by_knot = units @ (logs[:, :, None] * mix[:, None, :]).flatten(1)
        by_knot = by_knot.view(*pooled.shape, -1) * (pooled * flat[-sizes[3] :])[:, :, None]
        jacobian = torch.column_stack([linear, by_knot.flatten(1), pooled]) * root[:, None]
        curvature = jacobian.T @ jacobian + ridge.diag()
        slope = jacobian.T @ (root * (target - values)) - ridge * flat
        identity = torch.eye(len(flat))
        trials = [flat + torch.linalg.solve(curvature + d * identity, slope) for d in _DAMPINGS]
        flat = min([flat, *trials], key=loss)
    pieces = zip(flat.split(sizes), parts, scales, strict=True)
    new = [piece.view(part.shape).numpy() * s for piece, part, s in pieces]
    return (new[0], new[1]), (new[2], new[3])
