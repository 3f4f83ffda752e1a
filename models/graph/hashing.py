"""What the hash indexes of ids and pairs share."""

import secrets

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.graph.kernels.hashing import move_entries

# Nobody can choose ids that collide. No result depends on the order within an index.
SEED = secrets.randbits(63)
_FULLEST = 0.7


def new_index(rows: int = 0) -> Ints:
    return np.zeros(int(rows / _FULLEST) + 4, np.int64)


def capacity(index: Ints) -> int:
    return int(len(index) * _FULLEST)


def with_room(index: Ints, rows: int) -> Ints:
    """`index` if it can take so many rows, or else a larger one with the same entries."""
    if rows <= capacity(index):
        return index
    larger = new_index(max(rows, 2 * capacity(index)))
    move_entries(index, larger)
    return larger
