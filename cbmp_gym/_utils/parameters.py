"""Frozen, validated parameter sets whose errors name the parameter and the remedy."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from .errors import InputError, unknown_name

LARGEST_VALUE = 1e30


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("Input should be a number, not true or false")
    return value.item() if isinstance(value, np.generic) else value


def _plain_flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("Input should be true or false")
    return bool(value)


_NUMBER = BeforeValidator(_plain_number)
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_VALUE, allow_inf_nan=False), _NUMBER]
Positive = Annotated[float, Field(gt=0, le=LARGEST_VALUE, allow_inf_nan=False), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]
Flag = Annotated[bool, BeforeValidator(_plain_flag)]


def real_number(name: str, value: Any, *, positive: bool) -> float:
    """`value` as a `Positive` or a `NonNegative`, where it is no field of its own."""
    try:
        return _adapter(positive).validate_python(value)
    except ValidationError as error:
        raise InputError(_explain({**error.errors()[0], "loc": [name]})) from None


@cache
def _adapter(positive: bool) -> TypeAdapter[float]:
    return TypeAdapter(Positive if positive else NonNegative)


class Parameters(BaseModel):
    """A frozen set of named values. A bad one raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise unknown_name("parameter", name, fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            faults = [f for f in error.errors() if f["type"] != "default_factory_not_called"]
            raise InputError(" ".join(map(_explain, faults))) from None
        self._check()

    def _check(self) -> None:
        """Raise `InputError` if the values contradict each other."""

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with some values changed. Defaults derived from others follow them."""
        return type(self)(**{**self.model_dump(exclude_unset=True), **changes})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # Pydantic's own copy would skip validation.
        return self.replace(**(update or {}))


def _explain(error: Mapping[str, Any]) -> str:
    if isinstance(own := error.get("ctx", {}).get("error"), InputError):
        return str(own)
    name = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{name} is missing. Give it a value."
    remedy = error["msg"].removeprefix("Value error, ").replace("Input should be", "It must be")
    remedy = remedy.split(", unable to parse")[0].split(", got ")[0]
    return f"{name} cannot be {error['input']!r:.60}. {remedy}."
