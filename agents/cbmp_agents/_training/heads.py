"""Last layers that let neighbouring actions share what they learn.

Each is linear in its input, so a saved agent holds it as one plain layer.
"""

import itertools
import math

import torch
from torch import nn

# One period's rate changes a value far less than maintenance does, so its terms are smaller.
_FLAG_SIZE, _RATE_SIZE = 0.5, 0.15


def _positions(size: int) -> torch.Tensor:
    return torch.linspace(-1, 1, size) if size > 1 else torch.zeros(1)


class Head(nn.Module):
    """A small learned layer, then a map from its outputs to one number for each choice."""

    def __init__(self, width: int, terms: int) -> None:
        super().__init__()
        self.terms = nn.Linear(width, terms)
        self.terms.weight.data *= 0.01
        self.terms.bias.data.zero_()

    def expansion(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The map's weight (choices, terms) and bias (choices,)."""
        raise NotImplementedError

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        return nn.functional.linear(self.terms(hidden), *self.expansion())

    def folded(self) -> tuple[torch.Tensor, torch.Tensor]:
        weight, bias = self.expansion()
        return weight @ self.terms.weight, weight @ self.terms.bias + bias


class BellLogits(Head):
    """For each entry, a bell curve over its values, with a learned width and a moving centre."""

    def __init__(self, width: int, sizes: list[int], log_spread: float) -> None:
        super().__init__(width, len(sizes))
        self.log_spread = nn.Parameter(torch.full((len(sizes),), log_spread))
        # (choices, entries), with each choice's position in its own entry's column.
        self._positions = torch.block_diag(*(_positions(size)[:, None] for size in sizes))

    def expansion(self) -> tuple[torch.Tensor, torch.Tensor]:
        weight = self._positions * torch.exp(-2 * self.log_spread)
        return weight, -0.5 * (weight * self._positions).sum(dim=1)


class QuadraticValues(Head):
    """Action values as a quadratic in the action's entries, times `scale`."""

    def __init__(self, width: int, sizes: list[int], scale: float) -> None:
        axes = [_positions(size) * (_FLAG_SIZE if size == 2 else _RATE_SIZE) for size in sizes]
        grids = torch.meshgrid(*axes, indexing="ij")
        entries = [grid.flatten() for grid in grids]
        pairs = itertools.combinations_with_replacement(range(len(sizes)), 2)
        products = [entries[i] * entries[j] for i, j in pairs if i != j or sizes[i] > 2]
        terms = entries + products
        super().__init__(width, 1 + len(terms))
        self._basis = scale * torch.stack([torch.ones(math.prod(sizes)), *terms], dim=1)

    def expansion(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self._basis, torch.zeros(len(self._basis))
