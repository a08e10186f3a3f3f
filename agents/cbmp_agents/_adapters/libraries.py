"""Recognise other libraries' classes by name, without importing those libraries."""

import sys
from typing import Any


def _loaded(names: tuple[str, ...]) -> tuple[type, ...]:
    """The named classes whose module is imported. No other can have an instance."""
    places = (name.rpartition(".") for name in names)
    found = (getattr(sys.modules.get(module), name, None) for module, _, name in places)
    return tuple(kind for kind in found if isinstance(kind, type))


def is_instance(item: Any, *names: str) -> bool:
    return issubclass(type(item), _loaded(names))


def is_exactly(item: Any, *names: str) -> bool:
    """Whether its class is one of these, and no subclass."""
    return type(item) in _loaded(names)
