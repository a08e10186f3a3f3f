"""The container of solutions and checkpoints: a JSON header and plain arrays in one .npz file."""

import json
import warnings
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from cbmp_exact._utils import available_memory
from cbmp_gym import GridWarning, InputError, Problem
from cbmp_gym._models import named_problem
from cbmp_gym._utils import Array, PathLike, read_arrays, write_arrays

FORMAT_VERSION = 1
_REMEDY = "Give a file that cbmp-gym wrote, or remove this one and solve again."

Summary = TypeVar("Summary", bound=BaseModel)


class _Format(BaseModel):
    model_config = ConfigDict(defer_build=True)

    format: str
    version: int


class _Header(_Format):
    problem: str
    parameters: dict[str, Any]
    key: str
    summary: dict[str, Any]


@dataclass(frozen=True)
class Stored(Generic[Summary]):
    path: PathLike
    problem: Problem
    summary: Summary
    arrays: dict[str, Array]

    def unreadable(self, reason: str) -> InputError:
        return _unreadable(self.path, reason)

    def length(self, name: str) -> int:
        """That of an array's first axis, and at least 1."""
        return max((*self.arrays.get(name, np.zeros(0)).shape[:1], 1))

    def array(
        self, name: str, shape: tuple[int, ...], dtype: type, most: int | None = None
    ) -> Array:
        """An array that is fit for the kernels: of this shape and type, finite and in range."""
        array = self.arrays.get(name)
        if (
            array is None
            or array.shape != shape
            or array.dtype.newbyteorder("=") != dtype
            or not np.isfinite(array).all()
            or (most is not None and not ((array >= 0) & (array <= most)).all())
        ):
            raise self.unreadable(f"its {name} does not fit its problem")
        return np.ascontiguousarray(array, dtype=dtype)


def write_stored(
    path: PathLike,
    kind: str,
    solved: Problem,
    key: str,
    summary: dict[str, Any],
    arrays: dict[str, Array],
) -> None:
    header = _Header(
        format=f"cbmp-{kind}",
        version=FORMAT_VERSION,
        problem=solved.name,
        parameters=solved.parameters,
        key=key,
        summary=summary,
    )
    text = json.dumps(header.model_dump()).encode()
    write_arrays(path, {"header": np.frombuffer(text, dtype=np.uint8), **arrays})


def read_stored(
    path: PathLike, kind: str, key: str, summary_type: type[Summary]
) -> Stored[Summary]:
    """Read a file of this kind. Unless `key` is empty, it must be the one written with the file."""
    arrays = read_arrays(path, max_bytes=int(available_memory()), remedy=_REMEDY)
    try:
        text = arrays["header"].tobytes()
        found = _Format.model_validate_json(text)
        if found.format != f"cbmp-{kind}" or found.version < 1:
            raise _unreadable(path, f"it is not a {kind}")
        if found.version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {found.version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cbmp-gym."
            )
        header = _Header.model_validate_json(text)
        summary = summary_type.model_validate(header.summary)
    except (KeyError, ValidationError):
        raise _unreadable(path, f"it is not a {kind}") from None
    if key and header.key != key:
        raise _unreadable(path, "it was made for another problem")
    try:
        with warnings.catch_warnings(action="ignore", category=GridWarning):
            solved = named_problem(header.problem, header.parameters)
    except InputError:
        raise _unreadable(path, "its problem is not valid") from None
    return Stored(path, solved, summary, arrays)


def _unreadable(path: PathLike, reason: str) -> InputError:
    return InputError(f"Cannot read {path}: {reason}. {_REMEDY}")
