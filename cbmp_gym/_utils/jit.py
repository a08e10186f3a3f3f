"""How every kernel is compiled.

Kernels are serial and release the GIL: numba's own thread pool is not safe across a fork, so
callers that want threads start Python ones. Kernels check no bounds, so Python validates first.
"""

import dis
import functools
import inspect
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from . import intrinsics
from .arrays import Array
from .errors import InputError, notify_once

Function = TypeVar("Function", bound=Callable[..., Any])
Structure = tuple[int, ...] | None
# With fewer rows, calling a kernel takes longer than its loops do.
MANY_ROWS = 256
# Vectors would gather or scatter wider rows, one entry at a time.
WIDEST_TO_VECTORISE = 8
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if hasattr(getattr(started.data["dispatcher"], "py_func", None), "watched"):
            notify_once("cbmp-gym is compiling. This takes some seconds, and later runs reuse it.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "numba's compiler is turned off, and cbmp-gym cannot run without it. Unset the "
            "environment variable NUMBA_DISABLE_JIT, or set it to 0, and start Python again."
        )


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the result on disk where some folder is writable."""
    if numba.config.DISABLE_JIT:
        # Kernels are not valid as plain Python. Whatever calls none of them still works.
        return cast(Function, lambda *_, **__: require_compiler())
    vars(function).setdefault("watched", [])
    options |= _OPTIONS | {"nogil": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable.
        compiled = numba.njit(**options)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError as error:
            return _without_the_cache(compiled, arguments, error)

    overload(call, jit_options=options, strict=False)(lambda *_: function)  # For other kernels.
    return cast(Function, call)


def _without_the_cache(compiled: Any, arguments: tuple[Any, ...], error: OSError) -> Any:
    """Call a kernel again. If only writing it failed, it is in memory by now."""
    trouble = (
        f"Cannot keep compiled code on disk: {error.strerror or error}. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space."
    )
    # numba writes its index first, which may now name a file of an older source's code.
    for index in Path(compiled.stats.cache_path).glob(f"*.{compiled.__name__}*.nbi"):
        with suppress(OSError):
            index.unlink()
    try:
        result = compiled(*arguments)
    except OSError:
        raise InputError(trouble) from error
    notify_once(trouble)
    return result


def kernel_using(*modules: str, **options: Any) -> Callable[[Function], Function]:
    """Like `kernel`, for one that compiles in helpers or constants from other modules.

    Name a module of the kernel's own folder by its file, and any other in full.
    """

    def compile_kernel(function: Function) -> Function:
        folder = function.__module__.rpartition(".")[0]
        names = [name if "." in name else f"{folder}.{name}" for name in modules]
        vars(function)["watched"] = names  # A test finds any module that is missing here.
        files = [sys.modules[name].__file__ or "" for name in names]
        sources = map(Path, [*files, __file__, intrinsics.__file__])
        checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources if path.is_file()))
        # numba watches only the kernel's own file, but it files its cache under this name.
        function.__qualname__ += f"_{checksum:08x}"
        return kernel(function, **options)

    return compile_kernel


def row_kernel(*modules: str, disjoint: bool = False) -> Callable[[Function], Function]:
    """Like `kernel_using`, for a loop that neither makes nor returns an array.

    It borrows its arrays: counting the references of each inlined call would take longer than the
    call. `disjoint` promises that they never overlap.
    """

    def compile_kernel(function: Function) -> Function:
        # Written out: numba is slow to pass *arguments, and would never find a closure cached.
        names = "".join(f"{name}, " for name in inspect.signature(function).parameters)
        promise = "assume_disjoint(); " * disjoint
        source = f"def entry({names}): {promise}return body(*borrow(({names})))"
        scope: dict[str, Any] = {"__name__": function.__module__, "body": helper(function)}
        scope |= {"borrow": intrinsics.borrow, "assume_disjoint": intrinsics.assume_disjoint}
        exec(compile(source, function.__code__.co_filename, "exec"), scope)
        return cast(Function, kernel_using(*modules)(functools.wraps(function)(scope["entry"])))

    return compile_kernel


def worth_specialising(batch: int, units: int) -> bool:
    """The loops over many units run well as they are."""
    return batch >= MANY_ROWS and units <= 16


def specialised(function: Function, known: Structure, *modules: str) -> Function:
    """A `row_kernel` that is compiled apart for the `known` flags and widths, which it closes over.

    With them the compiler drops the other branches, and unrolls the loops over units. Its arrays
    must not overlap.
    """
    function.__qualname__ = "_".join([function.__name__, *map(str, known or ())])
    if known:
        return row_kernel(*modules, disjoint=True)(_with_loops_inlined(function))
    return row_kernel(*modules)(function)


def _with_loops_inlined(function: Function) -> Function:
    """A copy that takes in its helpers' loops as source, which is slow to compile.

    Compiled alone, a loop over units is unrolled for any number of them, and then keeps the loop
    over rows from vectorising.
    """
    scope = function.__globals__.copy()
    for name in function.__code__.co_names:
        part: Any = scope.get(name)
        if hasattr(part, "is_helper") and "FOR_ITER" in dis.Bytecode(part).dis():
            scope[name] = numba.njit(inline="always")(_with_loops_inlined(part))
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = function.__qualname__
    return cast(Function, copy)


def record(**fields: float) -> Array:
    """Named ints and floats as an array of one record, which a kernel takes cheaply."""
    layout = [(name, "f8" if isinstance(value, float) else "i8") for name, value in fields.items()]
    return np.array([tuple(fields.values())], dtype=_record_type(tuple(layout)))


# numba knows a record type by identity, and would keep every equal one for ever.
@functools.cache
def _record_type(layout: tuple[tuple[str, str], ...]) -> np.dtype[Any]:
    return np.dtype(list(layout), align=True)


def helper(function: Function) -> Function:
    """Compile a part of a kernel into its callers."""
    vars(function)["is_helper"] = True
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def unless_none(function: Function) -> Function:
    """A helper for a part that only some callers have, which is its first argument.

    Where that is None the helper is never compiled, and a call just gives its last argument.
    """

    def choose(*kinds: Any) -> Any:
        absent = isinstance(kinds[0], numba.types.NoneType)
        return (lambda *arguments: arguments[-1]) if absent else function

    overload(function, jit_options=_OPTIONS | {"forceinline": True}, strict=False)(choose)
    return function
