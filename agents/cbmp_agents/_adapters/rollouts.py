"""Run an agent through the user's own wrappers, and record the true periods beneath them."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from gymnasium.wrappers import TimeLimit

from cbmp_gym import InputError
from cbmp_gym._envs import Recorder, StateChangedError, Trajectory
from . import wrappers
from .actor import Actor
from .drivers import action_masks, drive
from .env_copy import pickled
from .generators import Generators
from .snapshot import ObjectSnapshot
from .user_env import UserEnv, frozen
from .wrappers import is_exactly, is_instance

# A network takes about as long for this many rows as for one.
_SIDE_BY_SIDE = 32
_MOST_STEPS_IN_A_PERIOD = 100
# Together these call a reward function as often as a simulation would.
_TRIAL_PERIODS, _TRIAL_CALLS = 2000, 50


def roll_out(
    env: UserEnv, actor: Actor, lengths: list[int], rng: np.random.Generator
) -> list[Trajectory]:
    """Independent runs of these numbers of periods. The environment is left as it was."""
    alone, agents = actor.rows == "one", len(env.spaces)
    tops = [_first_copy(env.env) if alone and not env.copies_differ else env.env]
    if actor.rows == "any":
        tops = _copies(env, min(len(lengths), _SIDE_BY_SIDE))
    runs: list[Trajectory] = []
    with _borrowed(tops, rng) as recorders:
        systems = sum(recorder.systems for recorder in recorders)
        while len(runs) < len(lengths):
            # An actor that takes one row at a time takes the systems in turn.
            first = len(runs) % systems if alone else 0
            wanted = lengths[len(runs) :][: 1 if alone else systems]
            last = systems if actor.rows == "all" else first + len(wanted)
            rows, busy = slice(first * agents, last * agents), []
            for recorder in recorders:
                start = max(first, 0)
                own = wanted[start - first : max(recorder.systems - first, 0)]
                recorder.start(slice(start, start + len(own)))
                busy += [(recorder, own)] * bool(own)
                first -= recorder.systems
            actor.reset()
            steps = _steps(env, tops, recorders, actor, rows, rng)
            for recorder, own in busy:
                _wait_for(recorder, max(own), steps)
                runs += recorder.trajectories(own)
    return runs


def _wait_for(recorder: Recorder, periods: int, steps: Iterator[None]) -> None:
    for _ in range(_MOST_STEPS_IN_A_PERIOD * periods):
        if recorder.periods >= periods:
            return
        next(steps)
    raise InputError(
        "Stepping this environment hardly ever steps the cbmp environment beneath it, so the agent "
        "has no cost there. Pass an environment whose wrappers call its step()."
    )


def _steps(
    env: UserEnv,
    tops: list[Any],
    recorders: list[Recorder],
    actor: Actor,
    rows: slice,
    rng: np.random.Generator,
) -> Iterator[None]:
    """Reset the environments, and step them side by side without end. The actor has `rows`."""
    drivers = [drive(top, int(rng.integers(2**31))) for top in tops]
    now = [row for driver in drivers for row in next(driver)]
    width, hidden = len(now) // len(tops), env.problem.system.hidden
    while True:
        _check_resets(env, recorders, now)
        yield
        observations, begun, _ = map(list, zip(*now[rows], strict=True))
        masks = [row for top in tops for row in action_masks(top)][rows] if actor.masked else None
        with env.on_read(_refuse_truth) if hidden else nullcontext():
            chosen = actor.step(observations, begun, masks)
        # The other systems must do something too.
        actions = [chosen[0]] * len(now)
        actions[rows] = chosen
        for start, driver in zip(range(0, rows.stop, width), drivers, strict=False):
            now[start : start + width] = driver.send(actions[start : start + width])


def _refuse_truth(truth: bool) -> None:
    if truth:
        raise InputError(
            "The agent reads the true state from its environment, and this problem hides the wear, "
            "so it has no gap. Let it read env.unwrapped.seen, or evaluate it with nothing hidden."
        )


def _check_resets(env: UserEnv, recorders: list[Recorder], rows: list[Any]) -> None:
    """Refuse a reset that asked for another state, unless it lay between two episodes."""
    first = 0
    for recorder in recorders:
        while recorder.overruled:
            _, begun, ended = rows[(first + recorder.overruled.pop()) * len(env.spaces)]
            if not (begun or ended):
                raise StateChangedError
            env.overruled = True
        first += recorder.systems


def try_reward_functions(env: UserEnv, rng: np.random.Generator) -> None:
    """Run the user's reward functions, as no table does, to refuse one that changes the state."""
    if not (layers := list(filter(wrappers.has_own_reward_function, env.layers))):
        return
    space, driver = deepcopy(env.spaces[0][1]), drive(env.env, 0)
    space.seed(0)
    with _borrowed([env.env], rng) as recorders:
        for layer in layers:
            name = "reward" if hasattr(layer, "reward") else "rewards"
            setattr(layer, name, partial(_repeatedly, getattr(layer, name)))
        now = next(driver)
        for period in range(max(_TRIAL_PERIODS // len(layers), _TRIAL_CALLS)):
            # Actions that are held for long lead to failures too.
            if not period or rng.random() < 0.03:
                actions = [space.sample() for _ in now]
            _check_resets(env, recorders, driver.send(actions))


def _repeatedly(function: Callable[[Any], Any], reward: Any) -> Any:
    return [function(deepcopy(reward)) for _ in range(_TRIAL_CALLS)][-1]


def _first_copy(env: Any) -> Any:
    """The first copy in a vector environment, if nothing above it has any effect."""
    for layer in wrappers.layers(env, copies=1):
        if not is_exactly(layer, wrappers.HARMLESS) or wrappers.is_patched(layer):
            break
        if is_exactly(layer, wrappers.CONTAINERS):
            return layer.envs[0]
    return env


def _copies(env: UserEnv, systems: int) -> list[Any]:
    """Enough copies to hold that many systems, or else the environment itself."""
    # A user's wrapper can fail to pickle in any way.
    with suppress(Exception):
        data = pickled(env.env)
        copies = [pickle.loads(data) for _ in range(-(-systems // env.systems))]
        # A function that is pickled by name may still refer to the original.
        reached = ObjectSnapshot(copies[0]).reached
        if not any(id(core) in reached for core in env.cores):
            return copies
    return [env.env]


@contextmanager
def _borrowed(envs: list[Any], rng: np.random.Generator) -> Iterator[list[Recorder]]:
    """Record in the environments, with no time limits, logs or videos, and then restore them."""
    layers = [layer for env in envs for layer in wrappers.layers(env)]
    as_given = ObjectSnapshot(envs)
    with ExitStack() as undo:
        undo.callback(as_given.restore)
        undo.enter_context(Generators(as_given.generators).seeded(rng))
        undo.enter_context(frozen(layers))
        for layer in reversed(layers):
            if isinstance(layer, TimeLimit):
                # Only the constructor sets the limit, and it forgets a subclass's own spaces.
                spaces = layer.observation_space, layer.action_space
                TimeLimit.__init__(layer, layer.env, sys.maxsize)
                layer.observation_space, layer.action_space = spaces
            elif is_instance(layer, wrappers.OURS) and hasattr(layer, "episodes"):
                layer.episodes.lift_limit()
            elif is_exactly(layer, wrappers.RECORDERS) and not wrappers.is_patched(layer):
                (inner,) = wrappers.beneath(layer)
                for name in ("reset", "step_wait" if hasattr(inner, "step_wait") else "step"):
                    setattr(layer, name, getattr(inner, name))
        yield [layer.core.record() for layer in layers if is_instance(layer, wrappers.OURS)]
