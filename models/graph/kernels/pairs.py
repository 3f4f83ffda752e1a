"""Merging the table of pairs, and counting each node's edges."""

from graphtide.models.arrays import Floats, Ints, Ints32
from graphtide.models.compiling import Written, kernel

_EASY_MOVES = 8  # for each row


@kernel
def append_unindexed(own: Written[Ints], size: int, keys: Ints, rows: Written[Ints]) -> int:
    """Give a row, from `size` on, to each of these distinct keys without one. Returns the size."""
    for at, key in enumerate(keys):
        if rows[at] < 0:
            own[size], rows[at] = key, size
            size += 1
    return size


@kernel
def sort_if_easy(keys: Ints, first: int, rows: Written[Ints]) -> bool:
    """The rows from `first` on in order of key, by insertion. Gives up once that proves slow."""
    moves = 0
    for count in range(len(rows)):
        place, key = count, keys[first + count]
        while place and keys[rows[place - 1]] > key:
            rows[place] = rows[place - 1]
            place -= 1
        rows[place] = first + count
        moves += count - place
        if moves > _EASY_MOVES * count + 4096:
            return False
    return True


@kernel
def merged_order(keys: Ints, weights: Floats, run: int, tail: Ints, order: Written[Ints]) -> int:
    """The live rows by key, from the first `run` rows and the `tail`, both in order of key.

    Returns their number.
    """
    row = taken = count = 0
    while row < run or taken < len(tail):
        if taken == len(tail) or (row < run and keys[row] < keys[tail[taken]]):
            order[count] = row
            row += 1
        else:
            order[count] = tail[taken]
            taken += 1
        count += weights[order[count]] > 0
    return count


@kernel
def find_starts(keys: Ints, starts: Written[Ints]) -> None:
    """The first row of each source among sorted keys."""
    row = 0
    for source in range(len(starts)):
        while row < len(keys) and keys[row] >> 32 < source:
            row += 1
        starts[source] = row


@kernel
def count_edges(
    keys: Ints, before: Floats, after: Floats, of_sources: Written[Ints32],
    of_targets: Written[Ints32], bare: Written[Ints],
) -> tuple[int, int, int]:  # fmt: skip
    """Follow a change in each node's count of edges. The counts may be one array.

    Sources that are left with none go to the first half of `bare`, and targets to the second.
    Returns the gain in edges, and how many went to each half.
    """
    gained = bare_sources = bare_targets = 0
    for at, key in enumerate(keys):
        if (after[at] > 0) != (before[at] > 0):
            gain = 1 if after[at] > 0 else -1
            source, target = key >> 32, key & 0xFFFF_FFFF
            of_sources[source] += gain
            of_targets[target] += gain
            gained += gain
            if not of_sources[source]:
                bare[bare_sources] = source
                bare_sources += 1
            if not of_targets[target]:
                bare[len(keys) + bare_targets] = target
                bare_targets += 1
    return gained, bare_sources, bare_targets
