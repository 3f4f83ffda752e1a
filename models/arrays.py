"""Names for the array types that the models pass around, and a division that they share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Ints16 = NDArray[np.int16]
Ints32 = NDArray[np.int32]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]  # of str


def ratio(numerators: Floats | float, denominators: Floats) -> Floats:
    """Zero where the denominator is, as at a dead end."""
    quotients = np.zeros(np.broadcast_shapes(np.shape(numerators), denominators.shape))
    np.divide(numerators, denominators, out=quotients, where=denominators > 0)
    return quotients
