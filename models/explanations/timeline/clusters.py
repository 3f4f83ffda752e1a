"""Clusters of times and the nodes that explain them: Alg. 19 and eq. 9.3 of Tong's thesis."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.spatial.distance import cdist, pdist

from graphtide.models.arrays import Floats, Ints
from graphtide.models.explanations.timeline.scales import Scale
from graphtide.models.wording import counted

MAX_CLUSTERS = 20  # the most that the eigen-gap may choose
STARTS = 8


class TimeClusters(NamedTuple):
    labels: Ints  # numbered in order of first appearance; a cluster of one is an odd time
    embedding: Floats  # the second and third coordinates of each time, for a plot


def cluster_times(scale: Scale, count: int | None = None) -> TimeClusters:
    """Spectral clusters of the time-to-time proximity; by default the eigen-gap says how many.

    The thesis's running example, where the third time lies between two eras:

    >>> from graphtide.models.explanations.timeline.events import Events
    >>> people = [np.array(list(ids), dtype=object) for ids in ("122345667", "233456778")]
    >>> events = Events.of_table(np.array([1, 1, 2, 2, 3, 4, 4, 5, 6]), {"person": people})
    >>> cluster_times(Scale.finest(events)).labels.tolist()
    [0, 0, 1, 2, 2, 2]
    """
    values, points = _embed(scale)
    if count is not None:
        if not 1 <= count <= len(values):
            times, clusters = counted(len(values), "time"), counted(count, "cluster")
            raise ValueError(f"{times} cannot form {clusters}")
        labels = _k_means(points[:, :count], count)
    else:
        count = _count_by_gap(values)
        labels = _k_means(points[:, :count], count)
        if 1 < count < len(values):
            finer = _k_means(points[:, : count + 1], count + 1)
            if _sets_one_apart(points[:, :count], labels, finer):
                labels = finer
    return TimeClusters(labels, np.pad(points[:, 1:3], ((0, 0), (0, 2)))[:, :2])


def representative_scores(scale: Scale, labels: Ints) -> Floats:
    """Eq. 9.3, a row per cluster: high for a node near this cluster and far from the others."""
    members = labels == np.arange(labels.max() + 1)[:, None]
    near = scale.node_proximity(members / members.sum(axis=1, keepdims=True))
    scores: Floats = near / (1 - near) * (1 - near).prod(axis=0)
    return scores


def _embed(scale: Scale) -> tuple[Floats, Floats]:
    """The eigenvalues of ttP from the largest, and each time's diffusion coordinates.

    ttP is not symmetric. Scaled by volume it is when the walk is reversible, and it is made so
    otherwise, which keeps the spectrum real and a busy time from differing for being busy.
    """
    roots = np.sqrt(scale.volumes / scale.volumes.sum())
    scaled = roots[:, None] * scale.time_proximity() / roots
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    values, vectors = values[::-1], vectors[:, ::-1]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    return values, vectors / roots[:, None] * values


def _count_by_gap(values: Floats) -> int:
    """How many eigenvalues precede the widest gap that is no accident; 1 if there is none.

    The first gap is passed over, since it only says that the times are connected.
    """
    if len(values) < 3:
        return 1
    counts = np.arange(2, min(len(values) - 1, MAX_CLUSTERS) + 1)
    gaps = values[counts - 1] - values[counts]
    # At the edge of n random eigenvalues, gaps are about their spread times n^(-2/3).
    spreads = values[counts] - values[-1]
    clear = gaps > np.maximum(4 * spreads * len(values) ** (-2 / 3), 0.01 * values[0])
    return int(counts[np.argmax(gaps * clear)]) if clear.any() else 1


def _sets_one_apart(points: Floats, labels: Ints, finer: Ints) -> bool:
    """Whether `finer` only takes one time out of its cluster, and that time is far from all."""
    for time in np.flatnonzero(np.bincount(finer)[finer] == 1):
        others = np.arange(len(labels)) != time
        same = np.array_equal(_in_order(labels[others]), _in_order(finer[others]))
        if same and len(np.unique(labels[others])) == labels.max() + 1 > 1:
            groups = range(labels.max() + 1)
            centres = np.array([points[others & (labels == g)].mean(axis=0) for g in groups])
            return bool(cdist(points[[time]], centres).min() > pdist(centres).min() / 3)
    return False


def _k_means(points: Floats, count: int) -> Ints:
    """The best of a few runs, each from points far apart, so that a lone time is never missed."""
    best, least = np.zeros(len(points), dtype=np.int64), np.inf
    for first in np.unique(np.linspace(0, len(points) - 1, STARTS).astype(int)):
        chosen = [first]
        distances = np.full(len(points), np.inf)
        while len(chosen) < count:
            distances = np.minimum(distances, cdist(points, points[chosen[-1:]])[:, 0])
            chosen.append(distances.argmax())
        with suppress(ClusterError):  # this start left a cluster empty
            centres, labels = kmeans2(points, points[chosen], 20, minit="matrix", missing="raise")
            cost = ((points - centres[labels]) ** 2).sum()
            if cost < least * (1 - 1e-9):
                best, least = labels, cost
    return _in_order(best)


def _in_order(labels: Ints) -> Ints:
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers]
