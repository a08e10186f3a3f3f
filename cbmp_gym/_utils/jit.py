"""How every kernel is compiled.

Kernels are serial and release the GIL: numba's own thread pool is not safe across a fork, so
callers that want threads start Python ones. Kernels check no bounds, so Python validates first.
"""

import functools
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.options import DefaultOptions
from numba.extending import intrinsic, overload

from .arrays import Array
from .compilers import Helper, HelperCompiler, Kernel, KernelCompiler, VectorisingCompiler
from .errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Structure = tuple[int, ...] | None
# With fewer rows, calling a kernel takes longer than its loops do.
MANY_ROWS = 256
# Vectors would gather or scatter wider rows, one entry at a time.
WIDEST_TO_VECTORISE = 8
# Counting references to the arrays of each inlined call would take longer than the call.
UNCOUNTED: dict[str, Any] = {"_nrt": False} if hasattr(DefaultOptions, "_nrt") else {}
_HELPER_OPTIONS = {"error_model": "numpy", "forceinline": True, **UNCOUNTED}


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
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options.setdefault("pipeline_class", KernelCompiler)
    return cast(Function, Kernel(function, **options))


def kernel_using(*modules: str, **options: Any) -> Callable[[Function], Function]:
    """Like `kernel`, for one that compiles in helpers or constants from other modules.

    Name a module of the kernel's own folder by its file, and any other in full.
    """

    def compile_kernel(function: Function) -> Function:
        folder = function.__module__.rpartition(".")[0]
        names = [name if "." in name else f"{folder}.{name}" for name in modules]
        vars(function)["watched"] = names  # A test finds any module that is missing here.
        sources = (Path(sys.modules[name].__file__ or "") for name in names)
        checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources if path.is_file()))
        # numba watches only the kernel's own file, but it files its cache under this name.
        function.__qualname__ += f"_{checksum:08x}"
        return kernel(function, **options)

    return compile_kernel


def row_kernel(*inlined_from: str) -> Callable[[Function], Function]:
    """Like `kernel_using`, for a loop that allocates nothing."""
    return kernel_using(*inlined_from, **UNCOUNTED)


def worth_specialising(batch: int, units: int) -> bool:
    """The loops over many units run well as they are."""
    return batch >= MANY_ROWS and units <= 16


def specialised(function: Function, known: Structure, *modules: str) -> Function:
    """A `row_kernel` that is compiled apart for the `known` flags and widths, which it closes over.

    With them the compiler drops the other branches, and unrolls the loops over units. Its arrays
    must not overlap.
    """
    function.__qualname__ = "_".join([function.__name__, *map(str, known or ())])
    pipeline = VectorisingCompiler if known else KernelCompiler
    return kernel_using(*modules, pipeline_class=pipeline, **UNCOUNTED)(function)


def record(**fields: float) -> Array:
    """Named ints and floats as an array of one record, which a kernel takes cheaply."""
    layout = [(name, "f8" if isinstance(value, float) else "i8") for name, value in fields.items()]
    return np.array([tuple(fields.values())], dtype=_record_type(tuple(layout)))


# numba knows a record type by identity, and would keep every equal one for ever.
@functools.cache
def _record_type(layout: tuple[tuple[str, str], ...]) -> np.dtype[Any]:
    return np.dtype(list(layout), align=True)


def helper(function: Function) -> Function:
    """Compile a part of a kernel into its callers. It may allocate nothing."""
    return cast(Function, Helper(function, **_HELPER_OPTIONS))


def unless_none(function: Function) -> Function:
    """A helper for a part that only some callers have, which is its first argument.

    Where that is None the helper is never compiled, and a call just gives its last argument.
    """
    compiled = helper(function)

    def choose(*arguments):  # type: ignore[no-untyped-def]  # numba compares the signatures.
        if isinstance(arguments[0], numba.types.NoneType):
            return lambda *arguments: arguments[-1]
        return lambda *arguments: compiled(*arguments)

    overload(function, jit_options=_HELPER_OPTIONS | {"pipeline_class": HelperCompiler})(choose)
    return function


def _local_copy(typing_context: Any, original: Any) -> Any:
    """In a kernel, a copy of a record that no array can overlap, so it may live in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(original))
        copy.align = 8
        cgutils.raw_memcpy(builder, copy, arguments[0], cgutils.intp_t(original.size), 1)
        return copy

    return original(original), generate


def _keep_rolled(typing_context: Any) -> Any:
    """Stop LLVM from unrolling or vectorising the enclosing loop, where that slows it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))

    return numba.types.none(), generate


local_copy: Callable[[Any], Any] = intrinsic(_local_copy)
keep_rolled: Callable[[], None] = intrinsic(_keep_rolled)
