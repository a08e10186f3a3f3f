"""The environment as the agents train on it. docs/agents.md lists what it changes, and why."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cbmp_agents._sb3 import SB3VecEnv
from cbmp_agents._trained import NetworkSettings, Record, View
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Bools, Floats, Ints
from .learner import stepper_arrays

# The share of the way that the reward's centre moves to each round's mean.
_CENTRING_RATE = 0.2
_FAILED_AT_RESTART = 0.25


class TrainingEnv(SB3VecEnv):
    """Copies that run on without truncation. `reset` moves only some, to random states.

    Attributes:
        view: what the agent sees, and what its outputs mean.
        discount: the problem's own; or 1 for `single-unit`; or enough to span many lives.
        reward_factor: a last factor on the rewards.
        restarted: (copies,) which ones the last `reset` moved.
        state_arrays: all that a checkpoint needs, to be read and written in place.
    """

    def __init__(self, run: Record) -> None:
        system, settings = run.problem.system, run.settings
        assert isinstance(settings, NetworkSettings)
        self.view = view = View(system, run.agent, settings)
        super().__init__(
            run.problem,
            settings.copies,
            max_episode_steps=-1,
            actions=view.encoding.actions,
            observation=view.encoding.observation,
            rewards=settings.rewards,
        )
        self.observation_space = spaces.Box(-1.0, 1.0, (view.inputs,), np.float32)
        if view.flat:
            self.action_space = spaces.Discrete(view.outputs)
        elif not view.continuous:
            self.action_space = spaces.MultiDiscrete(view.sizes)
        self._stepper = stepper = self.core.stepper
        self._has_like_units = max(system.kind_sizes) > 1
        life, self._scale, self._cap = self._measures(system, settings.cost_cap)
        self._life = life = min(max(life, 2.0), 1e4)
        averages = not (system.finite or system.discounted)
        self.discount = (
            1 - 1 / (settings.discount_lives * life) if averages else system.clock.discount
        )
        self._restart_probability = settings.restarts_per_life * settings.round_length / life
        # Under a discount, a failed system may well be best left alone.
        self._charges_waiting = averages and not system.labelled
        self.reward_factor = 1.0
        self._centring_rate = 0.0 if stepper.horizon else _CENTRING_RATE / settings.round_length
        self._centre = np.zeros(1)
        self._no_infos: list[dict[str, Any]] = [{}] * self.num_envs
        self.state_arrays = stepper_arrays(stepper) | {"age": stepper.age, "centre": self._centre}

    def _measures(self, system: System, cap: float) -> tuple[float, float, float]:
        """A life in periods, the cost scale, and the most that a period may cost in such scales."""
        return system.typical_life, cost_scale(system), cap

    def reset(self) -> Floats:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        stepper = self._stepper
        self.core.start_from(stepper.state)
        # Only before the first round is every age 0.
        share = self._restart_probability if stepper.age.any() else 1.0
        self.restarted = self._rng.random(self.num_envs) < share
        self._scatter(np.flatnonzero(self.restarted))
        self._begin(self.restarted)
        if self.core.forecast:
            self.core.forecast.prepaid[:] = True
        self._potential = self._current_potential()
        return self._features(None)

    def _begin(self, rows: Bools) -> None:
        """Start runs in the copies whose states have just been set."""

    def _features(self, observations: Floats | None) -> Floats:
        """The network's inputs. `observations` are the last step's, if no run has begun since."""
        return self.view.features(self._stepper.observe())

    def _scatter(self, rows: Array) -> None:
        """Exploring starts: the long-run cost punishes an agent lost in any state it can reach."""
        stepper, rng = self._stepper, self._rng
        stepper.levels[rows] = self._random_levels(len(rows))
        self._sort_like_units()
        pending = rng.integers(0, self.core.system.planning_periods + 1, len(rows))
        stepper.countdown[rows] = pending * rng.integers(0, 2, len(rows))
        stepper.age[rows] = rng.integers(0, stepper.horizon or 1, len(rows))
        if self.core.system.phases > 1:
            stepper.phases[rows] = rng.integers(0, self.core.system.phases, len(rows))

    def _random_levels(self, count: int) -> Ints:
        levels = self._rng.integers(0, self.problem.levels, (count, self.problem.units))
        levels[self._rng.random(levels.shape) < _FAILED_AT_RESTART] = self.problem.levels
        return levels

    def _current_potential(self) -> Floats:
        """Minus the costs that each copy has run up and not yet paid, (copies,)."""
        system, levels = self.core.system, self._levels()
        failed = levels >= system.levels
        preventive, corrective = system.repair_costs
        worn = preventive if self._stepper.horizon else levels * (preventive / system.levels)
        if self.core.forecast:
            # What a failure costs has been charged already.
            return (worn * ~failed) @ np.full(system.units, -1 / self._scale)
        potential = np.where(failed, corrective, worn) @ np.full(system.units, -1 / self._scale)
        if system.demand.required:
            down = failed @ np.ones(system.units) > system.spare_units
            potential -= down * min(system.demand.downtime_penalty / self._scale, self._cap)
        return potential

    def step_wait(self) -> VecEnvStepReturn:
        stepper = self._stepper
        stood_still = self._standing_still()
        observations, rewards, _ = self._step()
        self._sort_like_units()
        rewards /= self._scale
        if self._charges_waiting:
            self._charge_waiting(rewards, stood_still & self._standing_still() & ~stepper.visited)
        np.maximum(rewards, -self._cap, out=rewards)

        ended = stepper.age == (stepper.horizon or -1)
        if renewed := ended.any():
            stepper.renew(ended)
            self._begin(ended)
        potential = self._current_potential()
        rewards += self.discount * potential * ~ended - self._potential
        self._potential = potential
        features = self._features(None if renewed else observations)
        return features, self._centred(rewards), ended, self._no_infos

    def _step(self) -> tuple[Floats, Floats, Floats]:
        return self.core.step(self.view.env_actions(self._actions), self._rng)

    def _centred(self, rewards: Floats) -> Floats:
        rewards -= self._centre
        self._centre += self._centring_rate * rewards.mean()
        return (rewards * self.reward_factor).astype(np.float32)

    def _sort_like_units(self) -> None:
        if self._has_like_units:
            levels = self._stepper.levels
            levels[:] = self.view.order(levels).sort(levels)

    def _standing_still(self) -> Bools:
        """(copies,) whether every unit has failed with no visit or spare to come."""
        # NumPy is slow to reduce along a short last axis.
        least_worn = self._levels().T.copy().min(axis=0)
        idle = (self._stepper.countdown == 0) & ~self._stepper.state.orders.any(axis=1)
        return (least_worn >= self.problem.levels) & idle

    def _levels(self) -> Array:
        """(copies, units), where a unit that is out has the level that it will return at."""
        system, levels = self.core.system, self._stepper.levels
        return system.as_seen(levels)[..., 0] if system.longest_outage else levels

    def _charge_waiting(self, rewards: Floats, waited: Bools) -> None:
        """Add what a life's standstill costs beyond a life cycle, up to one cost scale.

        An agent that samples its actions leaves a failed system soon enough if it calls a visit
        now and then. One that takes its likeliest action stays for ever.
        """
        rewards[waited] += np.clip(rewards[waited] * self._life + 1, -1, 0)

    def action_masks(self) -> Bools:
        return self.view.masks(super().action_masks())


def cost_scale(system: System) -> float:
    """Roughly what one life cycle of the whole system costs."""
    demand = system.demand
    preventive, corrective = map(math.fsum, system.repair_costs)
    renewal = system.visits.setup_cost + preventive
    # These count too, so that cheap maintenance cannot make them look ruinous.
    revenue = demand.revenue * max(demand.multipliers)
    output = (revenue + demand.surplus_bonus) * system.period * system.capacity
    output += system.by_unit(lambda kind: kind.table.running_cost.max()).sum()
    shortage = demand.shortage_cost * system.capacity / system.units
    penalties = demand.shortage_penalty + shortage + demand.downtime_penalty
    return max(renewal, corrective / 5, output) or penalties * system.period or 1.0
