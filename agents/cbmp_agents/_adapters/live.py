"""Run an agent through the user's own wrappers, and read the true periods from beneath them."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from cbmp_gym import InputError, States
from cbmp_gym._envs import Recorder, StateChangedError, Trajectory
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Floats, Ints
from . import wrappers
from .actor import Actor
from .bars import hidden_wear_barred
from .drivers import driver_for
from .env_copy import pickled
from .generators import Generators
from .libraries import is_exactly, is_instance
from .snapshot import Snapshot
from .user_env import UserEnv, frozen

# A network takes about as long for this many rows as for one.
_SIDE_BY_SIDE = 32
_MOST_STEPS_IN_A_PERIOD = 100
# Together these call a reward function as often as a simulation would.
_TRIAL_PERIODS, _TRIAL_CALLS = 2000, 50


class LiveRuns:
    """See `Runs`. They are recorded, each in order from new, and then read side by side."""

    def __init__(self, env: UserEnv, actor: Actor, count: int, rng: np.random.Generator) -> None:
        self._env, self._actor, self._rng = env, actor, rng
        self.periods = 0

    def prepare(self, lengths: Ints) -> None:
        self.periods, self._now = int(lengths.max()), 0
        runs = record(self._env, self._actor, lengths.tolist(), self._rng)
        # A run that is over repeats its last period, which nothing counts.
        periods = np.arange(self.periods + 1)
        padded = ([part.take(periods, axis=0, mode="clip") for part in run] for run in runs)
        self._all = Trajectory(*(np.stack(parts, axis=1) for parts in zip(*padded, strict=True)))

    def states(self) -> States:
        return self._with(self._env.encoding.system.to_wear(self._all.levels[self._now]))

    def seen(self) -> States:
        system, readings = self._env.encoding.system, self._all.readings[self._now]
        return self._with(readings if system.inspects else system.to_wear(readings))

    def _with(self, wear: Floats) -> States:
        now, recorded = self._now, self._all
        return States(wear, recorded.countdown[now], recorded.age[now], recorded.phases[now])

    def decide(self) -> CheckedDecisions:
        now, recorded = self._now, self._all
        inspect = recorded.inspect[now] if self._env.encoding.system.inspects else None
        return CheckedDecisions(
            recorded.rates[now], recorded.schedule[now], recorded.maintain[now], inspect
        )

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        self._now += 1
        return self._all.costs[self._now - 1], self._all.levels[self._now]


def record(
    env: UserEnv, actor: Actor, lengths: list[int], rng: np.random.Generator
) -> list[Trajectory]:
    """Independent runs of these numbers of periods. The environment is left as it was."""
    top, seats = env.env, len(env.spaces)
    if actor.rows == "one" and not env.copies_differ:
        top = _one_copy(top)
    tops = _copies(top, min(len(lengths), _SIDE_BY_SIDE)) if actor.rows == "any" else [top]
    runs: list[Trajectory] = []
    with _borrowed(tops, rng) as taps:
        drivers = [driver_for(each) for each in tops]
        systems = sum(tap.systems for tap in taps)
        while len(runs) < len(lengths):
            # An actor that follows one row takes the systems in turn.
            first = len(runs) % systems if actor.rows == "one" else 0
            wanted = lengths[len(runs) :][: 1 if actor.rows == "one" else systems]
            followed = systems if actor.rows == "all" else len(wanted)
            rows = slice(first * seats, (first + followed) * seats)
            runs += _round(
                drivers, taps, env.cores, actor, rows, dict(enumerate(wanted, first)), rng
            )
    return runs


def _round(
    drivers: list[Any],
    taps: list[Recorder],
    cores: list[Any],
    actor: Actor,
    rows: slice,
    lengths: dict[int, int],
    rng: np.random.Generator,
) -> list[Trajectory]:
    """One run in each of some systems, given their lengths by number. The actor follows `rows`."""
    first, asked = 0, []
    for tap in taps:
        own = {row: lengths[first + row] for row in range(tap.systems) if first + row in lengths}
        first += tap.systems
        tap.start(slice(min(own), max(own) + 1) if own else slice(0))
        asked += [(tap, list(own.values()))] if own else []
    actor.begin()
    seen = [driver.reset(int(rng.integers(2**31))) for driver in drivers]
    width = len(seen[0])
    observations = [row for each in seen for row in each]
    begun, ended = [True] * len(observations), [False] * len(observations)
    _require_episode_ends(taps, begun, ended)
    unfinished = [(tap, max(own)) for tap, own in asked]
    # Only a callable can reach its environment.
    steppers = [] if actor.rows == "any" else [core.stepper for core in cores]
    for _ in range(_MOST_STEPS_IN_A_PERIOD * max(lengths.values())):
        masks = [row for driver in drivers for row in driver.masks()] if actor.masked else None
        with hidden_wear_barred(steppers):
            chosen = actor.follow(observations[rows], begun[rows], masks and masks[rows])
        # The systems that nobody follows must do something too.
        actions = [chosen[0]] * len(observations)
        actions[rows] = chosen
        for start, driver in zip(range(0, rows.stop, width), drivers, strict=False):
            own_rows = slice(start, start + width)
            observations[own_rows], begun[own_rows], ended[own_rows] = driver.step(
                actions[own_rows]
            )
        _require_episode_ends(taps, begun, ended)
        while unfinished and unfinished[-1][0].periods >= unfinished[-1][1]:
            unfinished.pop()
        if not unfinished:
            return [run for tap, own in asked for run in tap.trajectories(own)]
    raise InputError(
        "Stepping this environment hardly ever steps the cbmp environment beneath it, so the agent "
        "has no cost there. Pass an environment whose wrappers call its step()."
    )


def _require_episode_ends(recorders: list[Recorder], begun: list[bool], ended: list[bool]) -> None:
    """Refuse a reset that asked for another state, unless it lay between two episodes."""
    if any(recorder.overruled for recorder in recorders):
        between = np.logical_or(begun, ended).reshape(sum(x.systems for x in recorders), -1)[:, 0]
        for recorder in recorders:
            if not between[list(recorder.overruled)].all():
                raise StateChangedError
            recorder.overruled.clear()
            between = between[recorder.systems :]


def try_reward_functions(env: UserEnv, rng: np.random.Generator) -> None:
    """Run the user's reward functions, as no table does, to refuse one that changes the state."""
    layers = [layer for layer in env.layers if wrappers.has_own_reward_function(layer)]
    if not layers:
        return
    space, driver = deepcopy(env.spaces[0][1]), driver_for(env.env)
    space.seed(0)
    with _borrowed([env.env], rng) as recorders:
        for layer in layers:
            name = "reward" if hasattr(layer, "reward") else "rewards"
            setattr(layer, name, partial(_repeatedly, getattr(layer, name)))
        begun = [True] * len(driver.reset(0))
        _require_episode_ends(recorders, begun, begun)
        for period in range(max(_TRIAL_PERIODS // len(layers), _TRIAL_CALLS)):
            # Actions that are held for long lead to failures too.
            if not period or rng.random() < 0.03:
                actions = [space.sample() for _ in begun]
            _require_episode_ends(recorders, *driver.step(actions)[1:])


def _repeatedly(function: Any, reward: Any) -> Any:
    return [function(deepcopy(reward)) for _ in range(_TRIAL_CALLS)][-1]


def _one_copy(env: Any) -> Any:
    """The first copy in a vector environment, if nothing above it has any effect."""
    for layer in wrappers.first_path(env):
        if not is_exactly(layer, *wrappers.HARMLESS) or wrappers.is_patched(layer):
            break
        if is_exactly(layer, *wrappers.CONTAINERS):
            return layer.envs[0]
    return env


def _copies(env: Any, systems: int) -> list[Any]:
    """Enough copies to hold that many systems, or else the environment itself."""
    cores = _cores(env)
    count = -(-systems // sum(len(core.stepper.age) for core in cores))
    try:
        data = pickled(env)
        copies = [pickle.loads(data) for _ in range(count)]
    # A user's wrapper can fail to pickle in any way.
    except Exception:
        return [env]
    # A function that is pickled by name may still refer to the original.
    reached = Snapshot(copies[:1]).reached
    return [env] if any(id(core) in reached for core in cores) else copies


def _cores(env: Any) -> list[Any]:
    ours = (layer for layer in wrappers.layers(env) if is_instance(layer, *wrappers.OURS))
    return [layer.core for layer in ours]


@contextmanager
def _borrowed(envs: list[Any], rng: np.random.Generator) -> Iterator[list[Recorder]]:
    """Tap the environments, lift their time limits and silence their recorders, for a while."""
    layers = [layer for env in envs for layer in wrappers.layers(env)]
    as_given = Snapshot(envs)
    with ExitStack() as undo:
        undo.callback(as_given.restore)
        undo.enter_context(Generators(as_given.generators).seeded(rng))
        undo.enter_context(frozen(layers))
        for layer in reversed(layers):
            if is_instance(layer, "gymnasium.wrappers.TimeLimit"):
                layer._max_episode_steps = np.inf
            elif is_instance(layer, *wrappers.OURS) and hasattr(layer, "episodes"):
                layer.episodes.lift_limit()
            elif is_exactly(layer, *wrappers.RECORDERS) and not wrappers.is_patched(layer):
                (inner,) = wrappers.beneath(layer)
                for name in ("reset", "step_wait" if hasattr(inner, "step_wait") else "step"):
                    setattr(layer, name, getattr(inner, name))
        yield [core.record() for env in envs for core in _cores(env)]
