"""PPO with one network for all units, and credit by unit. Importing this loads torch.

A critic values each unit's own costs, so a unit's choices are judged apart from the others' luck.
Own costs would reward idling, so each unit is also paid for its output beyond an even share. Those
payments sum to 0, and their price is learned: it is the one at which a unit gains nothing, on
average, from a random change in its rate.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as surprise

from cbmp_agents._fleet import Layer
from cbmp_agents._sb3 import SetNetwork
from cbmp_agents._trained import Record, SetSettings, SetView, centred_rates
from cbmp_gym._envs import EnvCore
from cbmp_gym._utils import Array
from .env import cost_scale
from .learner import plain_layers, round_seed, subnormals_as_zero, torch_arrays
from .restarts import scatter_fleets
from .run_folder import copy_checked, stepper_arrays

_LONGEST_GRADIENT, _COST_CAP, _PRICE_WEIGHT = 0.5, 50.0, 0.1
# A young critic sees what a visit costs before what it saves, so the actor waits this many rounds.
_CRITIC_ROUNDS = 10
# No logit passes a limit, which rises between these, so that no choice dies out early.
_FIRST_LIMIT, _LAST_LIMIT = 2.5, 12.0
# The flags' logits are this many times the outputs, so that they can turn sharply.
_SHARPNESS = 3.0
# An agent that starts by calling a visit every other period never sees a worn unit.
_FIRST_SCHEDULE_OUTPUT = -0.4


class _Rollout(NamedTuple):
    """Each part is (steps, ...), and has an axis of units unless it is the fleet's.

    Attributes:
        may_call, visit: Whether the fleet's `schedule` and the units' `maintain` counted.
        noise: What was added to the mean rates, where a unit worked.
        price: The one that was paid for output.
    """

    own: Tensor
    fleet: Tensor
    may_call: Tensor
    visit: Tensor
    schedule: Tensor
    maintain: Tensor
    rates: Tensor
    noise: Tensor
    works: Tensor
    log_schedule: Tensor
    log_maintain: Tensor
    price: Tensor
    values: Tensor
    rewards: Tensor


class _Judged(NamedTuple):
    """The advantages of each kind of choice, the one-step errors, and the critic's targets."""

    of_schedule: Tensor
    of_maintain: Tensor
    of_rates: Tensor
    errors: Tensor
    returns: Tensor


class SetLearner:
    """Like `Learner`: a round depends only on `snapshot`, the seed and its number."""

    def __init__(self, run: Record) -> None:
        assert isinstance(run.settings, SetSettings)
        self._seed, self._settings, system = run.seed, run.settings, run.problem.system
        self._view = view = SetView(system, run.settings.wear_bins)
        self._env = EnvCore(run.problem, run.settings.copies, unit_costs=True)
        self._life = min(max(system.typical_life, 2.0), 1e4)
        self._discount = 1 - 1 / (run.settings.discount_lives * self._life)
        self._scale = cost_scale(system) / system.units
        torch.manual_seed(round_seed(run.seed, 0))
        self._actor = SetNetwork(view.shapes(run.settings.width))
        self._critic = SetNetwork(view.shapes(run.settings.width, 1))
        last: Any = self._actor.layers[-1]
        last.bias.data += _FIRST_SCHEDULE_OUTPUT
        self._networks = nn.ModuleList([self._actor, self._critic])
        self._optimiser = torch.optim.Adam(
            [{"params": n.parameters()} for n in self._networks], fused=True
        )

    def run_round(self, number: int) -> None:
        settings, seed = self._settings, round_seed(self._seed, number + 1)
        remaining, random = 1 - number / settings.rounds, np.random.default_rng(seed)
        for group, share in zip(
            self._optimiser.param_groups, (number >= _CRITIC_ROUNDS, 1), strict=True
        ):
            group["lr"] = settings.learning_rate * remaining * share
        self._sd = settings.rate_sd * settings.narrowing ** (1 - remaining)
        self._limit = _LAST_LIMIT + (_FIRST_LIMIT - _LAST_LIMIT) * remaining
        torch.manual_seed(seed)
        stepper = self._env.stepper
        self._env.start_from(stepper.state)
        restarts = settings.restarts_per_life * settings.round_length / self._life
        stepper.begin(scatter_fleets(stepper, restarts if number else 1.0, random), random)
        with subnormals_as_zero():
            rollout, judged = self._collect(random)
            for rows in torch.randperm(settings.round_steps).view(settings.batches, -1):
                batch = _Rollout._make(part.index_select(0, rows) for part in rollout)
                verdicts = _Judged._make(part.index_select(0, rows) for part in judged)
                self._update(batch, verdicts, settings.entropy * remaining)

    def _logits(self, outputs: Tensor) -> Tensor:
        return self._limit * torch.tanh(_SHARPNESS / self._limit * outputs)

    def _see(self, observations: Array) -> tuple[Tensor, Tensor]:
        own, fleet = self._view.features(observations)
        return torch.from_numpy(own), torch.from_numpy(fleet)

    @torch.no_grad()
    def _collect(self, random: np.random.Generator) -> tuple[_Rollout, _Judged]:
        view, env, system, steps = self._view, self._env, self._view.system, []
        own, fleet = self._see(env.stepper.observe())
        for _ in range(self._settings.round_length):
            (outputs, call), (values, price) = self._actor(own, fleet), self._critic(own, fleet)
            call, renew, countdown = (
                self._logits(call),
                self._logits(outputs[..., 0]),
                env.stepper.countdown,
            )
            may_call = torch.from_numpy(countdown == 0)
            schedule = (torch.rand(call.shape) < call.sigmoid()) & may_call
            visit = torch.from_numpy(view.visits(countdown, schedule.numpy()))
            maintain = (torch.rand(renew.shape) < renew.sigmoid()) & visit[:, None]
            works = (maintain | (own[..., self._settings.wear_bins] == 0)) * system.has_rates
            noise = self._sd * torch.randn(renew.shape) * works
            rates = centred_rates(outputs, maintain) + noise
            actions = view.actions(schedule.numpy(), maintain.numpy(), rates.numpy())
            observations = env.step(actions, random)[0]
            assert env.unit_costs is not None
            rewards = np.maximum(env.unit_costs / -self._scale, -_COST_CAP)
            if system.has_rates:
                output = env.carried_out.rates * system.capacities / system.capacities.mean()
                rewards += price.numpy()[:, None] * (output - output.mean(axis=1, keepdims=True))
            flags = [flag.float() for flag in (may_call, visit, schedule, maintain)]
            chances = (
                -surprise(*pair, reduction="none")
                for pair in zip((call, renew), flags[2:], strict=True)
            )
            seen = own, fleet, *flags, rates, noise, works.float(), *chances, price, values[..., 0]
            steps.append(_Rollout._make([*seen, torch.from_numpy(rewards).float()]))
            own, fleet = self._see(observations)
        rollout = _Rollout(*map(torch.stack, zip(*steps, strict=True)))
        judged = self._judge(rollout, self._critic(own, fleet)[0][..., 0])
        return _Rollout(*(p.flatten(0, 1) for p in rollout)), _Judged(
            *(p.flatten(0, 1) for p in judged)
        )

    def _judge(self, rollout: _Rollout, last_values: Tensor) -> _Judged:
        settings, system = self._settings, self._view.system
        later = torch.cat([rollout.values[1:], last_values[None]])
        errors = rollout.rewards + self._discount * later - rollout.values
        # Like units have one mean cost, which the values leave out.
        means = np.bincount(system.kind_of, errors.mean((0, 1))) / system.kind_sizes
        errors -= torch.from_numpy(means[system.kind_of]).float()

        def summed(trace: float) -> Tensor:
            sums = errors.clone()
            for step in reversed(range(len(sums) - 1)):
                sums[step] += self._discount * trace * sums[step + 1]
            return sums

        def scaled(advantages: Tensor, counted: Tensor) -> Tensor:
            counted = counted.expand_as(advantages)
            mean = (advantages * counted).sum() / counted.sum().clamp(min=1)
            centred = (advantages - mean) * counted
            return centred / (centred.square().sum() / counted.sum().clamp(min=1) + 1e-12).sqrt()

        own = summed(settings.gae_lambda)
        whole = own.sum(2)
        # In a small fleet a unit's renewal moves the others' costs too, and their luck is small.
        share = min(settings.shared_units / system.units, 1)
        return _Judged(
            scaled(whole, rollout.may_call),
            scaled(own + share * (whole[..., None] - own), rollout.visit[..., None]),
            scaled(own, rollout.works),
            errors,
            rollout.values + summed(settings.value_lambda),
        )

    def _update(self, batch: _Rollout, judged: _Judged, entropy: float) -> None:
        clip, sd = self._settings.clip_range, self._sd

        def gain(log_ratio: Tensor, advantages: Tensor) -> Tensor:
            ratio = log_ratio.exp()
            return torch.min(
                ratio * advantages, ratio.clamp(1 - clip, 1 + clip) * advantages
            ).mean()

        def of_flags(
            logits: Tensor, flags: Tensor, old: Tensor, advantages: Tensor, counted: Tensor
        ) -> Tensor:
            doubt = surprise(logits, logits.sigmoid(), reduction="none") * counted
            log_ratio = (-surprise(logits, flags, reduction="none") - old) * counted
            return gain(log_ratio, advantages) + entropy * doubt.mean()

        outputs, call = self._actor(batch.own, batch.fleet)
        values, price = self._critic(batch.own, batch.fleet)
        total = of_flags(
            self._logits(call),
            batch.schedule,
            batch.log_schedule,
            judged.of_schedule,
            batch.may_call,
        )
        total += of_flags(
            self._logits(outputs[..., 0]),
            batch.maintain,
            batch.log_maintain,
            judged.of_maintain,
            batch.visit[:, None],
        )
        error = (values[..., 0] - judged.returns).square().mean()
        if self._view.system.has_rates:
            means = centred_rates(outputs, batch.maintain)
            log_ratio = (batch.noise.square() - (batch.rates - means).square()) / (2 * sd**2)
            total += gain(log_ratio * batch.works, judged.of_rates)
            unexplained = judged.errors + (price - batch.price)[:, None] * batch.noise
            error += unexplained.square().mean() * _PRICE_WEIGHT / sd**2
        loss: Any = error - total
        self._optimiser.zero_grad()
        loss.backward()
        for network in self._networks:
            nn.utils.clip_grad_norm_(network.parameters(), _LONGEST_GRADIENT)
        self._optimiser.step()

    def layers(self) -> list[Layer]:
        return plain_layers(list(self._actor.layers))

    def snapshot(self) -> dict[str, Array]:
        stepper = self._env.stepper
        state = stepper_arrays(stepper) | {"readings": getattr(stepper, "readings", stepper.levels)}
        arrays = torch_arrays(self._networks, [self._optimiser])
        return arrays | {f"env.{name}": array for name, array in state.items()}

    def restore(self, arrays: dict[str, Array], steps: int) -> None:
        copy_checked(arrays, self.snapshot(), self._view.system, {})
