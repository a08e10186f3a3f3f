"""PPO with a GRU, whose batches are whole rounds of some copies. Importing this loads torch.

sb3_contrib's RecurrentPPO splits and pads each copy's episodes in Python, which does not suit
thousands of copies.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cbmp_agents._trained import Record, RecurrentSettings, View
from .heads import Categoricals, logits_for, narrow_rates
from .hidden_env import training_env
from .learner import trace_sums
from .torch_learner import TorchLearner, clipped_surrogate, gradient_step

# As in Stable-Baselines3.
_VALUE_WEIGHT = 0.5


class _Network(nn.Module):
    """The actor and the critic share the GRU, and have their own layers after it."""

    def __init__(self, view: View, width: int, depth: int) -> None:
        super().__init__()
        self.from_input = nn.Linear(view.inputs, 3 * width)
        self.from_memory = nn.Linear(width, 3 * width)

        def hidden() -> list[nn.Module]:
            return [part for _ in range(depth - 1) for part in (nn.Linear(width, width), nn.ReLU())]

        self.actor = nn.Sequential(*hidden(), logits_for(view, width))
        self.critic = nn.Sequential(*hidden(), nn.Linear(width, 1))

    def remember(self, memory: Tensor, features: Tensor, begun: Tensor) -> Tensor:
        """The next memory (copies, width). It starts from 0 where a run has `begun` (copies,)."""
        gates = self.from_input, self.from_memory
        weights, biases = [gate.weight for gate in gates], [gate.bias for gate in gates]
        return torch.gru_cell(features, memory * ~begun[:, None], *weights, *biases)


class _Sequences(NamedTuple):
    """Each part is (round_length, copies, ...)."""

    features: Tensor
    begun: Tensor
    actions: Tensor
    log_probabilities: Tensor
    advantages: Tensor
    returns: Tensor


class RecurrentLearner(TorchLearner[RecurrentSettings]):
    def __init__(self, run: Record) -> None:
        super().__init__(run)
        self.env, settings = training_env(run), self._settings
        self.network = network = _Network(self.env.view, settings.width, settings.depth)
        self._acting = [network.from_input, network.from_memory, *list(network.actor)[::2]]
        self._optimiser = torch.optim.Adam(network.parameters(), fused=True)
        self._choices = Categoricals(self.env.view.sizes.tolist())
        # As it was before the copies' latest observations.
        self._memory = torch.zeros(settings.copies, settings.width)
        self._ended = np.zeros(settings.copies, dtype=np.bool_)
        self._keep_network(network, [self._optimiser])
        self._keep("env", self.env.state_arrays)
        self.state_arrays |= {"memory": self._memory.numpy(), "ended": self._ended}

    def _learn(self, number: int, seed: int, remaining: float) -> None:
        settings = self._settings
        narrow_rates(self.env.view, self.network.actor[-1].log_spread, settings, remaining)
        self.env.seed(seed)
        first, rollout = self._memory.clone(), self._collect()
        at_once = settings.batch_size // settings.round_length
        for _ in range(settings.epochs):
            for copies in torch.randperm(settings.copies).view(-1, at_once):
                batch = _Sequences(*(part[:, copies] for part in rollout))
                loss = self._loss(first[copies], batch, settings.entropy * remaining)
                gradient_step(loss, self._optimiser, settings.learning_rate * remaining)

    @torch.no_grad()
    def _collect(self) -> _Sequences:
        network, env, settings = self.network, self.env, self._settings
        features = torch.as_tensor(env.reset())
        begun, steps = torch.as_tensor(env.restarted | self._ended), []
        for _ in range(settings.round_length):
            self._memory[:] = network.remember(self._memory, features, begun)
            choices = self._choices.proba_distribution(network.actor(self._memory))
            actions, values = choices.sample(), network.critic(self._memory)[:, 0]
            outcome: Any = env.step(actions.numpy())
            following, rewards, ended = map(torch.as_tensor, outcome[:3])
            steps.append((features, begun, actions, choices.log_prob(actions), values, rewards))
            features, begun = following, ended
        self._ended[:] = begun.numpy()
        last = network.critic(network.remember(self._memory, features, begun)).T
        seen, starts, actions, logs, values, rewards = map(torch.stack, zip(*steps, strict=True))
        discounts = env.discount * ~torch.cat([starts[1:], begun[None]])
        errors = rewards + discounts * torch.cat([values[1:], last]) - values
        advantages = trace_sums(errors, discounts * settings.gae_lambda)
        return _Sequences(seen, starts, actions, logs, advantages, advantages + values)

    def _loss(self, memory: Tensor, batch: _Sequences, entropy: float) -> Any:
        network, memories = self.network, []
        for features, begun in zip(batch.features, batch.begun, strict=True):
            memories.append(memory := network.remember(memory, features, begun))
        hidden, flat = torch.cat(memories), _Sequences(*(part.flatten(0, 1) for part in batch))
        choices = self._choices.proba_distribution(network.actor(hidden))
        log_ratio = choices.log_prob(flat.actions) - flat.log_probabilities
        advantages = (flat.advantages - flat.advantages.mean()) / (flat.advantages.std() + 1e-8)
        gain = clipped_surrogate(log_ratio, advantages, self._settings.clip_range)
        error = (network.critic(hidden)[:, 0] - flat.returns).square()
        return (_VALUE_WEIGHT * error - gain - entropy * choices.entropy()).mean()
