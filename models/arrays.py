"""Names for the array types that the models pass around, and two helpers that they share."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Ints16 = NDArray[np.int16]
Ints32 = NDArray[np.int32]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]  # of str


@cache
def constant(
    shape: int | tuple[int, int], value: float = 0.0, dtype: type[np.generic] = np.float64
) -> NDArray[Any]:
    """One array for all graphs, so that a tiny graph is cheap. Replace it to change it.

    >>> constant(2, 1.5), constant(2, 1.5) is constant(2, 1.5), constant(2).flags.writeable
    (array([1.5, 1.5]), True, False)
    """
    array = np.full(shape, value, dtype)
    array.flags.writeable = not array.size  # or even an assignment to no rows would fail
    return array


def ratio(numerators: Floats | float, denominators: Floats) -> Floats:
    """Zero where the denominator is, as at a dead end."""
    quotients = np.zeros(np.broadcast_shapes(np.shape(numerators), denominators.shape))
    np.divide(numerators, denominators, out=quotients, where=denominators > 0)
    return quotients
