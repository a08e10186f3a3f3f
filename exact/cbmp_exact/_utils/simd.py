"""Eight float64 lanes as one numba value, and array access with no index arithmetic.

The inner loops here are too short for automatic vectorisation to pay. LLVM maps these vectors onto
whatever registers the processor has. Arrays must be contiguous, and indices are flat.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from cbmp_gym._utils import Floats, helper, keep_rolled

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    padded = np.zeros(size + LANES)
    skip = -(padded.ctypes.data // 8) % LANES
    return padded[skip : skip + size]


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(definition)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _vector_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())


def _call(builder: Any, name: str, returns: Any, arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments, **flags)


@_operation
def at(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, types.intp), generate


@_operation
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + LANES]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), generate


@_operation
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """array.flat[index : index + LANES] = lanes"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _vector_address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=8)

    return types.none(array, types.intp, _LANES), generate


@_operation
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(blank, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float64), generate


@_operation
def add(_: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda c, builder, s, arguments: builder.fadd(*arguments)


@_operation
def subtract(_: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda c, builder, s, arguments: builder.fsub(*arguments)


@_operation
def times(_: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda c, builder, s, arguments: builder.fmul(*arguments)


@_operation
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd", _VECTOR, arguments)

    return _LANES(_LANES, _LANES, _LANES), generate


@_operation
def total(_: Any, lanes: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [ir.DoubleType()(0.0), arguments[0]]
        return _call(builder, "vector.reduce.fadd", ir.DoubleType(), terms, fastmath=("reassoc",))

    return types.float64(_LANES), generate


@_operation
def lesser(_: Any, left: Any, right: Any) -> Any:
    """In each lane, left if left < right, and else right."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return _LANES(_LANES, _LANES), generate


@_operation
def lowest(_: Any, lanes: Any) -> Any:
    """The least of the lanes, of which none may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fmin", ir.DoubleType(), arguments, fastmath=("nnan",))

    return types.float64(_LANES), generate


@_operation
def any_below(_: Any, left: Any, right: Any) -> Any:
    """Whether left < right in some lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, ir.IntType(LANES)(0))

    return types.boolean(_LANES, _LANES), generate


@helper
def dot(left: Floats, left_start: int, right: Floats, right_start: int, count: int) -> float:
    """The dot product of two runs of `count` numbers."""
    even = odd = splat(0.0)
    whole = count - count % (2 * LANES)
    for i in range(0, whole, 2 * LANES):
        keep_rolled()
        even = fma(load(left, left_start + i), load(right, right_start + i), even)
        odd = fma(load(left, left_start + i + LANES), load(right, right_start + i + LANES), odd)
    result = total(add(even, odd))
    for i in range(whole, count):
        keep_rolled()
        result += at(left, left_start + i) * at(right, right_start + i)
    return result


@helper
def add_scaled(
    target: Floats, target_start: int, source: Floats, source_start: int, count: int, scale: float
) -> None:
    """Add `scale` times a run of `count` numbers to another."""
    whole = count - count % LANES
    for i in range(0, whole, LANES):
        updated = fma(splat(scale), load(source, source_start + i), load(target, target_start + i))
        store(target, target_start + i, updated)
    for i in range(whole, count):
        keep_rolled()
        target[target_start + i] += scale * at(source, source_start + i)
