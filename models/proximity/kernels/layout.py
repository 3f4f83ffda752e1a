"""Sorting edges into rows. `end` says which of a key's two slots is the row, the first being 0."""

from graphtide.models.arrays import Floats, Ints, Ints32
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.proximity.kernels.sums import Offsets, Rows, compensated

LONG = 255  # longer rows need not be in order


@subroutine
def _slot(key: int, end: int) -> int:
    return key >> 32 * (1 - end) & 0xFFFF_FFFF


@kernel
def count_entries(keys: Ints, weights: Floats, end: int, counts: Written[Ints32]) -> None:
    for at in range(len(keys)):
        if weights[at]:
            counts[_slot(keys[at], end)] += 1


@kernel
def weigh_edges(
    keys: Ints, weights: Floats, end: int, totals: Written[Floats], excess: Written[Floats]
) -> None:
    for at in range(len(keys)):
        if weights[at]:
            slot = _slot(keys[at], end)
            totals[slot], excess[slot] = compensated(totals[slot], excess[slot], weights[at])


@kernel
def order_rows(
    counts: Ints32,
    shorter: Written[Offsets],
    slots: Written[Ints32],
    places: Written[Ints32],
    bounds: Written[Offsets],
) -> None:
    """A counting sort, after which `shorter[n]` rows have at most n entries."""
    for count in counts:
        shorter[min(count, LONG) + 1] += 1
    for length in range(LONG):
        shorter[length + 1] += shorter[length]
    for slot in range(len(counts)):
        length = min(counts[slot], LONG)
        place = places[slot] = shorter[length]
        slots[place], bounds[place + 1], shorter[length] = slot, counts[slot], place + 1
    for place in range(len(counts)):
        bounds[place + 1] += bounds[place]


@kernel
def fill_rows(keys: Ints, weights: Floats, end: int, places: Ints32, rows: Rows) -> None:
    for edge in range(len(keys)):
        if weights[edge]:
            row = places[_slot(keys[edge], end)]
            at = rows.ends[row]
            rows.columns[at], rows.weights[at] = _slot(keys[edge], 1 - end), weights[edge]
            rows.ends[row] = at + 1
