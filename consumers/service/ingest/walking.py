"""The log's walk over a batch, compiled. The log cannot do that, since the client uses it too."""

from array import array

import numpy as np
from numpy.typing import NDArray

from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.stream.log.walk import varint, walk

subroutine(varint)
subroutine(walk)


def compiled_walk(data: bytes, table: "array[int]", after: int, highest: int) -> tuple[int, int]:
    return _walk(np.frombuffer(data, np.uint8), np.frombuffer(table, np.int64), after, highest)


@kernel
def _walk(
    data: NDArray[np.uint8], table: Written[NDArray[np.int64]], after: int, highest: int
) -> tuple[int, int]:
    return walk(data, table, after, highest)  # type: ignore[arg-type]
