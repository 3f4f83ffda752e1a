"""Asking for memory before it is read, so that many cache misses overlap."""

from typing import Any

from numpy.typing import NDArray

from graphtide.models.compiling.kernels import before_compiling, subroutine


def prefetch(array: NDArray[Any], row: int) -> None:
    """A hint to the CPU. It changes nothing, and no row is out of bounds."""


@subroutine
def prefetch_row(table: NDArray[Any], row: int) -> None:
    """Of a matrix whose items are each no longer than a line of the cache."""
    items = table[row]
    for column in range(len(items) + 1):  # the last item may end in one more line
        prefetch(items, column)


@before_compiling
def _teach_numba() -> None:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import lower_builtin, type_callable

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], signature.args[1], types.intp)
        offset = builder.mul(row, builder.extract_value(array.strides, 0))
        flag, pointer = ir.IntType(32), cgutils.pointer_add(builder, array.data, offset)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        to_read, into_all_caches, as_data = flag(0), flag(3), flag(1)
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        builder.call(hint, [pointer, to_read, into_all_caches, as_data])

    type_callable(prefetch)(lambda _: lambda array, row: types.none)
    lower_builtin(prefetch, types.Array, types.Integer)(lower)
