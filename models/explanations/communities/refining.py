"""Merges clusters, and moves single nodes, wherever that raises modularity."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints
from graphtide.models.explanations.communities.moves import best_clusters

SETTLING_ROUNDS = 6
MAX_HOPS = 32

_Chooser = Callable[[Ints, Floats, Ints], Ints]  # `best_clusters` on one graph


def refined(weights: csr_array, labels: Ints, draws: Floats) -> Ints:
    """`labels`, which it changes, are -1 for a node without a cluster."""
    degrees = weights.sum(axis=1)
    structure = weights.indptr.astype(np.int64), weights.indices.astype(np.int64)
    choose = partial(best_clusters, *structure, weights.data, degrees)
    _spread(choose, labels)
    for _ in range(2):
        _settle(choose, labels, degrees, draws)
        _merge(weights, labels)
    return labels


def weights_between(weights: csr_array, labels: Ints) -> Floats:
    """Their sums, by the clusters of both ends."""
    width = labels.max() + 2  # the first row and column take the nodes without one
    cells = np.repeat((labels + 1) * width, np.diff(weights.indptr)) + labels[weights.indices] + 1
    sums = np.bincount(cells, weights.data, width * width).astype(float, copy=False)
    return sums.reshape(width, width)[1:, 1:]


def _spread(choose: _Chooser, labels: Ints) -> None:
    """A node that shares no neighbour with the sample joins the cluster it is most tied to."""
    for _ in range(MAX_HOPS):
        waiting = np.flatnonzero(labels < 0)
        labels[waiting] = joined = choose(labels, np.zeros(labels.max() + 1), waiting)
        if (joined < 0).all():
            break


def _settle(choose: _Chooser, labels: Ints, degrees: Floats, draws: Floats) -> None:
    """Move nodes to the cluster that gains most, a third at a time so that pairs do not swap."""
    for round_ in range(SETTLING_ROUNDS):
        movers = np.flatnonzero((draws * 3 ** (1 + round_ // 3)).astype(int) % 3 == round_ % 3)
        shares = np.bincount(labels + 1, degrees)[1:] / degrees.sum()
        labels[movers] = choose(labels, shares, movers)


def _merge(weights: csr_array, labels: Ints) -> None:
    """Join the pair of clusters that gains most modularity, for as long as one gains."""
    shares = weights_between(weights, labels) / weights.data.sum()
    volumes = shares.sum(axis=1)
    gains = shares - np.outer(volumes, volumes)
    np.fill_diagonal(gains, -np.inf)
    merged = np.arange(len(gains))
    while gains.max() > 1e-12:
        keep, lose = divmod(gains.round(12).argmax(), len(gains))
        gains[keep] = gains[:, keep] = gains[keep] + gains[lose]
        gains[lose] = gains[:, lose] = -np.inf
        merged[merged == lose] = keep
    placed = labels >= 0
    labels[placed] = np.unique(merged[labels[placed]], return_inverse=True)[1]
