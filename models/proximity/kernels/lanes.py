"""Four problems at once: a row of a block, held in one SIMD register.

A solver's time goes to following edges, so four vectors cost about as much as one. numba does not
vectorise so short a row by itself. In a kernel, the functions here and + − * abs on their results
become vector instructions, which round as the Python that defines them does.

>>> block = new_block(2)
>>> store(block, 1, 2.0 * (load(block, 0) + splat(1.5)))
>>> block[1].tolist()
[3.0, 3.0, 3.0, 3.0]
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix

WIDTH = 4  # wider blocks leave the cache sooner, and are no quicker
_LONG_BLOCK = 1024  # rows; aligning fewer costs more than it saves

Lanes = Floats  # WIDTH numbers
Block = Matrix[Floats]  # WIDTH columns


def new_block(rows: int) -> Block:
    """Zeros. In a long block, no row straddles two cache lines."""
    if rows < _LONG_BLOCK:
        return np.zeros((rows, WIDTH))
    memory = np.zeros((rows + 1) * WIDTH)
    first = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[first : first + rows * WIDTH].reshape(rows, WIDTH)


def as_block(columns: Floats) -> Block:
    """A copy of up to WIDTH columns, filled up with zeros."""
    block = new_block(len(columns))
    block[:, : columns.shape[1]] = columns
    return block


def splat(value: float) -> Lanes:
    return np.full(WIDTH, value)


def load(block: Block, row: int) -> Lanes:
    return np.array(block[row])


def store(block: Block, row: int, lanes: Lanes) -> None:
    block[row] = lanes


def larger(left: Lanes, right: Lanes) -> Lanes:
    return np.where(left > right, left, right)


def exceeds(left: Lanes, right: Lanes) -> Lanes:
    """1 where it does, and 0 elsewhere."""
    return np.where(left > right, 1.0, 0.0)


def quotient(above: Lanes, below: Lanes) -> Lanes:
    """0 where there is nothing to divide by."""
    result: Lanes = np.divide(above, below, out=np.zeros_like(above), where=below != 0)
    return result


# What follows teaches numba the same, in LLVM's terms.


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, None)
_LANES, _FLOAT, _INT = _LanesType("Lanes"), types.float64, types.int64
_BLOCK = types.Array(_FLOAT, 2, "C")
_READ_BLOCK = _BLOCK.copy(readonly=True)

register_model(_LanesType)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _VECTOR))


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """`emit` gets LLVM's builder and the arguments. A block and its row come as one pointer."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if isinstance(kind := signature.args[0], types.Array):
            block, row, *rest = arguments
            arguments = [_row_pointer(context, builder, kind, block, row), *rest]
        return emit(builder, *arguments)

    infer_global(function)(type("Typing", (ConcreteTemplate,), {"cases": [signature]}))
    lower_builtin(function, *signature.args)(lower)


def _row_pointer(context: Any, builder: Any, kind: Any, block: Any, row: Any) -> Any:
    array, width = context.make_array(kind)(context, builder, block), row.type(WIDTH)
    if context.enable_boundscheck:
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        cgutils.do_boundscheck(context, builder, row, rows)
        cgutils.do_boundscheck(context, builder, row.type(WIDTH - 1), columns)
    first = builder.gep(array.data, [builder.mul(row, width)])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    lanes = _ZEROS
    for lane in range(WIDTH):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes


def _store(builder: Any, pointer: Any, lanes: Any) -> None:
    builder.store(lanes, pointer, align=8)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _exceeds(builder: Any, left: Any, right: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered(">", left, right), _VECTOR)


def _quotient(builder: Any, above: Any, below: Any) -> Any:
    is_zero = builder.fcmp_ordered("==", below, _ZEROS)
    return builder.select(is_zero, _ZEROS, builder.fdiv(above, below))


_BINARY = _LANES(_LANES, _LANES)
_define(splat, _LANES(_FLOAT), _splat)
_define(load, _LANES(_READ_BLOCK, _INT), lambda b, pointer: b.load(pointer, align=8))
_define(store, types.none(_BLOCK, _INT, _LANES), _store)
_define(larger, _BINARY, _larger)
_define(exceeds, _BINARY, _exceeds)
_define(quotient, _BINARY, _quotient)
_define(operator.add, _BINARY, ir.IRBuilder.fadd)
_define(operator.iadd, _BINARY, ir.IRBuilder.fadd)
_define(operator.sub, _BINARY, ir.IRBuilder.fsub)
_define(operator.mul, _BINARY, ir.IRBuilder.fmul)
_define(operator.mul, _LANES(_FLOAT, _LANES), lambda b, by, lanes: b.fmul(_splat(b, by), lanes))
_define(operator.getitem, _FLOAT(_LANES, _INT), ir.IRBuilder.extract_element)
_define(abs, _LANES(_LANES), lambda b, lanes: _larger(b, lanes, b.fsub(_ZEROS, lanes)))
