"""A graph small enough to follow by eye, for the examples in this package."""

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.graph.view import GraphView


def bowtie() -> GraphView:
    """The triangles a-b-c and e-f-g, joined by c-d-e. The nodes are numbered from a = 0."""
    weights = np.zeros((7, 7))
    weights[[0, 0, 1, 2, 3, 4, 4, 5], [1, 2, 2, 3, 4, 5, 6, 6]] = 1
    ids = np.array(list("abcdefg"), dtype=object)
    return GraphView("undirected", ids, csr_array(weights + weights.T))
