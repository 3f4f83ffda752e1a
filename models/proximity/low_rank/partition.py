"""A graph cut into parts of like size with little weight between them, by METIS."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array

from graphtide.models.arrays import Ints

WEIGHT_LEVELS = 1000  # METIS takes whole numbers

Partitioner = Callable[[csr_array, int], Ints]  # `partition`, or a way to run it elsewhere


def partition(weights: csr_array, parts: int) -> Ints:
    """The part of each node, numbered from 0 without gaps. There may be fewer than `parts`.

    Direction and self-loops are ignored. The same matrix always gives the same parts.

    >>> pairs = csr_array(np.kron(np.eye(2), [[0.0, 1], [1, 0]]))
    >>> a, b, c, d = partition(pairs, 2)
    >>> bool(a == b != c == d)
    True
    """
    size = weights.shape[0]
    if parts < 1:
        raise ValueError(f"a graph cannot be cut into {parts} parts")
    if parts >= size:
        return np.arange(size)
    if parts == 1:
        return np.zeros(size, dtype=np.int64)
    try:
        import pymetis
    except ImportError:
        raise ValueError("partitioning needs METIS: install the extra graphtide[metis]") from None
    links = csr_array(weights + weights.T - 2 * diags_array(weights.diagonal()))
    links.eliminate_zeros()
    links.sort_indices()
    if not links.nnz:
        return np.linspace(0, parts, size, endpoint=False, dtype=np.int64)
    whole = pymetis.zero_copy_dtype()
    result = pymetis.part_graph(
        parts,
        pymetis.CSRAdjacency(links.indptr.astype(whole), links.indices.astype(whole)),
        eweights=np.ceil(links.data / links.data.max() * WEIGHT_LEVELS).astype(whole),
        recursive=True,
        options=pymetis.Options(seed=0),
    )
    labels: Ints = np.unique(result.vertex_part, return_inverse=True)[1]
    return labels
