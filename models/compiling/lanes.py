"""Four numbers in one SIMD register: a solver's four problems, or a baseline's four spans.

They cost about as much as one, but numba does not vectorise so short a row by itself. In a kernel,
the functions here and + − * / abs on their results become vector instructions, which round as the
Python that defines them does.

>>> block = new_block(2)
>>> store(block, 1, 2.0 * (load(block, 0) + splat(1.5)))
>>> block[1].tolist()
[3.0, 3.0, 3.0, 3.0]
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Floats
from graphtide.models.compiling.kernels import before_compiling, subroutine
from graphtide.models.compiling.signatures import Matrix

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


def of_four(first: float, second: float, third: float, fourth: float) -> Lanes:
    return np.array([first, second, third, fourth], np.float64)


def read(values: NDArray[np.floating[Any]]) -> Lanes:
    """Of four floats, single or double."""
    return values.astype(np.float64)


def write(values: NDArray[np.floating[Any]], lanes: Lanes) -> None:
    values[:] = lanes


def load(block: Block, row: int) -> Lanes:
    return np.array(block[row])


def store(block: Block, row: int, lanes: Lanes) -> None:
    block[row] = lanes


def larger(left: Lanes, right: Lanes) -> Lanes:
    return np.where(left > right, left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    return np.where(left < right, left, right)


@subroutine
def largest(lanes: Lanes) -> float:
    most: float = max(max(lanes[0], lanes[1]), max(lanes[2], lanes[3]))
    return most


def only(lanes: Lanes, where: Lanes) -> Lanes:
    """0 in the lanes in which `where` is 0."""
    return np.where(where != 0, lanes, 0.0)


def exceeds(left: Lanes, right: Lanes) -> Lanes:
    """1 where it does, and 0 elsewhere."""
    return np.where(left > right, 1.0, 0.0)


def quotient(above: Lanes, below: Lanes) -> Lanes:
    """0 where there is nothing to divide by. BiCGSTAB's divisors have either sign."""
    result: Lanes = np.divide(above, below, out=np.zeros_like(above), where=below != 0)
    return result


@before_compiling
def _teach_numba() -> None:
    """The same, in LLVM's terms. It stays in this file so that the cache sees it change."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.core.typing.templates import ConcreteTemplate, infer_global
    from numba.extending import lower_builtin, models, register_model, type_callable

    class _LanesType(types.Type):  # type: ignore[misc]
        pass

    vector = ir.VectorType(ir.DoubleType(), WIDTH)
    zeros = ir.Constant(vector, None)
    of_lanes, real, integer = _LanesType("Lanes"), types.float64, types.int64
    of_block = types.Array(real, 2, "C")
    of_read_block = of_block.copy(readonly=True)

    register_model(_LanesType)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, vector))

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
        return builder.bitcast(first, vector.as_pointer())

    def _own_pointer(context: Any, builder: Any, kind: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder, values)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, array.nitems.type(WIDTH - 1), array.nitems)
        own = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
        return builder.bitcast(array.data, own.as_pointer())

    def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _own_pointer(context, builder, signature.args[0], arguments[0])
        return builder.fpext(builder.load(pointer, align=1), vector)

    def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _own_pointer(context, builder, signature.args[0], arguments[0])
        builder.store(builder.fptrunc(arguments[1], pointer.type.pointee), pointer, align=1)

    def _of_four(builder: Any, *values: Any) -> Any:
        lanes = zeros
        for lane, value in enumerate(values):
            lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
        return lanes

    def _splat(builder: Any, value: Any) -> Any:
        return _of_four(builder, *[value] * WIDTH)

    def _store(builder: Any, pointer: Any, lanes: Any) -> None:
        builder.store(lanes, pointer, align=8)

    def _larger(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    def _smaller(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), left, right)

    def _only(builder: Any, lanes: Any, where: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", where, zeros), zeros, lanes)

    def _exceeds(builder: Any, left: Any, right: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">", left, right), vector)

    def _quotient(builder: Any, above: Any, below: Any) -> Any:
        return _only(builder, builder.fdiv(above, below), below)

    # A field of a record has a type of its own, so these take any array.
    type_callable(read)(lambda _: lambda values: of_lanes)
    type_callable(write)(lambda _: lambda values, lanes: types.none)
    lower_builtin(read, types.Array)(_read)
    lower_builtin(write, types.Array, of_lanes)(_write)

    binary = of_lanes(of_lanes, of_lanes)
    _define(splat, of_lanes(real), _splat)
    _define(of_four, of_lanes(real, real, real, real), _of_four)
    _define(load, of_lanes(of_read_block, integer), lambda b, pointer: b.load(pointer, align=8))
    _define(store, types.none(of_block, integer, of_lanes), _store)
    _define(larger, binary, _larger)
    _define(smaller, binary, _smaller)
    _define(only, binary, _only)
    _define(exceeds, binary, _exceeds)
    _define(quotient, binary, _quotient)
    _define(operator.add, binary, ir.IRBuilder.fadd)
    _define(operator.iadd, binary, ir.IRBuilder.fadd)
    _define(operator.sub, binary, ir.IRBuilder.fsub)
    _define(operator.mul, binary, ir.IRBuilder.fmul)
    _define(operator.truediv, binary, ir.IRBuilder.fdiv)
    _define(
        operator.mul, of_lanes(real, of_lanes), lambda b, by, lanes: b.fmul(_splat(b, by), lanes)
    )
    _define(operator.getitem, real(of_lanes, integer), ir.IRBuilder.extract_element)
    _define(abs, of_lanes(of_lanes), lambda b, lanes: _larger(b, lanes, b.fsub(zeros, lanes)))
