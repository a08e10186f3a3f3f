"""PPO with one network for all units, and credit by unit. Importing this loads torch.

A critic values each unit's own costs, so a unit's choices are judged apart from the others' noise.
Own costs would reward idling, so each unit is also paid for its output beyond an even share. Those
payments sum to 0, and their price is learned: it is the one at which a unit gains nothing, on
average, from a random change in its rate.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Bernoulli, Normal

from cbmp_agents._sb3 import SetNetwork
from cbmp_agents._trained import Record, SetSettings, SetView, centred_rates
from cbmp_gym._envs import EnvCore
from cbmp_gym._utils import Array
from .env import cost_scale
from .learner import scatter_fleets, stepper_arrays, trace_sums
from .torch_learner import TorchLearner, clipped_surrogate, gradient_step

_COST_CAP, _PRICE_WEIGHT = 50.0, 0.1
# A young critic sees what a visit costs before what it saves, so the actor waits this many rounds.
_CRITIC_ROUNDS = 10
# No logit passes a limit, which rises between these, so that no choice dies out early.
_FIRST_LIMIT, _LAST_LIMIT = 2.5, 12.0
# The flags' logits are this many times the outputs, so that they can turn sharply.
_SHARPNESS = 3.0
# An agent that starts by calling a visit every other period never sees a worn unit.
_FIRST_SCHEDULE_OUTPUT = -0.4


class _Rollout(NamedTuple):
    """Each part is (steps, ...).

    Attributes:
        choices: (steps, 1 + 2 * units) whether to schedule a visit, whether to maintain each unit,
            and each unit's rate. The next two are laid out in the same way.
        counted: Whether each choice had any effect.
        noise: What was added to the mean rates, where a unit worked.
        price: The one that was paid for output.
    """

    own: Tensor
    fleet: Tensor
    choices: Tensor
    counted: Tensor
    log_probabilities: Tensor
    noise: Tensor
    price: Tensor
    values: Tensor
    rewards: Tensor


class SetLearner(TorchLearner[SetSettings]):
    def __init__(self, run: Record) -> None:
        super().__init__(run)
        system, settings = self._system, self._settings
        self._view = view = SetView(system, settings.wear_bins)
        self._env = EnvCore(run.problem, settings.copies, unit_costs=True)
        self._life = min(max(system.typical_life, 2.0), 1e4)
        self._discount = 1 - 1 / (settings.discount_lives * self._life)
        self._scale = cost_scale(system) / system.units
        self._choice_counts = [1, system.units, system.units]
        self._actor = SetNetwork(view.shapes(settings.width))
        self._critic = SetNetwork(view.shapes(settings.width, 1))
        self._acting = list(self._actor.layers)
        self._acting[-1].bias.data += _FIRST_SCHEDULE_OUTPUT
        networks, stepper = nn.ModuleList([self._actor, self._critic]), self._env.stepper
        self._optimisers = [torch.optim.Adam(each.parameters(), fused=True) for each in networks]
        self._keep_network(networks, self._optimisers)
        readings = getattr(stepper, "readings", stepper.levels)
        self._keep("env", stepper_arrays(stepper) | {"readings": readings})

    def restore(self, arrays: Mapping[str, Array], steps: int) -> None:
        # A checkpoint may lack the moments of the critic's optimiser, which then starts afresh.
        fresh = {name: own for name, own in self.state_arrays.items() if name.startswith("adam1.")}
        super().restore({**fresh, **arrays}, steps)

    def _learn(self, number: int, seed: int, remaining: float) -> None:
        settings, stepper, random = self._settings, self._env.stepper, np.random.default_rng(seed)
        self._sd = settings.rate_sd * settings.narrowing ** (1 - remaining)
        self._limit = _LAST_LIMIT + (_FIRST_LIMIT - _LAST_LIMIT) * remaining
        self._env.start_from(stepper.state)
        restarts = settings.restarts_per_life * settings.round_length / self._life
        stepper.begin(scatter_fleets(stepper, restarts if number else 1.0, random), random)
        rollout, last_values = self._collect(random)
        parts = [part.flatten(0, 1) for part in (*rollout, *self._targets(rollout, last_values))]
        of_actor, of_critic = self._optimisers
        rate = settings.learning_rate * remaining
        for rows in torch.randperm(settings.round_steps).view(settings.batches, -1):
            *steps, advantages, errors, returns = (part.index_select(0, rows) for part in parts)
            batch = _Rollout(*steps)
            loss = self._actor_loss(batch, advantages, settings.entropy * remaining)
            gradient_step(loss, of_actor, rate * (number >= _CRITIC_ROUNDS))
            gradient_step(self._critic_loss(batch, errors, returns), of_critic, rate)

    def _flags(self, outputs: Tensor, call: Tensor) -> Any:
        """The distribution of (batch, 1 + units) flags: to schedule, and to maintain each unit."""
        flags = torch.hstack([call[:, None], outputs[..., 0]])
        return Bernoulli(logits=self._limit * torch.tanh(_SHARPNESS / self._limit * flags))

    def _log_probabilities(self, flags: Any, outputs: Tensor, choices: Tensor) -> Tensor:
        chosen, rates = choices.tensor_split([1 + self._system.units], dim=1)
        of_rates: Any = Normal(centred_rates(outputs, chosen[:, 1:]), self._sd)
        return torch.hstack([flags.log_prob(chosen), of_rates.log_prob(rates)])

    def _see(self, observations: Array) -> tuple[Tensor, Tensor]:
        own, fleet = self._view.features(observations)
        return torch.from_numpy(own), torch.from_numpy(fleet)

    @torch.no_grad()
    def _collect(self, random: np.random.Generator) -> tuple[_Rollout, Tensor]:
        """A round's steps (round_length, copies, ...), and the values of the states after them."""
        view, env, system, steps = self._view, self._env, self._system, []
        own, fleet = self._see(env.stepper.observe())
        for _ in range(self._settings.round_length):
            (outputs, call), (values, price) = self._actor(own, fleet), self._critic(own, fleet)
            flags, countdown = self._flags(outputs, call), env.stepper.countdown
            may_call = torch.from_numpy(countdown == 0)
            schedule = (torch.rand(call.shape) < flags.probs[:, 0]) & may_call
            visit = torch.from_numpy(view.visits(countdown, schedule.numpy()))[:, None]
            maintain = (torch.rand(own.shape[:2]) < flags.probs[:, 1:]) & visit
            works = (maintain | (own[..., self._settings.wear_bins] == 0)) * system.has_rates
            noise = self._sd * torch.randn(works.shape) * works
            rates = centred_rates(outputs, maintain) + noise
            actions = view.actions(schedule.numpy(), maintain.numpy(), rates.numpy())
            observations = env.step(actions, random)[0]
            assert env.unit_costs is not None
            rewards = np.maximum(env.unit_costs / -self._scale, -_COST_CAP)
            if system.has_rates:
                output = env.carried_out.rates * system.capacities / system.capacities.mean()
                rewards += price.numpy()[:, None] * (output - output.mean(axis=1, keepdims=True))
            choices = torch.hstack([schedule[:, None], maintain, rates])
            counted = torch.hstack([may_call[:, None], visit.expand_as(works), works]).float()
            logs = self._log_probabilities(flags, outputs, choices)
            paid = torch.from_numpy(rewards).float()
            steps.append((own, fleet, choices, counted, logs, noise, price, values[..., 0], paid))
            own, fleet = self._see(observations)
        rollout = _Rollout(*map(torch.stack, zip(*steps, strict=True)))
        return rollout, self._critic(own, fleet)[0][..., 0]

    def _targets(self, rollout: _Rollout, last_values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each choice's advantage, and each unit's one-step error and return."""
        settings, system = self._settings, self._system
        later = torch.cat([rollout.values[1:], last_values[None]])
        errors = rollout.rewards + self._discount * later - rollout.values
        # Like units have one mean cost, which the values leave out.
        means = np.bincount(system.kind_of, errors.mean((0, 1))) / system.kind_sizes
        errors -= torch.from_numpy(means[system.kind_of]).float()
        own, surplus = (
            trace_sums(errors, [self._discount * trace] * len(errors))
            for trace in (settings.gae_lambda, settings.value_lambda)
        )
        whole = own.sum(2, keepdim=True)
        # In a small fleet a unit's renewal moves the others' costs too, and their noise is small.
        share = min(settings.shared_units / system.units, 1)
        parts = whole, own + share * (whole - own), own
        advantages = map(_standardised, parts, rollout.counted.split(self._choice_counts, 2))
        return torch.cat(list(advantages), 2), errors, rollout.values + surplus

    def _actor_loss(self, batch: _Rollout, advantages: Tensor, entropy: float) -> Any:
        outputs, call = self._actor(batch.own, batch.fleet)
        flags = self._flags(outputs, call)
        log_ratio = self._log_probabilities(flags, outputs, batch.choices) - batch.log_probabilities
        gain = clipped_surrogate(log_ratio * batch.counted, advantages, self._settings.clip_range)
        bonus = nn.functional.pad(entropy * flags.entropy(), (0, self._system.units))
        parts = (gain + bonus * batch.counted).split(self._choice_counts, 1)
        return -sum(each.mean() for each in parts)

    def _critic_loss(self, batch: _Rollout, errors: Tensor, returns: Tensor) -> Any:
        values, price = self._critic(batch.own, batch.fleet)
        loss = (values[..., 0] - returns).square().mean()
        if self._system.has_rates:
            unexplained = errors + (price - batch.price)[:, None] * batch.noise
            loss += unexplained.square().mean() * _PRICE_WEIGHT / self._sd**2
        return loss


def _standardised(advantages: Tensor, counted: Tensor) -> Tensor:
    """With mean 0 and variance 1 among those that are `counted`, and 0 elsewhere."""
    count = counted.sum().clamp(min=1)
    centred = (advantages - (advantages * counted).sum() / count) * counted
    return centred / (centred.square().sum() / count + 1e-12).sqrt()
