"""Arrays that grow at an amortised constant cost."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Item = TypeVar("_Item", bound=np.generic)


def grown(array: NDArray[_Item], length: int) -> NDArray[_Item]:
    """`array` if it has `length` rows already, or else a longer copy that ends in zeros."""
    if len(array) >= length:
        return array
    rows = max(length, len(array) + len(array) // 8 + min(len(array), 64))
    longer = np.zeros((rows, *array.shape[1:]), dtype=array.dtype)
    longer[: len(array)] = array
    return longer
