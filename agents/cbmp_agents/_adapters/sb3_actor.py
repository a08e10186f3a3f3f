"""A Stable-Baselines3 model's actions, taken without disturbing its training."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import torch
from gymnasium import Space

from cbmp_gym import InputError
from cbmp_gym._envs import EPISODE_STEPS
from cbmp_gym._utils import Array, Bools, Floats
from .actor import ActorKind, entry_sizes, joint, one_hot, stack

# Bounds the logits held at once, which a flat action space makes many.
_BATCH = 4096


class ModelActor:
    """See `Actor`."""

    rows: Literal["one", "all", "any"] = "any"

    def __init__(
        self,
        model: Any,
        spaces: tuple[Space[Any], Space[Any]],
        deterministic: bool,
        rng: np.random.Generator,
    ) -> None:
        if (model.observation_space, model.action_space) != spaces:
            raise InputError(
                f"The model acts in {model.action_space} on {model.observation_space}, which are "
                "not this environment's spaces. Pass the environment that it was trained on, "
                "with the same wrappers."
            )
        self._model, self._policy, self._deterministic = model, model.policy, deterministic
        self._rng = rng
        self.masked = "action_masks" in inspect.signature(model.predict).parameters
        self._explores = not deterministic and hasattr(model, "exploration_rate")
        self._holds_noise = not deterministic and model.use_sde
        self.obstacle = None
        if hasattr(self._policy, "lstm_actor"):
            self.obstacle = "it is recurrent"
        elif self._holds_noise:
            self.obstacle = "gSDE holds its noise from step to step"
        self.kind: ActorKind = "deterministic"
        if not deterministic:
            known = self._explores or hasattr(self._policy, "get_distribution")
            discrete = entry_sizes(model.action_space) is not None
            self.kind = "probabilities" if known and discrete else "stochastic"
        self.reset()

    def actions(self, observations: Array, masks: Bools | None) -> Array:
        with self._undisturbed():
            chosen = [self._predict(*batch)[0] for batch in _batches(observations, masks)]
        return self._with_exploration(np.concatenate(chosen))

    def probabilities(self, observations: Array, masks: Bools | None) -> Floats:
        with self._undisturbed(), torch.no_grad():
            return np.concatenate(
                [self._distribution(*each) for each in _batches(observations, masks)]
            )

    def reset(self) -> None:
        self._memory: Any = None
        self._noise: dict[str, Any] = {}
        self._steps = 0

    def step(self, observations: list[Any], begun: list[bool], masks: Any) -> list[Any]:
        options = {} if masks is None else {"action_masks": np.array(masks)}
        options |= {"state": self._memory, "episode_start": np.array(begun)}
        with self._undisturbed(), self._own_noise(len(observations)):
            chosen, self._memory = self._predict(stack(observations), options)
        self._steps += 1
        return list(self._with_exploration(chosen))

    def _predict(self, observations: Any, options: dict[str, Any]) -> tuple[Array, Any]:
        return self._policy.predict(observations, deterministic=self._deterministic, **options)

    def _with_exploration(self, chosen: Array) -> Array:
        # DQN's own `predict` tosses one coin for a whole batch, which would tie the runs together.
        if self._explores:
            explores = self._rng.random(len(chosen)) < self._model.exploration_rate
            chosen[explores] = self._rng.integers(self._model.action_space.n, size=explores.sum())
        return chosen

    def _distribution(self, observations: Array, options: dict[str, Any]) -> Floats:
        if self._deterministic or self._explores:
            greedy = one_hot(self._predict(observations, options)[0], self._model.action_space)
            epsilon = self._model.exploration_rate if self._explores else 0.0
            return (1 - epsilon) * greedy + epsilon / greedy.shape[1]
        self._policy.set_training_mode(False)
        whole = self._policy.get_distribution(
            self._policy.obs_to_tensor(observations)[0], **options
        )
        parts = whole.distributions if hasattr(whole, "distributions") else whole.distribution
        parts = parts if isinstance(parts, list) else [parts]
        return joint([part.probs.cpu().numpy() for part in parts])

    @contextmanager
    def _own_noise(self, rows: int) -> Iterator[None]:
        """gSDE's noise for our rows, drawn as often as in training, with the model's put aside."""
        if not self._holds_noise:
            yield
            return
        network = getattr(self._policy, "actor", self._policy)
        attributes = vars(network.action_dist)
        models_own = attributes.copy()
        try:
            attributes.update(self._noise)
            if self._steps % _noise_steps(self._model) == 0:
                network.reset_noise(rows)
                self._noise = attributes.copy()
            yield
        finally:
            attributes.update(models_own)

    @contextmanager
    def _undisturbed(self) -> Iterator[None]:
        policy = self._policy
        was_training = policy.training
        on_cpu = policy.device.type == "cpu"
        with torch.random.fork_rng(devices=[] if on_cpu else None):
            if not self._deterministic:
                seed = int(self._rng.integers(2**63))
                (torch.default_generator.manual_seed if on_cpu else torch.manual_seed)(seed)
            try:
                yield
            finally:
                policy.set_training_mode(was_training)


def _batches(observations: Array, masks: Bools | None) -> Iterator[tuple[Array, dict[str, Any]]]:
    for start in range(0, len(observations), _BATCH):
        rows = slice(start, start + _BATCH)
        yield observations[rows], {} if masks is None else {"action_masks": masks[rows]}


def _noise_steps(model: Any) -> int:
    """gSDE draws new noise for each rollout, and within it every `sde_sample_freq` steps."""
    if hasattr(model, "train_freq"):
        count, unit = model.train_freq
        rollout = count * (EPISODE_STEPS if unit.value == "episode" else 1)
    else:
        rollout = model.n_steps
    return min(rollout, model.sde_sample_freq) if model.sde_sample_freq > 0 else rollout
