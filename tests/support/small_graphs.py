"""Small frozen graphs, and the dense mathematics that explanations are checked against."""

import zlib

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.walk import Walk

KINDS = ["bipartite", "directed", "undirected"]


def view_of(graph, weight=None):
    """A networkx graph, numbered in its own order."""
    weights = csr_array(nx.to_scipy_sparse_array(graph, weight=weight, dtype=float))
    ids = np.array([str(node) for node in graph], dtype=object)
    return GraphView("directed" if graph.is_directed() else "undirected", ids, weights)


def karate():
    """Unweighted, with ids from 1: node "34" has the number 33."""
    return view_of(nx.convert_node_labels_to_integers(nx.karate_club_graph(), first_label=1))


def random_view(kind, seed, size=14, density=0.22, weighted=True):
    """Often disconnected, with self-loops and dead ends where the kind allows them."""
    rng = np.random.default_rng(seed)
    weights = (rng.random((size, size)) < density).astype(float)
    if weighted:
        weights *= rng.uniform(0.2, 5, (size, size))
    sources = size // 2 if kind == "bipartite" else 0
    if kind == "bipartite":
        weights[:sources, sources:] += weights[sources:, :sources].T
        weights[sources:] = weights[:, :sources] = 0
    if kind == "directed":
        weights[rng.choice(size, 2)] = 0
    else:
        weights = np.triu(weights) + np.triu(weights, 1).T
    kept = np.flatnonzero(weights.any(axis=0) | weights.any(axis=1))
    # The two sides of a bipartite graph share their ids.
    ids = np.array([f"n{node % (sources or size)}" for node in kept], dtype=object)
    return GraphView(kind, ids, csr_array(weights[kept][:, kept]), int((kept < sources).sum()))


def renumbered(view, seed):
    """The same graph, numbered in another order."""
    order = np.random.default_rng(seed).permutation(len(view))
    order = order[np.argsort(order >= view.source_count, kind="stable")]
    weights = csr_array(view.adjacency[order][:, order])
    weights.sort_indices()
    return GraphView(view.kind, view.ids[order], weights, view.source_count)


def transition(weights):
    degrees = weights.sum(axis=1, keepdims=True)
    return weights / np.where(degrees > 0, degrees, 1)


def resolvent(steps, damping):
    """Row s is the proximity from s, where a dead end ends the walk."""
    return (1 - damping) * np.linalg.inv(np.eye(len(steps)) - damping * steps)


class NoisyWalk(Walk):
    """Its answers are off by up to 1e-11 in all, as after a restart on another solver."""

    def forward(self, starts, *tolerance):
        return self._blurred(super().forward(starts, *tolerance))

    def backward(self, values, *tolerance):
        return self._blurred(super().backward(values, *tolerance))

    def _blurred(self, exact):
        rng = np.random.default_rng(zlib.crc32(exact.tobytes()))
        return exact + rng.uniform(-1e-11, 1e-11, exact.shape) / len(exact)


def numbers(view, ids):
    return [view.ids.tolist().index(name) for name in ids]
