"""What kernels tell the compiler beyond Python, through numba's interface for extensions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class _Borrowed(types.Array):  # type: ignore[misc]
    """An array that a kernel's caller keeps alive, so that no references to it are counted."""

    def __init__(self, array: Any) -> None:
        shape = array.dtype, array.ndim, array.layout
        super().__init__(*shape, not array.mutable, f"borrowed {array}", array.aligned)

    def copy(self, *changes: Any, **named: Any) -> Any:
        """The type of a view, or of a new array if numba asks for one that is writable."""
        derived = super().copy(*changes, **named)
        return derived if "readonly" in named else _Borrowed(derived)


@register_model(_Borrowed)
class _Uncounted(models.ArrayModel):  # type: ignore[misc]
    def traverse(self, builder: Any) -> list[Any]:
        return []


def _as_borrowed(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_as_borrowed(member) for member in kind]
        return types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    return _Borrowed(kind) if isinstance(kind, types.Array) else kind


def _borrow(typing_context: Any, values: Any) -> Any:
    """The same tuple, with every array in it borrowed."""
    return _as_borrowed(values)(values), lambda context, builder, signature, given: given[0]


def _assume_disjoint(typing_context: Any) -> Any:
    """Promise that no two arrays among the enclosing function's arguments overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")

    return types.none(), generate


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

    return types.none(), generate


borrow: Callable[[Any], Any] = intrinsic(_borrow)
assume_disjoint: Callable[[], None] = intrinsic(_assume_disjoint)
local_copy: Callable[[Any], Any] = intrinsic(_local_copy)
keep_rolled: Callable[[], None] = intrinsic(_keep_rolled)
