"""How the graph now differs from the one that a core matrix stands for."""

from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints


class Changes(NamedTuple):
    """An entry for each pair that was touched, with what now holds for it and for its ends."""

    rows: Ints
    columns: Ints
    weights: Floats  # 0 if the edge is gone
    occupied: Bools  # whether the column has any edge
    fixed: tuple[Floats, Floats] | None  # the row's and the column's degree, unless they are live


def sorted_set(values: Ints) -> Ints:
    """Each value once, in ascending order."""
    values = np.sort(values)  # several times faster than np.unique, which hashes
    first = np.ones(len(values), dtype=np.bool_)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return values[first]
