"""Names for the array types that the models pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Ints16 = NDArray[np.int16]
Ints32 = NDArray[np.int32]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]  # of str
