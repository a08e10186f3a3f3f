"""Last layers that let neighbouring actions share what they learn.

Each is linear in its input, so a saved agent holds it as one plain layer.
"""

import itertools
import math
from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from torch import nn

from cbmp_agents._trained import PPOSettings, View

LOG_SPREAD = -0.5
# One period's rate changes a value far less than maintenance does, so its terms are smaller.
_FLAG_SIZE, _RATE_SIZE = 0.5, 0.15
_MASKED_LOGIT = -1e8


def _positions(size: int) -> torch.Tensor:
    return torch.linspace(-1, 1, size) if size > 1 else torch.zeros(1)


class Head(nn.Module):
    """A small learned layer of terms. Alone, it has a logit for each of some unordered values."""

    log_spread: torch.Tensor | None

    def __init__(self, width: int, terms: int) -> None:
        super().__init__()
        self.terms, self.log_spread = nn.Linear(width, terms), None
        self.terms.weight.data *= 0.01
        self.terms.bias.data.zero_()

    def expansion(self) -> tuple[torch.Tensor, torch.Tensor] | None:
        """The weight (choices, terms) and bias (choices,) of any map from terms to choices."""
        return None

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        terms: torch.Tensor = self.terms(hidden)
        return nn.functional.linear(terms, *affine) if (affine := self.expansion()) else terms

    def folded(self) -> tuple[torch.Tensor, torch.Tensor]:
        if not (affine := self.expansion()):
            return self.terms.weight, self.terms.bias
        weight, bias = affine
        return weight @ self.terms.weight, weight @ self.terms.bias + bias


class BellLogits(Head):
    """For each entry, a bell curve over its values, with a learned width and a moving centre."""

    log_spread: torch.Tensor

    def __init__(self, width: int, sizes: list[int]) -> None:
        super().__init__(width, len(sizes))
        self.log_spread = nn.Parameter(torch.full((len(sizes),), LOG_SPREAD))
        # (choices, entries), with each choice's position in its own entry's column.
        self._positions = torch.block_diag(*(_positions(size)[:, None] for size in sizes))

    def expansion(self) -> tuple[torch.Tensor, torch.Tensor]:
        weight = self._positions * torch.exp(-2 * self.log_spread)
        return weight, -0.5 * (weight * self._positions).sum(dim=1)


def logits_for(view: View, width: int) -> Head:
    """The last layer of a discrete PPO."""
    sizes = view.sizes.tolist()
    head = BellLogits(width, sizes) if view.ordered else Head(width, sum(sizes))
    discourage_visits(view, head.terms)
    return head


def discourage_visits(view: View, centres: Any) -> None:
    """An agent that starts by calling a visit every other period never sees a worn unit."""
    if view.encoding.layout.schedules:
        # Free logits begin with that of no visit.
        centres.bias.data[0] = -1.0 if view.continuous else -0.6 if view.ordered else 1.0


def narrow_rates(view: View, log_spreads: Any, settings: PPOSettings, remaining: float) -> None:
    """Agents end by taking their likeliest rate, so they must learn to do without the rest."""
    if (rates := view.encoding.layout.rates) and log_spreads is not None:
        most = LOG_SPREAD + (1 - remaining) * math.log(settings.narrowing)
        log_spreads.data[-rates:].clamp_(max=most)


class QuadraticValues(Head):
    """Action values as a quadratic in the action's entries, times `scale`.

    An entry whose values have no order counts as a flag for each value but the first.
    """

    def __init__(self, view: View, width: int, scale: float) -> None:
        sizes = view.values.tolist()
        axes = [_positions(size) * (_FLAG_SIZE if size == 2 else _RATE_SIZE) for size in sizes]
        grids = [grid.flatten() for grid in torch.meshgrid(*axes, indexing="ij")]
        if view.ordered:
            entries = grids
            pairs = itertools.combinations_with_replacement(range(len(sizes)), 2)
            products = [entries[i] * entries[j] for i, j in pairs if i != j or sizes[i] > 2]
        else:
            flags = [
                [_FLAG_SIZE * (grid == value) for value in axis[1:]]
                for grid, axis in zip(grids, axes, strict=True)
            ]
            entries = list(itertools.chain(*flags))
            products = [
                a * b
                for pair in itertools.combinations(flags, 2)
                for a, b in itertools.product(*pair)
            ]
        terms = entries + products
        super().__init__(width, 1 + len(terms))
        self._basis = scale * torch.stack([torch.ones(math.prod(sizes)), *terms], dim=1)

    def expansion(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self._basis, torch.zeros(len(self._basis))


class Categoricals(MultiCategoricalDistribution):
    """It also takes MaskablePPO's masks.

    The batch is the last axis, because torch vectorises poorly over an axis of two or ten values.
    """

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self._logits = action_logits.T.contiguous()  # (values of all entries, batch)
        self._normalised: list[torch.Tensor] = []
        return self

    def apply_masking(self, masks: Any) -> None:
        allowed = torch.as_tensor(masks, dtype=torch.float32).T
        self._logits = self._logits + (1 - allowed) * _MASKED_LOGIT
        self._normalised = []

    def _log_probabilities(self) -> list[torch.Tensor]:
        """One (values, batch) for each entry."""
        if not self._normalised:
            parts = self._logits.split(list(self.action_dims))
            self._normalised = [part.log_softmax(dim=0) for part in parts]
        return self._normalised

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        chosen = zip(self._log_probabilities(), actions.long().T, strict=True)
        return torch.cat([part.gather(0, values[None]) for part, values in chosen]).sum(dim=0)

    def entropy(self) -> torch.Tensor:
        # The floor keeps exp clear of subnormal numbers, which are very slow.
        logs = torch.cat(self._log_probabilities()).clamp(min=-40)
        return -(logs.exp() * logs).sum(dim=0)

    def sample(self) -> torch.Tensor:
        entries = []
        for part in self._log_probabilities():
            below = part.exp().cumsum(dim=0)
            entries.append((below[:-1] < torch.rand(part.shape[1]) * below[-1]).sum(dim=0))
        return torch.stack(entries, dim=1)

    def mode(self) -> torch.Tensor:
        return torch.stack([part.argmax(dim=0) for part in self._log_probabilities()], dim=1)
