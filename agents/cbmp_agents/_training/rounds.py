"""Train an agent, with checkpoints and a learning curve of exact gaps."""

import importlib.util
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cbmp_agents._trained import (
    Agent,
    FleetSettings,
    NetworkSettings,
    Record,
    RecurrentSettings,
    SetSettings,
    settings_for,
    weight_shapes,
)
from cbmp_exact._utils import available_memory, stopwatch
from cbmp_gym import InputError, Problem
from cbmp_gym._models import system_of
from cbmp_gym._utils import PathLike, require_extra, require_whole
from .fleet_learner import FleetLearner
from .learner import Learner
from .monitor import measure, reporter
from .run_folder import START_AFRESH, TENSORBOARD_FOLDER, RunFolder

_CHECKPOINT_SECONDS = 10.0


def train(
    problem: Problem,
    agent: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
) -> Agent:
    """Train an agent on one core, and return it as it is after the last step.

    Args:
        agent: "ppo", "ppo-continuous", "maskable-ppo", "dqn", "sac", "set-ppo", "fleet" or, where
            wear is hidden, "recurrent-ppo".
        seed: The same seed gives the same agent on one machine, interrupted or not.
        steps: Environment steps, rounded up to whole rounds. The default is the agent's own.
        out: A folder for the checkpoint, history.csv and the agent. If it holds this run's
            checkpoint, training resumes from it.
        settings: Changes to the tuned defaults, which docs/agents.md lists.
        overwrite: Start afresh, replacing any run in `out`.
        tensorboard: Also log the exact cost and gap under `out`/tensorboard.
        progress: Show a progress bar on standard error.

    Examples:
        >>> plant = cbmp_gym.problem("parallel")
        >>> agent = cbmp_agents.train(plant, "ppo", seed=0, steps=30_000)
        >>> cbmp_exact.evaluate(plant, agent).method
        'exact'
    """
    system_of(problem)
    chosen = settings_for(problem, agent, settings)
    if steps is not None:
        chosen = chosen.replace(steps=require_whole("steps", steps, 1))
    run = Record(problem, agent, require_whole("seed", seed, 0), chosen)
    _require_memory(run)
    if tensorboard and out is None:
        raise InputError("TensorBoard needs a folder to write to. Give out as well.")
    require_packages(tensorboard, [agent])
    folder = None if out is None else RunFolder(out)
    unfinished = folder.find_unfinished(run) if folder and not overwrite else None

    with learner_for(run) as learner:
        if folder and unfinished:
            run, arrays = unfinished
            try:
                learner.restore(arrays, run.steps)
            except ValueError as error:
                message = f"Cannot resume from {folder.checkpoint}: {error}. {START_AFRESH}"
                raise InputError(message) from error
        elif folder:
            folder.write_checkpoint(run, learner.state_arrays)
            folder.discard_earlier_run()
        board = folder.path / TENSORBOARD_FOLDER if folder and tensorboard else None
        with reporter(run, progress, board) as report:
            trained = _run_rounds(learner, run, folder, report)
    if folder:
        folder.finish(trained)
    return trained


@contextmanager
def learner_for(run: Record) -> Iterator[Learner[Any]]:
    if isinstance(run.settings, FleetSettings):
        # One thread gives the same sums, and so the same agent, however many cores there are.
        with threadpool_limits(1):
            yield FleetLearner(run)
        return
    from .recurrent_learner import RecurrentLearner
    from .sb3_learner import DQNLearner, PPOLearner, SACLearner
    from .set_learner import SetLearner
    from .torch_learner import isolated_torch

    others: dict[str, Callable[[Record], Learner[Any]]] = {
        "dqn": DQNLearner,
        "sac": SACLearner,
        "recurrent-ppo": RecurrentLearner,
        "set-ppo": SetLearner,
    }
    with isolated_torch():
        yield others.get(run.agent, PPOLearner)(run)


def _run_rounds(
    learner: Learner[Any], run: Record, folder: RunFolder | None, report: Callable[[Record], None]
) -> Agent:
    settings = run.settings
    rounds, evaluations = settings.rounds, settings.evaluations
    saved_at = run.seconds
    for number in range(run.steps // settings.round_steps, rounds):
        with stopwatch() as elapsed:
            learner.run_round(number)
            seconds = run.seconds + elapsed()
        run = run._replace(steps=run.steps + settings.round_steps, seconds=seconds)
        if not all(np.isfinite(weight).all() for weight, _ in learner.layers()):
            raise InputError(
                f"Training diverged after {run.steps:,} steps. Lower the setting learning_rate."
            )
        evaluates = (number + 1) * evaluations // rounds > number * evaluations // rounds
        if evaluates:
            run = run._replace(history=(*run.history, measure(Agent(run, learner.layers()))))
        if folder and (evaluates or seconds - saved_at > _CHECKPOINT_SECONDS):
            folder.write_checkpoint(run, learner.state_arrays)
            saved_at = seconds
        report(run)
    return Agent(run, learner.layers())


def _require_memory(run: Record) -> None:
    settings, shapes = run.settings, weight_shapes(run)
    if isinstance(settings, NetworkSettings):
        inputs, outputs = shapes[0][1], shapes[-1][0]
        kept = max(getattr(settings, "buffer_size", settings.round_steps), settings.copies)
        # Stored transitions, then one batch's activations and gradients, all float32.
        stored = kept * (2 * inputs + (0 if run.agent == "dqn" else outputs))
        active = settings.batch_size * (inputs + outputs + settings.depth * settings.width)
        needed = 4 * (stored + 4 * active)
        system = run.problem.system
        if isinstance(settings, RecurrentSettings):
            needed += 64 * settings.batch_size * settings.width
        elif system.hidden:
            # The filter holds several arrays of every copy's beliefs at once.
            needed += 64 * settings.copies * system.units * (system.levels + 1)
        remedy = f"{'buffer_size' if hasattr(settings, 'buffer_size') else 'copies'} and batch_size"
    elif isinstance(settings, SetSettings):
        # A round's features, twice over, and the layers of one batch.
        each = 12 * shapes[3][1] + 150 + 32 * settings.width // settings.batches
        needed, remedy = settings.round_steps * run.problem.units * each, "copies and round_length"
    else:
        # A round's counts of units by level, and a few copies of its Jacobian.
        columns = run.problem.levels + 2 * math.prod(shapes[1])
        needed = 24 * settings.round_steps * columns + 64 * settings.copies * run.problem.units
        remedy = "copies and round_length"
    free = available_memory()
    if needed > free:
        raise InputError(
            f"Training would need about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free. "
            f"Lower units, or the settings {remedy}."
        )


def require_packages(tensorboard: bool, agents: Iterable[str]) -> None:
    if tensorboard or set(agents) - {"fleet"}:
        require_extra("agents", "Training", "torch", "stable_baselines3", "sb3_contrib")
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise InputError(
            "Logging to TensorBoard needs tensorboard. Install it with pip install tensorboard, "
            "or leave it off: history.csv has the same figures."
        )
