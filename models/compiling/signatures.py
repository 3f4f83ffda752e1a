"""A kernel's annotations as numba types. With one signature each, all can be compiled ahead.

An argument is an `int`, a `float`, a `bool`, an array, or a tuple or NamedTuple of those. An array
is contiguous, has one dimension unless it is a `Matrix`, and is read-only unless it is `Written`.
An array of records is `Annotated` with its dtype.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

_Array = TypeVar("_Array")

Written = Annotated[_Array, "written"]
Matrix = Annotated[_Array, "matrix"]


def argument_types(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = get_type_hints(function, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any, is_field: bool = False) -> Any:
    from numba import from_dtype, types

    if hint in (int, float, bool):
        return {int: types.int64, float: types.float64, bool: types.boolean}[hint]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(item, True) for item in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(field, True) for field in fields], hint)
    array, *marks = get_args(hint) if get_origin(hint) is Annotated else [hint]
    if get_origin(array) not in (np.ndarray, get_origin(np.typing.NDArray[Any])):
        raise TypeError(f"a kernel cannot take a {hint}")
    item = get_args(array)[-1]
    records = [mark for mark in marks if isinstance(mark, np.dtype)]
    dtype = records[0] if records else np.dtype(get_args(item)[0] if get_origin(item) else item)
    # numba does not convert within a tuple, so arrays there must be writable.
    readonly = not is_field and "written" not in marks
    return types.Array(from_dtype(dtype), 2 if "matrix" in marks else 1, "C", readonly=readonly)
