"""A trained agent: a small network run in NumPy, saved as JSON and plain weights."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from cbmp_agents._fleet import Layer, fleet_policy, layer_shapes, require_fleet
from cbmp_gym import Decisions, InputError, Policy, Problem, States
from cbmp_gym._models import system_of
from cbmp_gym._system import STRUCTURE, Origin, Traits, require_states
from cbmp_gym._utils import Array, PathLike, atomic_write, read_arrays, write_arrays
from .actors import BeliefActor, RecurrentActor, WearActor
from .record import Progress, Record, from_json, read_record, to_json
from .sets import SetActor, SetView
from .settings import FleetSettings, NetworkSettings, SetSettings
from .view import View

RECORD_FILE, WEIGHTS_FILE = "agent.json", "weights.npz"
# A network sees wear as a share of failure_level, and its actions split the target.
_FIXED = (*STRUCTURE, "failure_level", "target")
_HAS_MEMORY = "No table can stand for the agent, because it has memory. Use method='simulation'."
_REMEDY = "Restore the folder from a copy, or train the agent again."


class Agent:
    """A deterministic `Policy`. Get one from `train` or `Agent.load`; neither use needs torch.

    Attributes:
        problem: The problem it was trained on.
        name, seed, settings: What `train` was given, with every default filled in.
        steps: The environment steps it was trained for.
        seconds: The training time, without compilation, evaluations and checkpoints.
        history: Rows of steps, seconds, exact cost and exact gap during training.

    Examples:
        >>> cbmp_agents.train(cbmp_gym.problem("parallel"), "ppo", steps=30_000).save("agent")
        >>> cbmp_agents.Agent.load("agent")
        <Agent ppo on parallel, seed 0, 32,768 steps>
    """

    def __init__(self, record: Record, layers: Sequence[Layer]) -> None:
        self._record = record._replace(weights_sha256=_digest(layers))
        self.problem: Problem = record.problem
        self.name: str = record.agent
        self.seed: int = record.seed
        self.settings: dict[str, Any] = record.settings.model_dump()
        self.steps: int = record.steps
        self.seconds: float = record.seconds
        self.history: tuple[Progress, ...] = record.history
        # In float32, rounding would let a state's decision depend on the size of its batch.
        self._layers = [(np.array(w, np.float64), np.array(b, np.float64)) for w, b in layers]

    def __repr__(self) -> str:
        return f"<Agent {self.name} on {self.problem.name}, seed {self.seed}, {self.steps:,} steps>"

    def __call__(self, states: States, /) -> Decisions:
        wear = np.asarray(require_states(states).wear)
        if wear.ndim != 2 or wear.shape[1] != self.problem.units:
            remedy = "Use it on its own problem, or train an agent on this one."
            if "units" in self._sizes:
                remedy = "Use agent.for_problem(problem) for another number of units."
            raise InputError(
                f"This agent fits {self.problem.name} with units={self.problem.units}, "
                f"not states whose wear has shape {wear.shape}. {remedy}"
            )
        return self._actor(states)

    @cached_property
    def symmetric(self) -> bool:
        """Whether reordering like units only reorders its decisions, as `Policy` describes."""
        return self._actor.symmetric if isinstance(self._actor, WearActor) else not self._remembers

    @cached_property
    def _actor(self) -> Policy:
        return self._actor_for(self.problem)

    def for_problem(self, problem: Problem) -> Policy:
        """This agent as a policy for another problem; `InputError` if it does not fit.

        Costs, wear laws and grids may differ, which measures how well the agent transfers. `fleet`
        and `set-ppo` also run on another number of units, if they are alike, with that problem's
        `target`, `required` and `crew`. `fleet` goes on believing all else that it was trained on.
        So does an agent that acts on beliefs: its filter keeps the wear law and the noise that it
        knows. One trained with nothing hidden takes readings for the wear. In `custom`, each unit
        must keep its numbers of states, rates and repairs, and the agent keeps its own features.
        """
        self.traits.require_fit(system_of(problem))
        sizes = {name: getattr(problem, name) for name in self._sizes if hasattr(problem, name)}
        if all(getattr(self.problem, name) == size for name, size in sizes.items()):
            return self
        return self._actor_for(self.problem.replace(**sizes))

    def _actor_for(self, problem: Problem) -> Policy:
        """Only an agent for fleets can have another `problem`."""
        record, settings, layers = self._record, self._record.settings, self._layers
        if isinstance(settings, SetSettings):
            return SetActor(SetView(problem.system, settings.wear_bins), layers)
        if isinstance(settings, FleetSettings):
            fleet = require_fleet(problem.system, "fleet")
            return fleet_policy(
                fleet, layers, problem.units / self.problem.units, record.version == 1
            )
        assert isinstance(settings, NetworkSettings)
        view = View(problem.system, self.name, settings)
        if view.recurrent:
            return RecurrentActor(view, layers, record.weights_sha256)
        return (BeliefActor if view.believes else WearActor)(view, layers)

    @property
    def _sizes(self) -> tuple[str, ...]:
        """The parameters that `for_problem` can follow."""
        if self.name not in ("fleet", "set-ppo"):
            return ()
        return (*["units"] * (not self.problem.system.pattern), "target", "required", "crew")

    @property
    def _remembers(self) -> bool:
        return self.problem.system.hidden and self.name != "set-ppo"

    @cached_property
    def traits(self) -> Traits:
        """What evaluation needs to know of it. This is not public."""
        system = self.problem.system
        fixed = STRUCTURE if system.labelled else tuple(x for x in _FIXED if x not in self._sizes)
        obstacle = _HAS_MEMORY if self._remembers else None
        return Traits(Origin(system, "This agent fits", fixed), obstacle=obstacle)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write agent.json and weights.npz. Another agent there is replaced only if asked."""
        folder = as_folder(folder)
        taken = [name for name in (RECORD_FILE, WEIGHTS_FILE) if (folder / name).exists()]
        if taken and not overwrite and not self._is_in(folder):
            raise InputError(
                f"{folder} already holds {taken[0]}. Choose another folder, or ask to overwrite."
            )
        write_arrays(folder / WEIGHTS_FILE, _weights(self._layers))
        with atomic_write(folder / RECORD_FILE) as stream:
            stream.write(to_json(self._record))

    def _is_in(self, folder: Path) -> bool:
        try:
            return Agent.load(folder)._record == self._record  # noqa: SLF001
        except InputError:
            return False

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Read a saved agent. Nothing is unpickled, and every value is checked."""
        folder = as_folder(folder)
        if not (folder / RECORD_FILE).is_file():
            raise InputError(
                f"{folder} holds no {RECORD_FILE}. Give the folder of a saved agent; "
                "if its training was interrupted, train again with the same arguments to finish."
            )
        record = read_record(folder / RECORD_FILE, _REMEDY)
        path = folder / WEIGHTS_FILE
        arrays = read_arrays(path, max_bytes=2**30, remedy=_REMEDY)
        return cls(record, _checked_layers(record, arrays, path))


def to_arrays(agent: Agent) -> dict[str, Array]:
    """The whole agent, for a file of arrays."""
    text, layers = to_json(agent._record), agent._layers  # noqa: SLF001
    return {"record": np.frombuffer(text, np.uint8), **_weights(layers)}


def from_arrays(arrays: Mapping[str, Array], path: Path) -> Agent:
    weights = {name: array for name, array in arrays.items() if name != "header"}
    record = from_json(weights.pop("record", np.zeros(0)).tobytes(), path, _REMEDY)
    return Agent(record, _checked_layers(record, weights, path))


def named_weights(layers: Sequence[Layer]) -> dict[str, Array]:
    return {
        f"{part}{index}": array
        for index, layer in enumerate(layers)
        for part, array in zip(("weight", "bias"), layer, strict=True)
    }


def _weights(layers: Sequence[Layer]) -> dict[str, Array]:
    return {name: array.astype(np.float32) for name, array in named_weights(layers).items()}


def _checked_layers(record: Record, arrays: Mapping[str, Array], path: Path) -> list[Layer]:
    matrices, shapes = weight_shapes(record), dict[str, tuple[int, ...]]()
    for index, shape in enumerate(matrices):
        shapes |= {f"weight{index}": shape, f"bias{index}": shape[:1]}
    if {name: array.shape for name, array in arrays.items()} != shapes or not all(
        array.dtype == np.float32 and np.isfinite(array).all() for array in arrays.values()
    ):
        raise InputError(f"{path} is not the network that {RECORD_FILE} describes. {_REMEDY}")
    layers = [(arrays[f"weight{i}"], arrays[f"bias{i}"]) for i in range(len(matrices))]
    if _digest(layers) != record.weights_sha256:
        raise InputError(f"{path} was not saved with this {RECORD_FILE}. {_REMEDY}")
    return layers


def as_folder(folder: PathLike) -> Path:
    try:
        path = Path(folder)
    except TypeError:
        raise InputError(f"The folder cannot be {folder!r:.60}. Give a path.") from None
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder.")
    return path


def _digest(layers: Sequence[Layer]) -> str:
    parts = (array.astype("<f4").tobytes() for layer in layers for array in layer)
    return hashlib.sha256(b"".join(parts)).hexdigest()


def weight_shapes(record: Record) -> list[tuple[int, int]]:
    """Each layer's matrix. Raises `InputError` if the agent does not fit its problem."""
    settings, system = record.settings, record.problem.system
    if isinstance(settings, FleetSettings):
        if system.hidden:
            other = (
                "" if system.inspects else ", or train it with reading_sd=0 and evaluate it here"
            )
            raise InputError(
                f"fleet must see the wear to learn, and this problem hides it. Use ppo or "
                f"recurrent-ppo{other}."
            )
        return layer_shapes(require_fleet(system, "fleet"), settings.products)
    if isinstance(settings, SetSettings):
        return SetView(system, settings.wear_bins).shapes(settings.width)
    assert isinstance(settings, NetworkSettings)
    view, width = View(system, record.agent, settings), settings.width
    if view.recurrent and not system.hidden:
        raise InputError(
            "recurrent-ppo is for hidden wear, and this problem leaves nothing to remember. "
            "Use ppo, or a problem with reading_sd above 0, or inspected."
        )
    widths = [view.inputs, *[width] * settings.depth, view.outputs]
    shapes = [(outputs, inputs) for inputs, outputs in itertools.pairwise(widths)]
    return [(3 * width, view.inputs), (3 * width, width), *shapes[1:]] if view.recurrent else shapes
