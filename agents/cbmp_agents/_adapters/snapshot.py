"""Save the Python state of an agent or an environment, to notice a change in it, or undo one.

It is put back in place. A copy would be simpler, but would no longer share its variables with the
user's other code, and so could act differently without any sign.
"""

import io
import logging
import operator
import queue
import random
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from types import CellType, CodeType, FunctionType, GeneratorType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from .wrappers import LIBRARIES, is_instance

# Beyond these sizes it is data, such as a replay buffer. Whatever writes there keeps an index too.
_MOST_ITEMS, _MOST_BYTES = 10_000, 2**24
_VALUES = (type(None), int, float, complex, str, bytes, np.generic, np.dtype)
_OF_THE_PROCESS = (logging.Logger, io.IOBase, threading.Thread, queue.Queue, random.SystemRandom)
# A Stable-Baselines3 policy keeps its last distribution, but never reads it.
_STATELESS = "Problem System BaseAlgorithm BaseModel Logger Dispatcher"
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# Where Python's own functions, methods, partials and properties keep what they call.
_LINKS = "__closure__ __defaults__ __kwdefaults__ __self__ __func__ func args keywords fget"


class ObjectSnapshot:
    """The state of `root`, without that of the objects `apart` or of libraries' modules.

    Attributes:
        reached: Every object in it, by its id.
        generators: The random generators among them, whose state is left out.
    """

    def __init__(self, root: Any, apart: Iterable[Any] = ()) -> None:
        self.reached: dict[int, Any] = {id(item): item for item in apart}
        self.generators: list[Any] = []
        self._parts: list[tuple[Callable[[], list[Any]], list[Any], Any, bool]] = []
        waiting = [root]
        while waiting:
            item = waiting.pop()
            if not issubclass(type(item), _VALUES) and id(item) not in self.reached:
                self.reached[id(item)] = item
                # Proxies, empty cells and tensors on a GPU cannot be read, each in its own way.
                with suppress(Exception):
                    waiting += self._save(item)

    def changed(self) -> bool:
        """Whether anything differs, except that a dict may have gained keys, as a cache does."""
        return not all(
            _same(read()[: len(was) if may_grow else None], was)
            for read, was, _, may_grow in self._parts
        )

    def restore(self) -> None:
        for read, was, write, _ in self._parts:
            if write and not _same(read(), was):
                write(was)

    def _watch(
        self, read: Callable[[], list[Any]], write: Any, may_grow: bool = False
    ) -> list[Any]:
        self._parts.append((read, was := read(), write, may_grow))
        return was

    def _watch_names(self, names: Iterable[str], read: Any, write: Any) -> list[Any]:
        own = [name for name in names if name == "__call__" or not name.startswith(("__", "_abc"))]
        return self._watch(lambda: list(map(read, own)), lambda was: list(map(write, own, was)))

    def _save(self, item: Any) -> Iterator[Any]:
        """Save the item's own state, and yield what it holds."""
        if isinstance(item, _OF_THE_PROCESS) or is_instance(item, _STATELESS):
            return
        if isinstance(item, _GENERATORS) or is_instance(item, "Generator"):
            self.generators.append(item)
        elif is_instance(item, "Tensor"):
            yield item.detach().numpy()
        elif isinstance(item, np.ndarray):
            if item.flags.writeable and item.nbytes <= _MOST_BYTES:
                saved = item.copy()
                self._watch(lambda: [item.tobytes()], lambda _: np.copyto(item, saved))
            yield from item.flat[:_MOST_ITEMS] if item.dtype == object else ()
        elif isinstance(item, type | ModuleType):
            if _is_users(item.__module__ if isinstance(item, type) else item.__name__):
                yield from self._watch_names(vars(item), vars(item).get, partial(setattr, item))
                yield getattr(item, "__bases__", None)
        elif isinstance(item, CellType):
            yield from self._watch_names(["cell_contents"], *_accessors(item))
        else:
            yield from self._save_instance(item)

    def _save_instance(self, item: Any) -> Iterator[Any]:
        # A space makes its generator only when it is first asked for it.
        yield from (type(item), isinstance(item, gymnasium.Space) and item.np_random)
        if hasattr(type(item), "__slots__") and isinstance(
            state := object.__getstate__(item), tuple
        ):
            yield from self._watch_names(state[1], *_accessors(item))
        if type(item).__dictoffset__:
            yield from self._watch(partial(_contents, vars(item)), partial(_refill, vars(item)))
        if isinstance(item, dict | list | set | deque | bytearray):
            held = self._watch(
                partial(_contents, item), partial(_refill, item), isinstance(item, dict)
            )
            yield from held if len(item) <= _MOST_ITEMS else ()
        elif isinstance(item, tuple | frozenset):
            yield from item
        elif isinstance(item, Iterator) and not isinstance(type(item).__next__, FunctionType):
            self._watch(partial(_position, item), None)
        elif type(item).__module__ in ("builtins", "functools"):
            yield from (getattr(item, name, None) for name in _LINKS.split())
        if isinstance(item, FunctionType) and _is_users(item.__globals__.get("__name__")):
            scope = item.__globals__
            names = sorted(scope.keys() & _names(item.__code__))
            yield from self._watch_names(names, scope.get, scope.__setitem__)


def _is_users(module: str | None) -> bool:
    """Whether a module is the user's own. A library's variables belong to the whole process."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    path, package = vars(sys.modules[module]).get("__file__"), module.partition(".")[0]
    installed = not path or any(f"{kind}-packages" in str(path) for kind in ("site", "dist"))
    return not (installed or package in LIBRARIES or package in sys.stdlib_module_names)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(x) for x in code.co_consts if isinstance(x, CodeType)))


def _accessors(item: Any) -> tuple[Any, Any]:
    return lambda name: getattr(item, name, None), partial(setattr, item)


def _contents(container: Any) -> list[Any]:
    return list(chain(*dict.items(container)) if isinstance(container, dict) else container)


def _refill(container: Any, contents: list[Any]) -> None:
    container.clear()
    if isinstance(container, dict):
        for key, value in zip(contents[::2], contents[1::2], strict=True):
            container[key] = value
    else:
        (container.update if isinstance(container, set) else container.extend)(contents)


def _position(iterator: Any) -> list[Any]:
    """How far it has come. One that hides that, like `itertools.cycle`, always differs."""
    if isinstance(iterator, GeneratorType):
        return [frame.f_lasti, *frame.f_locals.values()] if (frame := iterator.gi_frame) else []
    return [left if (left := operator.length_hint(iterator, -1)) >= 0 else object()]


def _same(now: list[Any], was: list[Any]) -> bool:
    return len(now) == len(was) and all(
        a is b or (type(a) is type(b) and issubclass(type(a), _VALUES) and a == b)
        for a, b in zip(now, was, strict=True)
    )
