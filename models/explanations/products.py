"""Products by a graph's symmetric weights, each in one pass over edges that are stored once.

Columns are made unsigned, so that none is tested for counting from the end.
"""

import numpy as np

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Written, kernel
from graphtide.models.compiling.prefetching import prefetch
from graphtide.models.proximity.solvers.sums import Rows

_AHEAD = 32  # edges between asking for a target's entries and reading them


@kernel
def add_two_hops(rows: Rows, values: Floats, image: Written[Floats]) -> None:
    """Add M′M `values`."""
    for row in range(len(rows.starts)):
        total = 0.0
        for at in range(rows.starts[row], rows.ends[row]):
            total += rows.weights[at] * values[np.uint32(rows.columns[at])]
        for at in range(rows.starts[row], rows.ends[row]):
            image[np.uint32(rows.columns[at])] += rows.weights[at] * total


@kernel
def add_both_ways(
    keys: Ints, weights: Floats, scale: float, loop_share: float, values: Floats,
    image: Written[Floats],
) -> None:  # fmt: skip
    """Add `scale` (M + M′) `values`. A self-loop counts for its share in each direction."""
    for at, key in enumerate(keys):
        ahead = keys[np.uint64(min(at + _AHEAD, len(keys) - 1))] & 0xFFFF_FFFF
        prefetch(values, ahead)
        prefetch(image, ahead)
        source, target = np.uint32(key >> 32), np.uint32(key & 0xFFFF_FFFF)
        weight = weights[at] * scale * (loop_share if source == target else 1.0)
        image[source] += weight * values[target]
        image[target] += weight * values[source]
