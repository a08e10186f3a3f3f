"""What the single, vector and Stable-Baselines3 environments share."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cbmp_gym._engine import (
    REWARD_KINDS,
    Encoding,
    Forecast,
    Stepper,
    memory_stepper,
    term_columns,
    unit_costs,
)
from cbmp_gym._models import PROBLEMS, Problem, system_of
from cbmp_gym._system import (
    CheckedDecisions,
    Policy,
    State,
    States,
    decide,
    keeping_dates,
    states_of,
)
from cbmp_gym._utils import (
    Array,
    Bools,
    Floats,
    InputError,
    UnexpectedKeywordError,
    require_choice,
    unexpected_keyword,
)
from .recorder import Recorder
from .render import Scene, describe, draw
from .resets import start_state

RENDER_MODES = ("ansi", "rgb_array")
RENDER_FPS = 4
_ALL = slice(None)


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """All that a run's future depends on, apart from the random numbers."""

    likeness: tuple[Any, ...]
    arrays: list[Array]
    past: Any


class EnvCore:
    """A batch of systems driven by actions. It takes every environment's keywords.

    Attributes:
        recorder: While an agent is evaluated here, it steps the systems and rules on resets.
        on_read: If set, it is told of each look at the state, and whether that shows the true wear.
        on_step: If set, it is given each period's first state and the decisions carried out.
    """

    recorder: Recorder | None = None
    on_read: Callable[[bool], None] | None = None
    on_step: Callable[[State, CheckedDecisions], None] | None = None

    def __init__(
        self,
        problem: Problem | str,
        batch: int,
        /,
        *,
        actions: str = "discrete",
        production: str | None = None,
        wear: str = "grid",
        observation: str = "reading",
        rewards: str = "sampled",
        unit_costs: bool = False,
        action_mask: bool = False,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if render_mode is not None:
            require_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.problem = _build_problem(problem, parameters)
        self.system = self.problem.system
        self.encoding = Encoding(
            self.system, actions, "split" if production is None else production, observation
        )
        if production == "split" and self.system.labelled:
            raise InputError(
                f"production='split' needs output in proportion to the rate, which the tables of "
                f"{self.system.name} need not have. Leave it out, and each rate is taken as given."
            )
        if production is not None and not self.system.demand.has_target:
            warnings.warn(
                f"production={production!r} has no effect on {self.system.name}, which has no "
                "target to split. Leave it out.",
                stacklevel=3,
            )
        self._layout = self.encoding.layout
        self.hidden, observer = self.system.hidden, self.encoding.observer
        if observer.plain and not self.hidden:
            self.stepper = Stepper(self.system, batch, wear, self._layout)
        else:
            self.stepper = memory_stepper(self.system, batch, wear, self._layout, observer)
        self.on_grid = wear == "grid"
        require_choice("rewards", rewards, REWARD_KINDS)
        for name, flag in {"unit_costs": unit_costs, "action_mask": action_mask}.items():
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} cannot be {flag!r:.60}. Give True or False.")
        if action_mask:
            self.encoding.masks(self.stepper.states())  # It refuses continuous actions.
        self._shows_masks = action_mask
        self.forecast = Forecast(self.stepper, self.on_grid) if rewards == "expected" else None
        # (batch, units) the last period's, if they are asked for.
        self.unit_costs: Floats | None = np.zeros(self.stepper.levels.shape) if unit_costs else None
        self._plain_books = not (self.forecast or unit_costs)
        self.has_unit_info = self.hidden or bool(unit_costs or action_mask)
        self.term_columns = term_columns(self.system)
        self.no_costs: dict[str, Any] = dict.fromkeys(self.term_columns, 0.0)
        # Actions are read into the spare, so that a bad one cannot spoil the last period's record.
        self.carried_out = self._layout.blank_decisions(batch, self.stepper.order)
        self._spare = self._layout.blank_decisions(batch, self.stepper.order)
        self._started = False
        self._warned = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the true wear, and is no part of any evaluation."""
        self._reading(truth=True)
        return vars(self) | {"recorder": None, "on_read": None, "on_step": None}

    def record(self) -> Recorder:
        self.recorder = Recorder(self.stepper, self._layout)
        return self.recorder

    def states(self) -> States:
        self._reading(truth=True)
        return self.stepper.states()

    def observe_truth(self) -> Floats:
        self._reading(truth=True)
        return self.stepper.observe_truth()

    def seen(self) -> States:
        self._reading(truth=False)
        return self.stepper.seen()

    def _reading(self, truth: bool) -> None:
        if self.on_read:
            self.on_read(truth)

    def reset(self, options: Mapping[str, Any] | None, rows: Bools | slice = _ALL) -> None:
        """Like `start_from`, it must be followed by `begin`, which may draw."""
        start = start_state(self.system, len(self.stepper.age), options, self.on_grid)
        if not self._started and len(self.stepper.age[rows]) < len(self.stepper.age):
            raise ResetNeeded("The environment has not started. Reset every copy the first time.")
        self.start_from(start, rows)

    def start_from(self, state: State, rows: Bools | slice = _ALL) -> None:
        """Put some rows in their part of a start state for the whole batch."""
        if self.recorder:
            self.recorder.restart(rows, state)
        else:
            self.stepper.state.put(rows, state)
        self._forget_last_period(rows)
        self._started = True

    def begin(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        (self.recorder or self.stepper).begin(rows, rng)

    def renew(self, rows: Bools, rng: np.random.Generator) -> None:
        (self.recorder.restart if self.recorder else self.stepper.renew)(rows)
        self.begin(rows, rng)
        self._forget_last_period(rows)

    def unit_info(self) -> dict[str, Array]:
        """The entries of `info` beyond the cost terms, as fresh arrays (batch, ...)."""
        info: dict[str, Array] = (
            {"true_wear": self.system.to_wear(self.stepper.levels)} if self.hidden else {}
        )
        if self._shows_masks:
            info["action_mask"] = self.encoding.masks(self.stepper.seen())
        return info if self.unit_costs is None else info | {"unit_costs": self.unit_costs.copy()}

    def _forget_last_period(self, rows: Bools | slice) -> None:
        self.carried_out.maintain[rows] = False
        if self.forecast:
            self.forecast.prepaid[rows] = False
        if self.unit_costs is not None:
            self.unit_costs[rows] = 0
        if self._layout.rates:
            self.carried_out.rates[rows] = np.nan

    def check(self, actions: ArrayLike) -> None:
        """Validate a batch of actions that will be ignored."""
        self._layout.read(actions, self._spare)

    def step(
        self, actions: ArrayLike, rng: np.random.Generator, batched: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """Observations, rewards and costs. A bad action changes nothing, not even `rng`."""
        if not self._started:
            raise ResetNeeded("The environment has not started. Call reset() before step().")
        chosen = self._spare
        self._layout.read(actions, chosen, batched)
        self.carried_out, self._spare = chosen, self.carried_out
        if self._plain_books and not self.on_step:
            return (self.recorder or self.stepper).step(chosen, rng)
        return self._step_with_books(chosen, rng)

    def _step_with_books(
        self, chosen: CheckedDecisions, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        before, forecast = self.stepper.state.copy(), self.forecast
        if forecast:
            forecast.before()
        observations, rewards, costs = (self.recorder or self.stepper).step(chosen, rng)
        if self.on_step:
            self.on_step(before, chosen)
        moved: Floats | float = 0.0
        if forecast:
            costs = costs.copy(order="K")
            moved, rewards = forecast.after(chosen, costs), 0.0 - costs.sum(axis=1)
        if self.unit_costs is not None:
            blame = forecast.failing if forecast else None
            self.unit_costs = unit_costs(self.system, costs, before.levels, chosen, blame, moved)
        return observations, rewards, costs

    def snapshot(self) -> Snapshot:
        self._reading(truth=True)
        if not self._started:
            raise ResetNeeded("The environment has not started. Call reset() before get_state().")
        arrays = [part.copy() for part in self._changing()]
        return Snapshot(self._likeness(), arrays, self.stepper.past)

    def restore(self, snapshot: Snapshot) -> None:
        if not isinstance(snapshot, Snapshot) or snapshot.likeness != self._likeness():
            raise InputError(
                "This is no state of such an environment. Give what get_state() returned, in one "
                "with the same problem and the same keywords wear, observation and rewards."
            )
        self._forget_last_period(_ALL)
        for part, saved in zip(self._changing(), snapshot.arrays, strict=True):
            part[:] = saved
        self.stepper.past, self._started = snapshot.past, True

    def _likeness(self) -> tuple[Any, ...]:
        return self.system, self.on_grid, self.encoding.observation, self.forecast is None

    def _changing(self) -> list[Array]:
        stepper = self.stepper
        arrays = [*stepper.state, getattr(stepper, "readings", stepper.levels)]
        return arrays + ([self.forecast.prepaid] if self.forecast else [])

    def masks(self) -> Bools:
        return self.encoding.masks(self.seen())

    def actions_for(self, policy: Policy) -> Array:
        chosen = decide(self.system, keeping_dates(self.system, policy), self.seen())
        # The policy may have changed the states it was given.
        states = self.stepper.seen()
        actions = self.encoding.encode(states, chosen)
        if not self._warned and not self.encoding.expresses(states, actions, chosen):
            self._warned = True
            remedies = []
            if self._layout.splits:
                remedies.append("production='free' for totals off the target")
            if not self._layout.continuous:
                remedies.append("actions='continuous' for rates off the grid")
            warnings.warn(
                "The policy chose rates that these actions cannot express, so the nearest action "
                f"stands in, here and from now on. Use {', or '.join(remedies)}.",
                stacklevel=3,
            )
        return actions

    def render(self, row: int) -> str | Array | None:
        if self.render_mode is None:
            return None
        rates = self.carried_out.rates[row]
        has_run = self._started and not np.isnan(rates[0])
        state = self.stepper.state.rows([row])
        states = states_of(self.system, state._replace(levels=state.levels.clip(0)))
        scene = Scene(
            self.system,
            states.wear[0],
            int(self.stepper.countdown[row]),
            int(self.stepper.age[row]),
            int(self.stepper.phases[row]),
            rates if has_run and self._layout.rates else None,
            self.carried_out.maintain[row],
            self.stepper.seen().wear[row] if self.hidden and self._started else None,
            None if states.outage is None else states.outage[0],
            None if states.stock is None else int(states.stock[0]),
        )
        return describe(scene) if self.render_mode == "ansi" else draw(scene)


def _build_problem(base: Problem | str, parameters: dict[str, Any]) -> Problem:
    if isinstance(base, str):
        require_choice("problem", base, tuple(PROBLEMS))
        kind = PROBLEMS[base]
    else:
        system_of(base)
        kind = type(base)
    for name in parameters:
        if name not in kind.model_fields:
            if name == "autoreset_mode":
                raise UnexpectedKeywordError(
                    "The environment got an unexpected keyword argument 'autoreset_mode', which "
                    "only gym.make_vec takes. With vectorization_mode='sync' or 'async', give it "
                    "as vector_kwargs={'autoreset_mode': ...}."
                )
            keywords = inspect.getfullargspec(EnvCore.__init__).kwonlyargs
            raise unexpected_keyword(name, [*keywords, *kind.model_fields])
    if isinstance(base, str):
        return kind(**parameters)
    return base.replace(**parameters) if parameters else base
