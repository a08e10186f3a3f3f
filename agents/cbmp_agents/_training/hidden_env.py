"""Training where wear is hidden. The true levels reach the rewards at most, and never a network."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cbmp_agents._fleet import shortage_probability
from cbmp_agents._trained import Record
from cbmp_gym._engine import DOWNTIME, UNKNOWN_LEVEL, MemoryStepper, is_short
from cbmp_gym._system import Past
from cbmp_gym._utils import Array, Bools, Floats
from .env import TrainingEnv
from .tables_env import TablesEnv

# A decision there concerns one unit, and moves the cost by much less than a renewal of all.
_SHARE_OF_SCALE = 0.2


def training_env(run: Record) -> TrainingEnv:
    system = run.problem.system
    kind = HiddenEnv if system.hidden else TablesEnv if system.labelled else TrainingEnv
    return (InspectedEnv if system.inspects else kind)(run)


class HiddenEnv(TrainingEnv):
    """It shows beliefs, or else readings and the last action."""

    _stepper: MemoryStepper

    def __init__(self, run: Record) -> None:
        super().__init__(run)
        system, stepper, view = run.problem.system, self._stepper, self.view
        # A checkpoint from before the first round must hold levels that are in range.
        stepper.levels[:] = 0
        self.state_arrays["readings"] = stepper.readings
        self._filters = view.believes or system.inspects
        if self._filters:
            self._beliefs = np.zeros((*stepper.levels.shape, system.levels + 1))
            self.state_arrays["beliefs"] = self._beliefs
            stepper.past = Past.believing(stepper.past.bayes, self._beliefs)
        if view.recurrent:
            self._last_action = view.last_action(self.core.carried_out)
            self.state_arrays["last_action"] = self._last_action

    def _begin(self, rows: Bools) -> None:
        self._stepper.begin(rows, self._rng)
        if self.view.recurrent:
            self._last_action[rows] = 0

    def _step(self) -> tuple[Floats, Floats, Floats]:
        outcome = super()._step()
        if self.view.recurrent:
            self._last_action[:] = self.view.last_action(self.core.carried_out)
        return outcome

    def _sort_like_units(self) -> None:
        """An order by true wear would give it away. `_features` sorts by belief."""

    def _features(self, observations: Floats | None) -> Floats:
        stepper, view = self._stepper, self.view
        if observations is None:
            observations = stepper.observe()
        if self._filters:
            beliefs = stepper.seen().belief
            if view.believes and self._has_like_units:
                order = view.sort_beliefs(observations)
                beliefs = order.sort(beliefs)
                for part in (stepper.levels, stepper.readings):
                    part[:] = order.sort(part)
            self._beliefs[:] = beliefs
            stepper.past = Past.believing(stepper.past.bayes, self._beliefs)
        features = view.features(observations)
        return np.hstack([features, self._last_action]) if view.recurrent else features


class InspectedEnv(HiddenEnv):
    """The problem's own discounted cost, from its own start, with the noise of downtime removed.

    A period is charged the next one's expected downtime in place of its own. That changes the
    expected return only by the first period's downtime, which no action can alter.
    """

    def __init__(self, run: Record) -> None:
        super().__init__(run)
        system, settings = run.problem.system, run.settings
        # The weight of a run lies in its first periods, so they stand in for a life.
        stopping = 1 - self.discount
        self._restart_probability = settings.restarts_per_life * settings.round_length * stopping
        self._scale *= _SHARE_OF_SCALE
        # (units, levels + 1) the probability of having failed a period later.
        self._failing = system.wear_matrices()[system.kind_of, 0, :, -1]
        self._success = np.array([kind.repair_success for kind in system.kinds])[system.kind_of]
        self._short, self._shares = is_short(system), np.ones(system.units, np.int64)

    def _scatter(self, rows: Array) -> None:
        self._stepper.levels[rows], self._stepper.age[rows] = UNKNOWN_LEVEL, 0

    def step_wait(self) -> VecEnvStepReturn:
        demand = self.core.system.demand
        failing = np.einsum("cul,ul->cu", self._beliefs, self._failing)
        observations, _, costs = self._step()
        renewed = self.core.carried_out.maintain * self._success
        failing += renewed * (self._failing[:, 0] - failing)
        down = shortage_probability(self._short, self._stepper.phases, self._shares, failing)
        costs[:, DOWNTIME] = self.discount * demand.downtime_penalty * down
        rewards = self._centred(costs.sum(axis=1) / -self._scale)
        return self._features(observations), rewards, np.zeros(self.num_envs, bool), self._no_infos
