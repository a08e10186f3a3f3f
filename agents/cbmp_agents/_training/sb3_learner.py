"""The Stable-Baselines3 algorithms, advanced one round at a time. Importing this loads torch."""

from collections.abc import Mapping
from typing import Any, TypeVar, cast

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import Logger
from torch import nn

from cbmp_agents._trained import (
    DQNSettings,
    NetworkSettings,
    PPOSettings,
    Record,
    ReplaySettings,
    SACSettings,
)
from cbmp_gym._utils import Array
from .heads import (
    LOG_SPREAD,
    Categoricals,
    QuadraticValues,
    discourage_visits,
    logits_for,
    narrow_rates,
)
from .hidden_env import training_env
from .torch_learner import TorchLearner

_N = TypeVar("_N", bound=NetworkSettings)
_R = TypeVar("_R", bound=ReplaySettings)
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones")


class _ModelLearner(TorchLearner[_N]):
    def __init__(self, run: Record, algorithm: Any, **options: Any) -> None:
        super().__init__(run)
        self.env, settings = training_env(run), self._settings
        self._keep("env", self.env.state_arrays)
        self.model = algorithm(
            "MlpPolicy",
            self.env,
            gamma=self.env.discount,
            batch_size=settings.batch_size,
            seed=self._round_seed(0),
            device="cpu",
            policy_kwargs={
                "net_arch": [settings.width] * settings.depth,
                "activation_fn": nn.ReLU,
                "optimizer_kwargs": {"fused": True},
            },
            **options,
        )
        self.model.set_logger(Logger(None, []))

    def _learn(self, number: int, seed: int, remaining: float) -> None:
        self.model.lr_schedule = lambda _: self._settings.learning_rate * remaining
        self.model.set_random_seed(seed)
        self.model.learn(self._settings.round_steps, log_interval=None)


class PPOLearner(_ModelLearner[PPOSettings]):
    def __init__(self, run: Record) -> None:
        settings = cast(PPOSettings, run.settings)
        super().__init__(
            run,
            MaskablePPO if run.agent == "maskable-ppo" else PPO,
            n_steps=settings.round_length,
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip_range,
        )
        view, policy = self.env.view, self.model.policy
        if view.continuous:
            self._log_spreads = nn.init.constant_(policy.log_std, LOG_SPREAD)
            discourage_visits(view, policy.action_net)
        else:
            policy.action_dist = Categoricals(view.sizes.tolist())
            policy.action_net = logits_for(view, settings.width)
            self._log_spreads = policy.action_net.log_spread
        policy.optimizer = torch.optim.Adam(policy.parameters(), fused=True)
        self._keep_network(policy, [policy.optimizer])
        self._acting = [*policy.mlp_extractor.policy_net[::2], policy.action_net]

    def _learn(self, number: int, seed: int, remaining: float) -> None:
        self.model.ent_coef = self._settings.entropy * remaining
        narrow_rates(self.env.view, self._log_spreads, self._settings, remaining)
        super()._learn(number, seed, remaining)


class _ReplayLearner(_ModelLearner[_R]):
    def __init__(self, run: Record, algorithm: Any, **options: Any) -> None:
        settings = cast(ReplaySettings, run.settings)
        super().__init__(
            run,
            algorithm,
            buffer_size=settings.buffer_size,
            learning_starts=0,
            train_freq=1,
            gradient_steps=settings.gradient_steps,
            tau=settings.tau,
            replay_buffer_kwargs={"handle_timeout_termination": False},
            **options,
        )
        self._keep("replay", {x: getattr(self.model.replay_buffer, x) for x in _REPLAY_ARRAYS})

    def restore(self, arrays: Mapping[str, Array], steps: int) -> None:
        super().restore(arrays, steps)
        buffer = self.model.replay_buffer
        laps, buffer.pos = divmod(steps // self._settings.copies, buffer.buffer_size)
        buffer.full = laps > 0


class _EachCopyExplores(DQN):
    """Plain DQN tosses one coin for all the copies, then draws their actions one by one."""

    epsilon = 0.0

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Array, None]:
        actions = torch.as_tensor(self.policy.predict(observation)[0])
        drawn = torch.randint_like(actions, int(self.q_net.action_space.n))
        return torch.where(torch.rand(len(actions)) < self.epsilon, drawn, actions).numpy(), None


class DQNLearner(_ReplayLearner[DQNSettings]):
    def __init__(self, run: Record) -> None:
        super().__init__(run, _EachCopyExplores, target_update_interval=run.settings.copies)
        model, settings, view = self.model, self._settings, self.env.view
        model.epsilon, self._highest["replay.actions"] = settings.exploration, view.outputs - 1
        # DQN's Huber loss would play down any error above 1, and so the cost of a failure.
        self.env.reward_factor = scale = 1 / settings.cost_cap
        for network in (model.q_net, model.q_net_target):
            network.q_net[-1] = QuadraticValues(view, settings.width, scale)
        model.q_net_target.load_state_dict(model.q_net.state_dict())
        model.policy.optimizer = torch.optim.Adam(model.q_net.parameters(), eps=1e-12, fused=True)
        self._keep_network(model.policy, [model.policy.optimizer])
        self._acting = model.q_net.q_net[::2]


class SACLearner(_ReplayLearner[SACSettings]):
    def __init__(self, run: Record) -> None:
        super().__init__(run, SAC, ent_coef=0.0)
        actor, critic = self.model.actor, self.model.critic
        discourage_visits(self.env.view, actor.mu)
        self._keep_network(self.model.policy, [actor.optimizer, critic.optimizer])
        self._acting = [*actor.latent_pi[::2], actor.mu]

    def _learn(self, number: int, seed: int, remaining: float) -> None:
        self.model.ent_coef_tensor = torch.tensor(self._settings.entropy * remaining)
        super()._learn(number, seed, remaining)
