"""Looking up integer keys in a hash index, or first in a sorted run."""

from graphtide.models.arrays import Ints
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.graph.kernels.hashing import entry_of, mixed, place_of_key, row_of, tag_of


@subroutine
def _row_in_run(own: Ints, starts: Ints, key: int) -> int:
    """`starts` holds the first row of each source, which is the upper half of a key."""
    source = key >> 32
    if not 0 <= source < len(starts) - 1:
        return -1
    low, high = starts[source], starts[source + 1]
    while low < high:
        middle = (low + high) >> 1
        if own[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < starts[source + 1] and own[low] == key else -1


@kernel
def find_keys(
    index: Ints, own: Ints, starts: Ints, seed: int, keys: Ints, rows: Written[Ints]
) -> int:
    """The row of each key, or -1. Returns how many have none."""
    missing = 0
    for at, key in enumerate(keys):
        row = _row_in_run(own, starts, key)
        if row < 0:
            row = row_of(index[place_of_key(index, own, key, tag_of(mixed(seed, key)))])
        rows[at] = row
        missing += row < 0
    return missing


@kernel
def append_keys(
    index: Written[Ints], own: Written[Ints], size: int, seed: int, keys: Ints, rows: Written[Ints]
) -> int:
    """Give a row, from `size` on, to each key that has none. Returns the new size."""
    for at, key in enumerate(keys):
        if rows[at] < 0:
            tag = tag_of(mixed(seed, key))
            place = place_of_key(index, own, key, tag)
            if not index[place]:
                index[place], own[size] = entry_of(tag, size), key
                size += 1
            rows[at] = row_of(index[place])
    return size
