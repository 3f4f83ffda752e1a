"""Communities from Colibri's factors: Alg. 16 of Tong's thesis (CMU-ML-09-112)."""

import zlib

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.anomalies.colibri.factors import CHUNK, Factors
from graphtide.models.arrays import Floats, Ints
from graphtide.models.explanations.matrices import ratio, rows_of, with_values
from graphtide.models.graph.view import GraphView

SAMPLES = 64
TOLERANCE = 0.5
K_MEANS_ROUNDS = 5
SETTLING_ROUNDS = 6
MAX_HOPS = 32


def group_nodes(graph: GraphView, samples: int = SAMPLES, tolerance: float = TOLERANCE) -> Ints:
    """Each node's community, numbered from 0; -1 for a node that no sampled column reaches.

    Alg. 16 makes a cluster per independent column, which is right only for near-perfect caves and
    never joins the two sides of a bipartite graph. So its clusters are then merged, and single
    nodes moved, wherever that raises modularity. Direction is ignored.

    >>> from graphtide.models.explanations.example import bowtie
    >>> a, b, c, _, e, f, g = group_nodes(bowtie())
    >>> bool(a == b == c != e == f == g)
    True
    """
    if samples < 1:
        raise ValueError(f"at least one column must be sampled, not {samples}")
    weights = graph.symmetric
    if not weights.data.any():
        return np.full(len(graph), -1)
    weights = with_values(weights, weights.data / weights.data.max())
    draws = node_draws(graph)
    # With square roots as entries, a column's squared length is its node's degree.
    priorities = weights.sum(axis=1) / -np.log(draws)
    sample = np.argsort(-priorities, kind="stable")[:samples]
    factors = Factors(with_values(weights, np.sqrt(weights.data)).T, sample, tolerance)
    labels = _spread(weights, cluster_columns(factors))
    for _ in range(2):
        labels = _merge(weights, _settle(weights, labels, draws))
    return labels


def node_draws(graph: GraphView) -> Floats:
    """A number in (0, 1) that a node always draws, so the sample changes only as the graph does."""
    checksums = (zlib.crc32(id_.encode(errors="surrogatepass")) for id_ in graph.ids.tolist())
    bits = np.fromiter(checksums, np.uint64, len(graph))
    bits[: graph.source_count] += np.uint64(1 << 32)
    for _ in range(2):  # a checksum of similar ids is not yet random
        bits = (bits + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(32)
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def cluster_columns(factors: Factors) -> Ints:
    """Steps 7 to 9: k-means on the columns of X = M R by angle, starting from the basis.

    X is dense, so it is never formed: a column's likeness to a centre z is R′(M z).
    """
    M, projections = factors.middle, csr_array(factors.right().T)
    reached = np.flatnonzero(np.diff(projections.indptr))
    projections = projections[reached]
    chunks = [projections[start : start + CHUNK] for start in range(0, len(reached), CHUNK)]
    scales = ratio(1.0, np.concatenate([np.linalg.norm(c @ M, axis=1) for c in chunks]))
    centres = np.eye(len(M))
    for _ in range(K_MEANS_ROUNDS):
        probes = M @ centres
        nearest = np.concatenate([(chunk @ probes).round(9).argmax(axis=1) for chunk in chunks])
        members = csr_array((scales, (nearest, np.arange(len(nearest)))), (len(M), len(nearest)))
        before, centres = centres, M @ (members @ projections).toarray().T
        centres *= ratio(1.0, np.linalg.norm(centres, axis=0))
        if np.allclose(before, centres):
            break
    labels = np.full(factors.matrix.shape[1], -1)
    labels[reached] = nearest
    return labels


def modularity(weights: csr_array, labels: Ints) -> float:
    """Newman's modularity, where the nodes without a community add nothing."""
    if not weights.data.any():
        return 0.0
    members = _members(labels)
    total = weights.sum()
    inside = (members.T @ weights @ members).diagonal() / total
    return float((inside - (members.T @ weights.sum(axis=1) / total) ** 2).sum())


def _spread(weights: csr_array, labels: Ints) -> Ints:
    """A node that shares no neighbour with the sample joins the cluster it is most tied to."""
    for _ in range(MAX_HOPS):
        waiting = np.flatnonzero(labels < 0)
        rows, best = _row_maxima(csr_array(weights[waiting] @ _members(labels)))
        if not len(rows):
            break
        labels[waiting[rows]] = best
    return labels


def _settle(weights: csr_array, labels: Ints, draws: Floats) -> Ints:
    """Move nodes to the cluster that gains most, a third at a time so that pairs do not swap."""
    degrees = weights.sum(axis=1)
    for round_ in range(SETTLING_ROUNDS):
        movers = np.flatnonzero((draws * 3 ** (1 + round_ // 3)).astype(int) % 3 == round_ % 3)
        members = _members(labels)
        ties = csr_array(weights[movers] @ members)
        nodes = movers[rows_of(ties)]
        own = labels[nodes] == ties.indices
        others = (members.T @ degrees)[ties.indices] - own * degrees[nodes]
        gains = (
            ties.data - own * weights.diagonal()[nodes] - degrees[nodes] * others / degrees.sum()
        )
        rows, best = _row_maxima(with_values(ties, gains + own * 1e-6 * degrees[nodes]))
        labels[movers[rows]] = best
    return labels


def _merge(weights: csr_array, labels: Ints) -> Ints:
    """Join the pair of clusters that gains most modularity, for as long as one gains."""
    members = _members(labels)
    shares = (members.T @ weights @ members).toarray() / weights.sum()
    volumes = shares.sum(axis=1)
    gains = shares - np.outer(volumes, volumes)
    np.fill_diagonal(gains, -np.inf)
    merged = np.arange(len(gains))
    while gains.max() > 1e-12:
        keep, lose = np.unravel_index(gains.round(12).argmax(), gains.shape)
        gains[keep] = gains[:, keep] = gains[keep] + gains[lose]
        gains[lose] = gains[:, lose] = -np.inf
        merged[merged == lose] = keep
    placed = labels >= 0
    labels[placed] = np.unique(merged[labels[placed]], return_inverse=True)[1]
    return labels


def _members(labels: Ints) -> csr_array:
    placed = labels >= 0
    entries = np.ones(placed.sum()), labels[placed], np.concatenate([[0], placed.cumsum()])
    return csr_array(entries, shape=(len(labels), labels.max() + 1))


def _row_maxima(matrix: csr_array) -> tuple[Ints, Ints]:
    """The rows with a stored entry, and the first column of each that holds its largest."""
    sizes = np.diff(matrix.indptr)
    rows = np.flatnonzero(sizes)
    starts = matrix.indptr[rows]
    highest = np.repeat(np.maximum.reduceat(matrix.data, starts), sizes[rows])
    leading = matrix.data >= highest - 1e-9 * np.abs(highest)
    return rows, np.minimum.reduceat(np.where(leading, matrix.indices, matrix.shape[1]), starts)
