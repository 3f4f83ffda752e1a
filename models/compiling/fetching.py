"""Asking for memory before a kernel needs it, where a large table is visited in no order."""

from typing import Any

from numpy.typing import NDArray

from graphtide.models.compiling.kernels import before_compiling

AHEAD = 8  # turns of a loop, which last about as long as one fetch from memory


def prefetch(array: NDArray[Any], row: int) -> None:
    """Starts to bring a row into the processor's cache. Any number is safe, and nothing changes."""


@before_compiling
def _teach_numba() -> None:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import lower_builtin, type_callable

    @type_callable(prefetch)  # type: ignore[untyped-decorator]
    def _typing(_: Any) -> Any:
        return lambda array, row: types.none

    @lower_builtin(prefetch, types.Array, types.int64)  # type: ignore[untyped-decorator]
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, flag = signature.args[0], ir.IntType(32)
        array = context.make_array(kind)(context, builder, arguments[0])
        stride = builder.extract_value(array.strides, 0)
        start = builder.mul(arguments[1], stride)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        fetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        # A row of a table may lie in three cache lines.
        inner = [builder.lshr(stride, stride.type(1)), builder.sub(stride, stride.type(1))]
        for offset in [start, *(builder.add(start, by) for by in inner if kind.ndim > 1)]:
            address = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
            builder.call(fetch, [address, flag(0), flag(3), flag(1)])  # to read, to keep, data
        return context.get_dummy_value()
