"""The state of whatever an object can reach, so as to notice a change in it, or undo one.

Copying would not do: a copy of a function shares its closure and its globals with the original.
"""

import contextlib
import gc
import io
import logging
import operator
import queue
import random
import sys
import sysconfig
import threading
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from cbmp_gym import Problem
from cbmp_gym._system import System
from .libraries import is_instance

# Beyond these sizes it is data, such as a replay buffer. Whatever writes there keeps an index too.
_MOST_ITEMS, _MOST_BYTES = 10_000, 2**24
_ABSENT = object()
_VALUES = (type(None), int, float, complex, str, bytes, np.generic, np.dtype)
_MUTABLE = (dict, list, set, deque, bytearray)
_CALLING = (types.MethodType, types.BuiltinMethodType, partial, staticmethod, classmethod, property)
_TRANSPARENT = (*_MUTABLE, *_CALLING, tuple, frozenset)
_OF_THE_PROCESS = (logging.Logger, io.IOBase, threading.Thread, queue.Queue)
_SHARED = (
    *_OF_THE_PROCESS,
    types.CodeType,
    types.FrameType,
    types.MappingProxyType,
    Problem,
    System,
)
# A Stable-Baselines3 policy keeps its last distribution, but never reads it.
_SHARED_BY_NAME = (
    "stable_baselines3.common.base_class.BaseAlgorithm",
    "stable_baselines3.common.policies.BaseModel",
    "stable_baselines3.common.logger.Logger",
    "numba.core.dispatcher.Dispatcher",
)
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class Snapshot:
    """Args:
        roots: Where to start.
        apart: Objects that are neither recorded nor looked into.

    Attributes:
        reached: Everything that was found, by its id.
        generators: The random generators among it. Their state is no part of the snapshot.
    """

    def __init__(self, roots: Iterable[Any], apart: Iterable[Any] = ()) -> None:
        self.reached: dict[int, Any] = {id(item): item for item in apart}
        self.generators: list[Any] = []
        self._parts: list[_Part] = []
        self._internals: list[Any] = []
        self._walk(list(roots))
        # Putting back only some of a compiled object's state would corrupt it, so that is watched.
        self._restorable = self._parts.copy()
        self._walk(self._internals)

    def changed(self) -> bool:
        """Whether anything differs, except that a dict may have gained keys, as a cache does."""
        return any(part.changed() for part in self._parts)

    def restore(self) -> None:
        for part in self._restorable:
            part.restore()

    def _walk(self, waiting: list[Any]) -> None:
        while waiting:
            item = waiting.pop()
            if not issubclass(type(item), _VALUES) and id(item) not in self.reached:
                self.reached[id(item)] = item
                waiting += self._record(item)

    def _record(self, item: Any) -> Iterable[Any]:
        """Record the item's own state, and return what it refers to."""
        kind = type(item)
        if issubclass(kind, _SHARED) or is_instance(item, *_SHARED_BY_NAME):
            return ()
        if issubclass(kind, np.random.Generator | np.random.RandomState | random.Random) or (
            is_instance(item, "torch.Generator")
        ):
            self.generators += [] if kind is random.SystemRandom else [item]
            return ()
        if is_instance(item, "torch.Tensor"):
            # A tensor that NumPy cannot view, as on a GPU, is noticed only when it is replaced.
            with contextlib.suppress(TypeError, RuntimeError):
                return [item.detach().numpy()]
            return ()
        if issubclass(kind, np.ndarray):
            if item.flags.writeable and item.nbytes <= _MOST_BYTES:
                self._parts.append(_Array(item))
            return item.ravel()[:_MOST_ITEMS].tolist() if item.dtype == object else ()
        if issubclass(kind, type | types.ModuleType):
            if not _is_users(item.__module__ if issubclass(kind, type) else item.__name__):
                return ()
            names = [name for name in vars(item) if not name.startswith(("__", "_abc"))]
            onward = [vars(item).get("__call__"), *getattr(item, "__bases__", ())]
            return onward + self._named(vars(item), names, partial(setattr, item))
        if kind is types.FunctionType:
            shared = item.__globals__
            names = sorted(_names(item.__code__)) if _is_users(shared.get("__name__")) else []
            own = [item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)]
            return own + self._named(shared, names, shared.__setitem__)
        if kind is types.CellType:
            return self._attributes(item, ["cell_contents"])
        return self._record_contents(item)

    def _record_contents(self, item: Any) -> Iterable[Any]:
        kind = type(item)
        # A space makes its generator only when it is first asked for it.
        onward = [item.np_random] if issubclass(kind, gymnasium.Space) else []
        if issubclass(kind, _MUTABLE):
            self._parts.append(_Mapping(item, False) if isinstance(item, dict) else _Items(item))
            if len(item) > _MOST_ITEMS:
                return ()
        elif issubclass(kind, Iterator) and type(kind.__next__) is not types.FunctionType:
            self._parts.append(_Position(item))
        if kind.__dictoffset__ and type(attributes := getattr(item, "__dict__", None)) is dict:
            self.reached[id(attributes)] = attributes
            self._parts.append(_Mapping(attributes, True))
            onward += attributes.values()
        slots = [
            name
            for base in kind.__mro__
            if "__slots__" in vars(base)
            for name, member in vars(base).items()
            if type(member) is types.MemberDescriptorType
        ]
        (onward if issubclass(kind, _TRANSPARENT) else self._internals).extend(
            gc.get_referents(item)
        )
        return [*onward, *self._attributes(item, slots), kind]

    def _attributes(self, item: Any, names: list[str]) -> list[Any]:
        def read(name: str) -> Any:
            try:
                return getattr(item, name)
            except (AttributeError, ValueError):
                return _ABSENT

        return self._add_named(read, names, partial(setattr, item))

    def _named(self, space: Any, names: list[str], write: Callable[[str, Any], None]) -> list[Any]:
        return self._add_named(lambda name: space.get(name, _ABSENT), names, write)

    def _add_named(
        self, read: Callable[[str], Any], names: list[str], write: Callable[[str, Any], None]
    ) -> list[Any]:
        if names:
            self._parts.append(_Named(read, names, write))
        return [read(name) for name in names]


def _is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own. A library's globals belong to the whole process."""
    name = module_name or ""
    module = sys.modules.get(name)
    if module is None or name == "__main__":
        return True
    path = vars(module).get("__file__")
    ours = name.partition(".")[0] in ("cbmp_gym", "cbmp_exact", "cbmp_agents")
    return bool(path) and not ours and not str(path).startswith(_LIBRARY_FOLDERS)


def _names(code: types.CodeType) -> set[str]:
    nested = [_names(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)]
    return {name for name in code.co_names if not name.startswith("__")}.union(*nested)


def _same(one: Any, other: Any) -> bool:
    return one is other or (
        type(one) is type(other) and issubclass(type(one), _VALUES) and bool(one == other)
    )


class _Array:
    def __init__(self, array: Any) -> None:
        self._array, self._was = array, array.copy()

    def changed(self) -> bool:
        return bool(self._array.tobytes() != self._was.tobytes())

    def restore(self) -> None:
        if self._array.flags.writeable:
            self._array[...] = self._was


class _Items:
    def __init__(self, items: Any) -> None:
        self._items, self._was = items, list(items)

    def changed(self) -> bool:
        return len(self._items) != len(self._was) or not all(map(_same, self._items, self._was))

    def restore(self) -> None:
        if self.changed():
            self._items.clear()
            (self._items.update if isinstance(self._items, set) else self._items.extend)(self._was)


class _Mapping:
    def __init__(self, mapping: MutableMapping[Any, Any], attributes: bool) -> None:
        self._mapping, self._was, self._attributes = mapping, dict(mapping.items()), attributes

    def changed(self) -> bool:
        now = self._mapping
        if self._attributes and len(now) != len(self._was):
            return True
        return not all(_same(now.get(key, _ABSENT), was) for key, was in self._was.items())

    def restore(self) -> None:
        if len(self._mapping) != len(self._was) or self.changed():
            for key in self._mapping.keys() - self._was.keys():
                del self._mapping[key]
            for key, was in self._was.items():
                self._mapping[key] = was


class _Position:
    """How far a generator or built-in iterator has come. It cannot be put back."""

    def __init__(self, iterator: Any) -> None:
        self._iterator = iterator
        self._was = self._read()

    def changed(self) -> bool:
        now = self._read()
        return len(now) != len(self._was) or not all(map(_same, now, self._was))

    def restore(self) -> None:
        pass

    def _read(self) -> list[Any]:
        if isinstance(self._iterator, types.GeneratorType):
            frame = self._iterator.gi_frame
            return [frame and frame.f_lasti, *gc.get_referents(self._iterator)]
        # One that hides its position, like `itertools.cycle`, always counts as changed.
        left = operator.length_hint(self._iterator, -1)
        return [left if left >= 0 else object()]


class _Named:
    def __init__(
        self, read: Callable[[str], Any], names: list[str], write: Callable[[str, Any], None]
    ) -> None:
        self._read, self._write, self._was = read, write, {name: read(name) for name in names}

    def changed(self) -> bool:
        return not all(_same(self._read(name), was) for name, was in self._was.items())

    def restore(self) -> None:
        for name, was in self._was.items():
            if was is not _ABSENT and not _same(self._read(name), was):
                self._write(name, was)


_Part = _Array | _Items | _Mapping | _Position | _Named
