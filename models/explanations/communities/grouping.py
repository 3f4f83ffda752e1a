"""Communities from Colibri's factors: Alg. 16 of Tong's thesis (CMU-ML-09-112)."""

import zlib

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.anomalies.colibri.factors import CHUNK, Factors
from graphtide.models.arrays import Floats, Ints, ratio
from graphtide.models.explanations.communities.factoring import (
    SAMPLES,
    TOLERANCE,
    Factoring,
    sampled,
)
from graphtide.models.explanations.communities.refining import refined, weights_between
from graphtide.models.explanations.matrices import rows_of, with_values
from graphtide.models.graph.view import GraphView
from graphtide.models.stopping import check_stop

__all__ = [
    "SAMPLES",
    "TOLERANCE",
    "cluster_columns",
    "factor_entries",
    "group_nodes",
    "modularity",
    "node_draws",
]

K_MEANS_ROUNDS = 5


def group_nodes(graph: GraphView, draws: Floats, factoring: Factoring) -> Ints:
    """Each node's community, numbered from 0; -1 for a node that no sampled column reaches.

    Alg. 16 makes a cluster per independent column, which is right only for near-perfect caves and
    never joins the two sides of a bipartite graph. So its clusters are then merged, and single
    nodes moved, wherever that raises modularity. Direction is ignored.

    >>> from graphtide.models.explanations.example import bowtie
    >>> a, b, c, _, e, f, g = group_nodes(bowtie(), node_draws(bowtie()), Factoring())
    >>> bool(a == b == c != e == f == g)
    True
    """
    weights = graph.symmetric
    if not weights.data.any():
        return np.full(len(graph), -1)
    weights = with_values(weights, weights.data / weights.data.max())
    return refined(weights, cluster_columns(factoring.follow(weights, draws)), draws)


def factor_entries(graph: GraphView, samples: int) -> int:
    """At most how many entries R has: one for each node two hops from a sampled one."""
    weights = graph.symmetric
    rows = weights[sampled(weights, node_draws(graph), samples)]
    paths = np.bincount(rows_of(rows), np.diff(weights.indptr)[rows.indices])
    return int(np.minimum(paths, len(graph)).sum())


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
    owners, cells = rows_of(projections), projections.indices * np.int64(len(M))
    scaled, centres = projections.data * scales[owners], np.eye(len(M))
    for _ in range(K_MEANS_ROUNDS):
        check_stop()
        probes = M @ centres
        nearest = np.concatenate([(chunk @ probes).round(9).argmax(axis=1) for chunk in chunks])
        sums = np.bincount(cells + nearest[owners], scaled, M.size).reshape(M.shape)
        before, centres = centres, M @ sums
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
    total, placed = weights.sum(), labels >= 0
    volumes = np.bincount(labels[placed], weights.sum(axis=1)[placed])
    return float(weights_between(weights, labels).trace() / total - ((volumes / total) ** 2).sum())
