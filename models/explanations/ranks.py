"""`ranking.rank_of` for every score at once.

A rank counts the scores that are clearly higher, and those that tie and have an earlier id. In
order of score the ties are a window that slides, whose ids a Fenwick tree counts.

>>> all_ranks(np.array([0.4, 0.4 + 1e-15, 0.2])).tolist()
[1, 2, 3]
"""

import numpy as np

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.proximity.ranking import margin


def all_ranks(scores: Floats) -> Ints:
    """Of scores that are in order of id."""
    order = np.argsort(scores)
    rising = scores[order]
    margins = margin(rising)  # type: ignore[arg-type]
    starts, ends = (
        rising.searchsorted(rising - margins),
        rising.searchsorted(rising + margins, "right"),
    )
    ranks, tree = 1 + len(scores) - ends, np.zeros(len(scores) + 1, np.int64)
    add_earlier_ties(order, starts, ends, tree, ranks)
    by_node = np.empty(len(scores), np.int64)
    by_node[order] = ranks
    return by_node


@kernel
def add_earlier_ties(
    ids: Ints, starts: Ints, ends: Ints, tree: Written[Ints], ranks: Written[Ints]
) -> None:
    start = end = 0
    for at in range(len(ids)):
        for coming in range(end, ends[at]):
            _count(tree, ids[coming], 1)
        for going in range(start, starts[at]):
            _count(tree, ids[going], -1)
        start, end, cell = starts[at], ends[at], ids[at]
        while cell:
            ranks[at] += tree[cell]
            cell &= cell - 1


@subroutine
def _count(tree: Ints, number: int, change: int) -> None:
    cell = number + 1
    while cell < len(tree):
        tree[cell] += change
        cell += cell & -cell
