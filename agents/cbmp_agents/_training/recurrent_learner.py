"""PPO with a GRU, whose batches are whole rounds of some copies. Importing this loads torch.

sb3_contrib's RecurrentPPO splits and pads each copy's episodes in Python, which does not suit
thousands of copies.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cbmp_agents._fleet import Layer
from cbmp_agents._trained import Record, RecurrentSettings, View
from cbmp_gym._utils import Array
from .heads import Categoricals, discourage_visits, logits_for, narrow_rates
from .hidden_env import training_env
from .learner import plain_layers, round_seed, subnormals_as_zero, torch_arrays
from .run_folder import copy_checked

# As in Stable-Baselines3.
_VALUE_WEIGHT, _LONGEST_GRADIENT = 0.5, 0.5


class _Network(nn.Module):
    """The actor and the critic share the GRU, and have their own layers after it."""

    def __init__(self, view: View, width: int, depth: int) -> None:
        super().__init__()
        self.from_input = nn.Linear(view.inputs, 3 * width)
        self.from_memory = nn.Linear(width, 3 * width)

        def hidden() -> list[nn.Module]:
            return [part for _ in range(depth - 1) for part in (nn.Linear(width, width), nn.ReLU())]

        self.actor = nn.Sequential(*hidden(), head := logits_for(view, width))
        self.critic = nn.Sequential(*hidden(), nn.Linear(width, 1))
        discourage_visits(view, head.terms)

    def remember(self, memory: Tensor, features: Tensor, begun: Tensor) -> Tensor:
        """The next memory (copies, width). It starts from 0 where a run has `begun` (copies,)."""
        gates = self.from_input, self.from_memory
        weights, biases = [gate.weight for gate in gates], [gate.bias for gate in gates]
        return torch.gru_cell(features, memory * ~begun[:, None], *weights, *biases)


class _Rollout(NamedTuple):
    """Each part is (round_length, copies, ...)."""

    features: Tensor
    begun: Tensor
    actions: Tensor
    log_chances: Tensor
    advantages: Tensor
    returns: Tensor


class RecurrentLearner:
    """Like `Learner`: a round depends only on `snapshot`, the seed and its number."""

    def __init__(self, run: Record) -> None:
        assert isinstance(run.settings, RecurrentSettings)
        self._seed, self._settings = run.seed, run.settings
        self._view = view = View(run.problem.system, run.agent, run.settings)
        self.env = training_env(run.problem, view, run.settings)
        torch.manual_seed(round_seed(run.seed, 0))
        self.network = _Network(view, run.settings.width, run.settings.depth)
        self._optimiser = torch.optim.Adam(self.network.parameters(), fused=True)
        self._choices = Categoricals(view.sizes.tolist())
        # As it was before the copies' latest observations.
        self._memory = torch.zeros(run.settings.copies, run.settings.width)
        self._ended = np.zeros(run.settings.copies, dtype=np.bool_)

    def run_round(self, number: int) -> None:
        settings, seed = self._settings, round_seed(self._seed, number + 1)
        remaining = 1 - number / settings.rounds
        self._optimiser.param_groups[0]["lr"] = settings.learning_rate * remaining
        if self._view.encoding.layout.rates:
            narrow_rates(self._view, self.network.actor[-1].log_spread, settings, remaining)
        torch.manual_seed(seed)
        self.env.seed(seed)
        with subnormals_as_zero():
            first, rollout = self._memory.clone(), self._collect()
            at_once = settings.batch_size // settings.round_length
            for _ in range(settings.epochs):
                for copies in torch.randperm(settings.copies).view(-1, at_once):
                    batch = _Rollout(*(part[:, copies] for part in rollout))
                    self._update(first[copies], batch, settings.entropy * remaining)

    @torch.no_grad()
    def _collect(self) -> _Rollout:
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
        later = network.critic(network.remember(self._memory, features, begun))[:, 0]
        seen, starts, actions, log_chances, values, rewards = map(
            torch.stack, zip(*steps, strict=True)
        )
        advantages, running = torch.empty_like(values), torch.zeros_like(later)
        for step in reversed(range(len(values))):
            ahead = env.discount * ~begun * (later + settings.gae_lambda * running)
            advantages[step] = running = rewards[step] + ahead - values[step]
            later, begun = values[step], starts[step]
        return _Rollout(seen, starts, actions, log_chances, advantages, advantages + values)

    def _update(self, memory: Tensor, batch: _Rollout, entropy: float) -> None:
        network, clip, memories = self.network, self._settings.clip_range, []
        for features, begun in zip(batch.features, batch.begun, strict=True):
            memories.append(memory := network.remember(memory, features, begun))
        hidden, flat = torch.cat(memories), _Rollout(*(part.flatten(0, 1) for part in batch))
        choices = self._choices.proba_distribution(network.actor(hidden))
        ratio = (choices.log_prob(flat.actions) - flat.log_chances).exp()
        advantages = (flat.advantages - flat.advantages.mean()) / (flat.advantages.std() + 1e-8)
        gain = torch.min(ratio * advantages, ratio.clamp(1 - clip, 1 + clip) * advantages)
        error = (network.critic(hidden)[:, 0] - flat.returns).square()
        loss: Any = (_VALUE_WEIGHT * error - gain - entropy * choices.entropy()).mean()
        self._optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), _LONGEST_GRADIENT)
        self._optimiser.step()

    def layers(self) -> list[Layer]:
        """The GRU's two layers, then the actor's."""
        network = self.network
        return plain_layers([network.from_input, network.from_memory, *list(network.actor)[::2]])

    def snapshot(self) -> dict[str, Array]:
        arrays = torch_arrays(self.network, [self._optimiser])
        arrays |= {f"env.{name}": array for name, array in self.env.state_arrays.items()}
        return arrays | {"memory": self._memory.numpy(), "ended": self._ended}

    def restore(self, arrays: dict[str, Array], steps: int) -> None:
        copy_checked(arrays, self.snapshot(), self.env.core.system, {})
