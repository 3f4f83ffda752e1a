"""An open-addressed index with linear probing, for rows that are stored elsewhere.

An entry holds 31 bits of its key's hash, the tag, above its row plus one; 0 is empty. The tag
decides where the entry belongs, so entries can be moved without a look at their keys.
"""

import secrets

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.compiling import Written, kernel, subroutine

# Nobody can choose ids that collide. No result depends on the order within an index.
SEED = secrets.randbits(63)
_FULLEST = 0.7
_ROW_BITS = 0xFFFF_FFFF
_ODD = np.uint64(0x9E37_79B9_7F4A_7C15)  # 2⁶⁴ over the golden ratio
_HALF = np.uint64(32)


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


@subroutine
def mixed(state: int, word: int) -> int:
    bits = np.uint64(state ^ word) * _ODD
    bits = (bits ^ bits >> _HALF) * _ODD
    return np.int64(bits ^ bits >> _HALF)  # type: ignore[return-value]


@subroutine
def tag_of(state: int) -> int:
    return state & 0x7FFF_FFFF


@subroutine
def entry_of(tag: int, row: int) -> int:
    return tag << 32 | row + 1


@subroutine
def row_of(entry: int) -> int:
    """-1 for an empty entry."""
    return (entry & _ROW_BITS) - 1


@subroutine
def home(tag: int, places: int) -> int:
    return tag * places >> 31


@subroutine
def following(place: int, places: int) -> int:
    return place + 1 if place + 1 < places else 0


@subroutine
def place_of_key(index: Ints, keys: Ints, key: int, tag: int) -> int:
    """Where the entry of an integer key is, or else the empty place where it would go."""
    place = home(tag, len(index))
    while index[place] and (index[place] >> 32 != tag or keys[row_of(index[place])] != key):
        place = following(place, len(index))
    return place


@subroutine
def vacate(index: Ints, place: int) -> None:
    """Later entries move up, so that none is cut off from its home by the gap."""
    gap, places = place, len(index)
    place = following(place, places)
    while index[place]:
        if (place - home(index[place] >> 32, places)) % places >= (place - gap) % places:
            index[gap], gap = index[place], place
        place = following(place, places)
    index[gap] = 0


@kernel
def move_entries(index: Ints, larger: Written[Ints]) -> None:
    for entry in index:
        if entry:
            place = home(entry >> 32, len(larger))
            while larger[place]:
                place = following(place, len(larger))
            larger[place] = entry
