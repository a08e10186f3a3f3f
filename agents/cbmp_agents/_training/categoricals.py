"""Stable-Baselines3's multi-categorical distribution, computed several times faster."""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution

_MASKED_LOGIT = -1e8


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

    def _log_chances(self) -> list[torch.Tensor]:
        """One (values, batch) for each entry."""
        if not self._normalised:
            parts = self._logits.split(list(self.action_dims))
            self._normalised = [part.log_softmax(dim=0) for part in parts]
        return self._normalised

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        chosen = zip(self._log_chances(), actions.long().T, strict=True)
        return torch.cat([part.gather(0, values[None]) for part, values in chosen]).sum(dim=0)

    def entropy(self) -> torch.Tensor:
        # The floor keeps exp clear of subnormal numbers, which are very slow.
        log_chances = torch.cat(self._log_chances()).clamp(min=-40)
        return -(log_chances.exp() * log_chances).sum(dim=0)

    def sample(self) -> torch.Tensor:
        entries = []
        for part in self._log_chances():
            below = part.exp().cumsum(dim=0)
            entries.append((below[:-1] < torch.rand(part.shape[1]) * below[-1]).sum(dim=0))
        return torch.stack(entries, dim=1)

    def mode(self) -> torch.Tensor:
        return torch.stack([part.argmax(dim=0) for part in self._log_chances()], dim=1)
