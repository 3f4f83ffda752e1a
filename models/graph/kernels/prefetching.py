"""Asking for memory before it is read, so that many cache misses overlap."""

from typing import Any

from graphtide.models.arrays import Ints
from graphtide.models.compiling import before_compiling


def prefetch(array: Ints, place: int) -> None:
    """A hint to the CPU. It changes nothing, and no place is out of bounds."""


@before_compiling
def _teach_numba() -> None:
    from llvmlite import ir
    from numba import types
    from numba.core.typing.templates import ConcreteTemplate, infer_global
    from numba.extending import lower_builtin

    signature = types.none(types.Array(types.int64, 1, "C", readonly=True), types.int64)

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        array, place = arguments
        first = context.make_array(signature.args[0])(context, builder, array).data
        flag, pointer = ir.IntType(32), builder.gep(first, [place])
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(hint, [pointer, flag(0), flag(3), flag(1)])  # to read, into all caches, data

    infer_global(prefetch)(type("Typing", (ConcreteTemplate,), {"cases": [signature]}))
    lower_builtin(prefetch, *signature.args)(lower)
