"""A user's callable as an `Actor`, watched for any memory that would falsify a table."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from cbmp_gym import InputError
from cbmp_gym._utils import Array, Bools, Floats
from .actor import ActorKind, entry_sizes, joint, one_hot, stack
from .generators import Generators
from .snapshot import ObjectSnapshot

# Tabulating takes about this many batches. A simulation takes thousands, and is watched less.
_WATCHED_BATCHES = 256
# The margin for a network's float32 arithmetic.
_ROUNDING = 1e-5
_CHANGES = (
    "it changes its own state as it acts, so it may have memory (if that never affects its "
    "actions, pass memory=False)"
)
_DIFFERS = "it answers differently when asked again"


class NotMarkovError(InputError):
    """The agent has turned out to depend on more than its observation. `args[0]` says how."""

    def __str__(self) -> str:
        return f"The agent is no policy, because {self.args[0]}. Use evaluate_agent."


class CallableActor:
    """See `Actor`, and `evaluate_agent` for the arguments. `apart` is no part of its memory.

    Attributes:
        trial: While it is a list, `step` watches for memory, and adds its questions and answers.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        space: spaces.Space[Any],
        apart: list[Any],
        rng: np.random.Generator,
        deterministic: bool,
        batched: bool,
        probabilities: bool,
        memory: bool | None,
    ) -> None:
        self._function, self._space, self._rng = function, space, rng
        self._deterministic, self._batched, self._watched = deterministic, batched, memory is None
        self._sizes, self._mask_name = entry_sizes(space), _mask_argument(function)
        self.masked = bool(self._mask_name) and self._sizes is not None
        if probabilities and self._sizes is None:
            raise InputError(
                f"probabilities=True is for discrete actions, not {space}. Return a sampled "
                "action, and pass deterministic=False."
            )
        self._gives_probabilities: bool | None = probabilities or None
        self.obstacle = "it has memory" if memory else None
        self.rows: Literal["one", "all", "any"] = "all" if batched else "one"
        self._snapshot = partial(ObjectSnapshot, function, apart)
        self.as_given = self._snapshot()
        self._generators = Generators(self.as_given.generators)
        self._drawn: list[bytes] | None = None
        self._batches = 0
        self.trial: list[tuple[Array, Array, Array]] | None = None

    @property
    def kind(self) -> ActorKind:
        if self._gives_probabilities:
            return "probabilities"
        return "deterministic" if self._deterministic else "stochastic"

    def actions(self, observations: Array, masks: Bools | None) -> Array:
        answers = self._ask(observations, masks)
        return self._sample(answers) if self._gives_probabilities else answers

    def probabilities(self, observations: Array, masks: Bools | None) -> Floats:
        answers = self._ask(observations, masks)
        if not _close(answers, self._ask(observations, masks)):
            raise NotMarkovError(_DIFFERS)
        if self._gives_probabilities:
            return joint(self._factors(answers))
        return one_hot(answers, self._space)

    def reset(self) -> None:
        # A random agent that draws from no generator keeps its noise in its memory, as with a JAX
        # key. Rewinding that would give every run the same noise.
        drawn = None if self._deterministic else self._generators.fingerprint()
        if drawn is None or drawn != self._drawn or self._gives_probabilities:
            self.as_given.restore()
        self._drawn = drawn

    def step(self, observations: list[Any], begun: list[bool], masks: Any) -> list[Any]:
        if self.trial is not None:
            return list(
                self._try(np.array(observations), _rows(masks, len(observations)), self.trial)
            )
        outputs = self._call(
            stack(observations) if self._batched else observations, _rows(masks, len(observations))
        )
        if self._recognise(outputs[0], len(observations)):
            return list(self._sample(self._answers(outputs, len(observations))))
        # A wrapper may take actions of any type, such as tensors if it gives tensors.
        if not hasattr(observations[0], "detach"):
            outputs = [_as_array(out) if hasattr(out, "detach") else out for out in outputs]
        if not self._batched:
            return outputs
        _require_rows(np.shape(outputs[0]), len(observations))
        return list(outputs[0])

    def check_trial(self, generators: Generators) -> None:
        """Check that the answers of a real run come again when they are asked in another order."""
        self._seen, self._masks, self._answered = map(
            np.concatenate, zip(*self.trial or [], strict=True)
        )
        self._require_unchanged(self._warmed_up)
        before = generators.fingerprint()
        if not _close(self._answered, self._ask(self._seen, self._masks)):
            if self._gives_probabilities or generators.fingerprint() == before:
                raise NotMarkovError(_DIFFERS)
            self._deterministic = False

    def confirm(self) -> None:
        """Check that it still answers as it did in the trial."""
        if not _close(self._answered, self._ask(self._seen, self._masks)):
            raise NotMarkovError(_DIFFERS)

    def end_trial(self) -> None:
        self.trial = self._drawn = None

    def _try(
        self, observations: Array, masks: Array, trial: list[tuple[Array, Array, Array]]
    ) -> Array:
        answers = self._answers(self._call(observations.copy(), masks.copy()), len(observations))
        trial.append((observations, masks, answers.copy()))
        if len(trial) == 1:
            # What the first call sets up is no memory.
            self._warmed_up = self._snapshot() if self._watched else None
        elif len(trial) < 16 or len(trial).bit_count() == 1:
            self._require_unchanged(self._warmed_up)
        return self._sample(answers) if self._gives_probabilities else answers

    def _ask(self, observations: Array, masks: Bools | None) -> Array:
        """Its answers, asked in a new order each time so that memory shows as a difference."""
        self._batches += 1
        due = self._batches <= _WATCHED_BATCHES or self._batches % _WATCHED_BATCHES == 0
        before = self._snapshot() if self._watched and due else None
        order = np.random.default_rng(self._batches).permutation(len(observations))
        if self.kind == "stochastic":
            order.sort()
        answers = self._answers(
            self._call(observations[order], _rows(masks, len(order))[order]), len(observations)
        )
        self._require_unchanged(before)
        return answers[order.argsort()]

    @staticmethod
    def _require_unchanged(before: ObjectSnapshot | None) -> None:
        if before and before.changed():
            raise NotMarkovError(_CHANGES)

    def _call(self, observations: Any, masks: Array) -> list[Any]:
        name, questions = self._mask_name, [observations] if self._batched else observations
        if not (name and self.masked):
            return [self._function(question) for question in questions]
        given = (
            {"action_mask": x} if name == "info" else x
            for x in ([masks] if self._batched else masks)
        )
        return [self._function(x, **{name: own}) for x, own in zip(questions, given, strict=True)]

    def _recognise(self, output: Any, rows: int) -> bool:
        """Whether it gives probabilities. They are always more numbers than an action has."""
        if self._gives_probabilities is None:
            width = 0 if self._sizes is None else self._sizes.sum()
            expected = width * (rows if self._batched else 1)
            self._gives_probabilities = bool(width > 1 and self._joined(output).size == expected)
        return self._gives_probabilities

    def _answers(self, outputs: list[Any], rows: int) -> Array:
        """(rows, ...) actions, or each entry's probabilities side by side."""
        read = self._joined if self._recognise(outputs[0], rows) else _as_array
        parts = [read(output) for output in outputs]
        if len({part.shape for part in parts}) > 1:
            raise InputError("The agent's actions differ in shape. Return members of action_space.")
        answers = parts[0] if self._batched else np.array(parts)
        _require_rows(answers.shape, rows)
        return answers.reshape(rows, -1) if self._gives_probabilities else answers

    def _joined(self, output: Any) -> Array:
        """An output as an array, with a list of the entries' probabilities laid side by side."""
        if isinstance(output, list | tuple) and len(output):
            parts = [_as_array(getattr(part, "probs", part)) for part in output]
            if all(part.ndim == 1 + self._batched for part in parts):
                return np.concatenate(parts, axis=-1)
        return _as_array(getattr(output, "probs", output))

    def _factors(self, answers: Array) -> list[Floats]:
        assert self._sizes is not None
        if answers.dtype.kind in "biuf" and answers.shape[1] == self._sizes.sum():
            starts = self._sizes.cumsum() - self._sizes
            numbers = answers.astype(np.float64)
            totals = np.add.reduceat(numbers, starts, axis=1)
            if (numbers >= 0).all() and (np.abs(totals - 1) < 1e-3).all():
                return np.split(numbers, starts[1:], axis=1)
        raise InputError(
            f"The agent returned {answers[0]!r:.60}, which is neither an action in {self._space} "
            f"nor probabilities. Return an action, or vectors of lengths {self._sizes.tolist()} "
            "that each sum to 1; take the argmax of values, or the softmax of logits."
        )

    def _sample(self, answers: Array) -> Array:
        entries = []
        for factor in self._factors(answers):
            totals = factor.cumsum(axis=1)
            draws = self._rng.random((len(totals), 1)) * totals[:, -1:]
            entries.append((totals <= draws).sum(axis=1))
        shaped = np.column_stack(entries).reshape(len(answers), *self._space.shape or ())
        return shaped + getattr(self._space, "start", 0)


def _mask_argument(function: Callable[..., Any]) -> str | None:
    """The name of a required argument after the observation, if it asks for the action mask."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    asking = (x for x in others if x.name in ("action_mask", "info") and x.default is x.empty)
    return next((argument.name for argument in asking), None)


def _rows(masks: Any, count: int) -> Array:
    return np.zeros((count, 0), np.bool_) if masks is None else np.array(masks)


def _require_rows(shape: tuple[int, ...], rows: int) -> None:
    if shape[:1] != (rows,):
        raise InputError(
            f"Bad action: the agent returned shape {shape} for a batch of {rows}. "
            "Return one action for each observation, or leave out batched=True."
        )


def _close(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=_ROUNDING, atol=_ROUNDING)


def _as_array(action: Any) -> Array:
    if hasattr(action, "detach"):
        action = action.detach().cpu().numpy()
    try:
        return np.array(action)
    except ValueError:
        raise InputError(
            f"The agent returned {action!r:.60}, which is not an action. Return the action alone."
        ) from None
