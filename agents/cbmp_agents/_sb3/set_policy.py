"""`set-ppo`'s network as a policy class for Stable-Baselines3."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from cbmp_agents._trained import UNIT_OUTPUTS, set_features, set_shapes
from cbmp_gym import InputError
from cbmp_gym._utils import Ints, require_whole
from .set_network import SetNetwork

# Entries lie from -1 to 1. A fleet that starts by renewing half its units learns slowly.
_FIRST_LOG_SPREAD, _FIRST_FLAG, _FIRST_RATE = -0.5, -0.4, 0.5


class SetPolicy(ActorCriticPolicy):
    """One network for all units of load sharing or `parallel`, for PPO and A2C.

    Its weights fit a fleet of any size, so one model's `policy.state_dict()` loads into another's.
    It takes discrete or continuous actions, and observations that are not normalised. Unlike
    `set-ppo`, your algorithm judges every choice by the whole fleet's reward.

    Args:
        width, wear_bins: As for `set-ppo`. Give them in `policy_kwargs`.
        kinds: For unlike units, each one's kind as a number from 0.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("cbmp/Fleet10-v0")
        >>> model = PPO(cbmp_agents.sb3.SetPolicy, env, n_steps=64).learn(64)
        >>> model.predict(env.reset()[0])[0].shape
        (21,)
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        wear_bins: int = 16,
        kinds: Sequence[int] | None = None,
        **keywords: Any,
    ) -> None:
        units = _units_of(observation_space, action_space) if kinds is None else len(kinds)
        listed = [0] * units if kinds is None else kinds
        self._kind_of = np.array([require_whole("a kind", k, 0) for k in listed])
        self._width = require_whole("width", width, 1)
        self._bins = require_whole("wear_bins", wear_bins, 1)
        if action_space.shape not in ((units,), (2 * units + 1,)):
            raise InputError(f"kinds has {units} entries. Give one for each unit.")
        keywords["ortho_init"] = False
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        size = (self.observation_space.shape or (0,))[0]
        extractor: Any = _Extractor(self._kind_of, size, self.action_space, self._width, self._bins)
        self.mlp_extractor, self.value_net = extractor, nn.Identity()  # type: ignore[assignment]
        settings: Any = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        extractor: Any = self.mlp_extractor
        log_spreads = extractor.log_spreads[extractor.parts]
        if isinstance(self.action_space, spaces.Box):
            return self.action_dist.proba_distribution(latent_pi, log_spreads)
        # A bell curve over each entry's values lets neighbouring rates share what they learn.
        distances = (extractor.positions - latent_pi[:, extractor.entries]) / log_spreads.exp()[
            extractor.entries
        ]
        return self.action_dist.proba_distribution(-0.5 * distances**2)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"width": self._width, "wear_bins": self._bins, "kinds": self._kind_of.tolist()}
        return super()._get_constructor_parameters() | own


def _units_of(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> int:
    size, entries = ((space.shape or (0,))[0] for space in (observations, actions))
    if entries and size == 2 * entries and max(getattr(actions, "nvec", [2])) == 2:
        return entries
    if entries % 2 and entries > 1 and size >= entries + 2:
        return entries // 2
    raise InputError(
        "SetPolicy is for load sharing and parallel, with discrete or continuous actions and the "
        "default observations. Use MlpPolicy."
    )


class _Extractor(nn.Module):
    """From observations to the centre of each entry of the action, and to the value."""

    def __init__(
        self, kind_of: Ints, size: int, actions: spaces.Space[Any], width: int, bins: int
    ) -> None:
        super().__init__()
        self._kind_of, self._bins, units = kind_of, bins, len(kind_of)
        own, fleet = self._features(torch.zeros(1, size))
        self.actor, self.critic = (
            SetNetwork(set_shapes(own.shape[2], fleet.shape[1], width, outputs))
            for outputs in (UNIT_OUTPUTS, 1)
        )
        self._has_rates = actions.shape != (units,)
        # For scheduling, maintaining and the rates, and which of those each entry is.
        self.log_spreads = nn.Parameter(torch.full((3,), _FIRST_LOG_SPREAD))
        counts = [1, units, units] if self._has_rates else [0, units, 0]
        sizes = np.asarray(getattr(actions, "nvec", [1]))
        positions = np.hstack([np.linspace(-1, 1, size) for size in sizes]).astype(np.float32)
        # These follow the fleet's size, and so stay out of the weights.
        tables = {"parts": np.repeat(range(3), counts), "positions": positions}
        for name, table in (tables | {"entries": np.repeat(range(len(sizes)), sizes)}).items():
            self.register_buffer(name, torch.from_numpy(table), persistent=False)

    def _features(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        own, fleet = set_features(observations.detach().cpu().numpy(), self._kind_of, self._bins)
        return observations.new_tensor(own), observations.new_tensor(fleet)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: Tensor) -> Tensor:
        outputs, call = self.actor(*self._features(observations))
        maintain: Tensor = outputs[..., 0] + _FIRST_FLAG
        if not self._has_rates:
            return maintain
        return torch.hstack([call[:, None] + _FIRST_FLAG, maintain, outputs[..., 1] + _FIRST_RATE])

    def forward_critic(self, observations: Tensor) -> Tensor:
        values, rest = self.critic(*self._features(observations))
        total: Tensor = values.sum(1) + rest[:, None]
        return total
