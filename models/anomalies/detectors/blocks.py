"""Finds a block in which each node meets most of the other side.

It is found by greedy peeling (Charikar, "Greedy approximation algorithms for finding dense
components in a graph", 2000), many nodes at a time.
"""

import numpy as np

from graphtide.models.arrays import Floats, Ints

MIN_PARTNERS = 4
MIN_FILL = 0.6  # the share of the other side that each member must meet
MAX_ROUNDS = 100


def dense_block(pairs: Ints, novelty: Floats, undirected: bool = False) -> Ints:
    """Which of the pairs (2 x n) form the block. Each counts once, for its `novelty`, up to 1.

    >>> ring = [(source, target) for source in range(5) for target in range(5, 9)]
    >>> dense_block(np.array([(0, 20), (21, 5), *ring]).T, np.ones(22)).tolist() == [*range(2, 22)]
    True
    """
    keys, rows = np.unique(pairs[0] << 32 | pairs[1], return_index=True)
    ends = np.unique(np.concatenate((keys >> 32, keys & 0xFFFF_FFFF)), return_inverse=True)[1]
    ends = ends.reshape(2, -1)
    for _ in range(MAX_ROUNDS):
        if len(rows) < MIN_PARTNERS**2:
            break
        degrees = np.bincount(ends.ravel())[ends]
        kept = degrees.min(axis=0) >= MIN_PARTNERS
        if kept.all():
            # A node of degree d has d pairs here, so these sums count the nodes of each side.
            sides = np.rint((1 / degrees).sum(axis=1, keepdims=True))
            others = round((1 / degrees).sum()) / 2 if undirected else sides[::-1]
            met = np.bincount(ends.ravel(), np.tile(novelty[rows], 2))[ends]
            fills = (met / others).min(axis=0)
            if fills.min() >= MIN_FILL:
                return rows
            kept = fills >= min(1.25 * fills.min(), MIN_FILL)
        ends, rows = ends[:, kept], rows[kept]
    return rows[:0]
