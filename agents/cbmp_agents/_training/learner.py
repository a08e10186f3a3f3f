"""The Stable-Baselines3 algorithms, advanced one round at a time. Importing this loads torch."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import Logger
from torch import nn

from cbmp_agents._fleet import Layer
from cbmp_agents._trained import (
    DQNSettings,
    NetworkSettings,
    PPOSettings,
    Record,
    ReplaySettings,
    SACSettings,
    View,
)
from cbmp_gym._utils import Array
from .heads import (
    LOG_SPREAD,
    Categoricals,
    Head,
    QuadraticValues,
    discourage_visits,
    logits_for,
    narrow_rates,
)
from .hidden_env import training_env
from .run_folder import copy_checked

_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones")


@contextmanager
def isolated_torch() -> Iterator[None]:
    """Set torch up for one quick, repeatable run, and put back all global state afterwards."""
    threads, validates = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    # Stable-Baselines3 seeds the global generators and draws from them.
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        torch.set_num_threads(1)
        torch.distributions.Distribution.set_default_validate_args(False)
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validates)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


@contextmanager
def subnormals_as_zero() -> Iterator[None]:
    """The gradients of unlikely actions underflow, and such arithmetic is many times slower."""
    was_on = bool(torch.tensor(1e-30) * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_on)


def round_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([number, seed]).generate_state(1)[0] >> 1)


def torch_arrays(network: nn.Module, optimisers: list[Any]) -> dict[str, Array]:
    """Views of a network's weights and of Adam's moments, for a checkpoint."""
    tensors = {f"policy.{name}": tensor for name, tensor in network.state_dict().items()}
    for number, optimiser in enumerate(optimisers):
        for index, parameter in enumerate(optimiser.param_groups[0]["params"]):
            moments = optimiser.state[parameter]
            if not moments:  # Adam creates these at its first step.
                moments["step"] = torch.zeros(())
                moments["exp_avg"] = torch.zeros_like(parameter)
                moments["exp_avg_sq"] = torch.zeros_like(parameter)
            tensors |= {f"adam{number}.{index}.{name}": part for name, part in moments.items()}
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def plain_layers(modules: list[Any]) -> list[Layer]:
    layers = [
        module.folded() if isinstance(module, Head) else (module.weight, module.bias)
        for module in modules
    ]
    return [(weight.detach().numpy(), bias.detach().numpy()) for weight, bias in layers]


class _EachCopyExplores(DQN):
    """Plain DQN tosses one coin for all the copies, then draws their actions one by one."""

    chance = 0.0

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Array, None]:
        actions = torch.as_tensor(self.policy.predict(observation)[0])
        drawn = torch.randint_like(actions, int(self.q_net.action_space.n))
        return torch.where(torch.rand(len(actions)) < self.chance, drawn, actions).numpy(), None


class Learner:
    """A model and its environment. A round depends only on `snapshot`, the seed and its number."""

    def __init__(self, run: Record) -> None:
        assert isinstance(run.settings, NetworkSettings)
        self._seed, self._settings = run.seed, run.settings
        self._view = View(run.problem.system, run.agent, run.settings)
        self.env = training_env(run.problem, self._view, run.settings)
        self.model = self._build(run.agent)
        self.model.set_logger(Logger(None, []))

    def _build(self, agent: str) -> Any:
        settings = self._settings
        common: dict[str, Any] = {
            "policy": "MlpPolicy",
            "env": self.env,
            "gamma": self.env.discount,
            "batch_size": settings.batch_size,
            "seed": round_seed(self._seed, 0),
            "device": "cpu",
            "policy_kwargs": {
                "net_arch": [settings.width] * settings.depth,
                "activation_fn": nn.ReLU,
                "optimizer_kwargs": {"fused": True},
            },
        }
        if isinstance(settings, PPOSettings):
            return self._build_ppo(
                MaskablePPO if agent == "maskable-ppo" else PPO, settings, common
            )
        assert isinstance(settings, ReplaySettings)
        common |= {
            "buffer_size": settings.buffer_size,
            "learning_starts": 0,
            "train_freq": 1,
            "gradient_steps": settings.gradient_steps,
            "tau": settings.tau,
            "replay_buffer_kwargs": {"handle_timeout_termination": False},
        }
        if agent == "dqn":
            return self._build_dqn(common)
        model = SAC(ent_coef=0.0, **common)
        discourage_visits(self._view, model.actor.mu)
        return model

    def _build_ppo(self, algorithm: Any, settings: PPOSettings, common: dict[str, Any]) -> Any:
        view = self._view
        if view.continuous:
            common["policy_kwargs"]["log_std_init"] = LOG_SPREAD
        model = algorithm(
            n_steps=settings.round_length,
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip_range,
            **common,
        )
        policy, centres = model.policy, model.policy.action_net
        if not view.continuous:
            policy.action_dist = Categoricals(view.sizes.tolist())
            policy.action_net = logits_for(view, settings.width)
            centres = policy.action_net.terms
        discourage_visits(view, centres)
        policy.optimizer = torch.optim.Adam(policy.parameters(), fused=True)
        return model

    def _build_dqn(self, common: dict[str, Any]) -> Any:
        settings = self._settings
        model = _EachCopyExplores(target_update_interval=settings.copies, **common)
        # DQN's Huber loss would play down any error above 1, and so the cost of a failure.
        self.env.reward_factor = 1 / settings.cost_cap
        for network in (model.q_net, model.q_net_target):
            network.q_net[-1] = QuadraticValues(
                settings.width,
                self._view.values.tolist(),
                self.env.reward_factor,
                self._view.ordered,
            )
        model.q_net_target.load_state_dict(model.q_net.state_dict())
        model.policy.optimizer = torch.optim.Adam(model.q_net.parameters(), eps=1e-12, fused=True)
        return model

    def run_round(self, number: int) -> None:
        """Collect `round_length` steps from every copy, and learn from them."""
        model, settings = self.model, self._settings
        remaining = 1 - number / settings.rounds
        model.lr_schedule = lambda _: settings.learning_rate * remaining
        if isinstance(settings, PPOSettings):
            model.ent_coef = settings.entropy * remaining
            policy, view = model.policy, self._view
            if view.encoding.layout.rates and (view.continuous or view.ordered):
                spreads = policy.log_std if view.continuous else policy.action_net.log_spread
                narrow_rates(view, spreads, settings, remaining)
        elif isinstance(settings, DQNSettings):
            model.chance = settings.exploration
        elif isinstance(settings, SACSettings):
            model.ent_coef_tensor = torch.tensor(settings.entropy * remaining)
        model.set_random_seed(round_seed(self._seed, number + 1))
        with subnormals_as_zero():
            model.learn(settings.round_steps, log_interval=None)

    def layers(self) -> list[Layer]:
        """The acting network's weights and biases, with a ReLU between layers."""
        policy = self.model.policy
        if isinstance(self.model, DQN):
            modules = list(policy.q_net.q_net)
        elif isinstance(self.model, SAC):
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        return plain_layers(modules[::2])

    def snapshot(self) -> dict[str, Array]:
        """Views of everything that changes from round to round. `restore` writes through them."""
        policy = self.model.policy
        owners = [policy.actor, policy.critic] if isinstance(self.model, SAC) else [policy]
        arrays = torch_arrays(policy, [owner.optimizer for owner in owners])
        arrays |= {f"env.{name}": array for name, array in self.env.state_arrays.items()}
        if isinstance(self._settings, ReplaySettings):
            buffer = self.model.replay_buffer
            arrays |= {f"replay.{name}": getattr(buffer, name) for name in _REPLAY_ARRAYS}
        return arrays

    def restore(self, arrays: dict[str, Array], steps: int) -> None:
        """Continue from a snapshot taken after `steps`. Raises ValueError if it does not fit."""
        highest = {"replay.actions": self._view.outputs - 1} if self._view.flat else {}
        copy_checked(arrays, self.snapshot(), self.env.core.system, highest)
        if isinstance(self._settings, ReplaySettings):
            buffer = self.model.replay_buffer
            laps, buffer.pos = divmod(steps // self._settings.copies, buffer.buffer_size)
            buffer.full = laps > 0
