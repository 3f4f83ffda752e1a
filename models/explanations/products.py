"""Products by a graph's symmetric weights, each in one pass over edges that are stored once.

Columns are made unsigned, so that none is tested for counting from the end.
"""

import numpy as np

from graphtide.models.arrays import Floats, Ints32
from graphtide.models.compiling import Written, kernel
from graphtide.models.proximity.kernels.sums import Rows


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
def add_both_ways(rows: Rows, nodes: Ints32, values: Floats, image: Written[Floats]) -> None:
    """Add (M + M′) `values`, where each row of M belongs to one of the `nodes`."""
    for row in range(len(nodes)):
        total, own = 0.0, values[nodes[row]]
        for at in range(rows.starts[row], rows.ends[row]):
            column = np.uint32(rows.columns[at])
            total += rows.weights[at] * values[column]
            image[column] += rows.weights[at] * own
        image[nodes[row]] += total
