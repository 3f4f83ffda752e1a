"""BB_LIN's core matrix G = (D₂ − c² M′D₁⁻¹M)⁻¹ of a frozen graph, made afresh.

The tracker's own core may be absent, behind the graph, or off by what its updates have added up
to. Each single solve checks for that, which costs a pass over the edges. This one needs no check.
"""

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.stopping import check_stop

_PANEL = 256  # rows at a time


def inverse_memory(size: int) -> int:
    """The bytes that it takes at most, for so many inner nodes."""
    return 8 * size * (size + 4 * min(_PANEL, size))


def inner_inverse(outward: csr_array, inward: csr_array, degrees: Floats) -> Floats:
    """From the steps c D₂⁻¹M′ out of the inner side, the steps c D₁⁻¹M into it, and D₂.

    >>> outward, inward = csr_array([[0.125, 0.375]]), csr_array([[0.5], [0.5]])
    >>> inner_inverse(outward, inward, np.array([4.0])).round(6).tolist()
    [[0.333333]]
    """
    size = len(degrees)
    panels = [slice(first, first + _PANEL) for first in range(0, size, _PANEL)]
    G = np.zeros((size, size))
    for panel in panels:
        check_stop()
        (-outward[panel] @ inward).toarray(out=G[panel])
    G[np.diag_indices(size)] += 1
    # Gauss-Jordan in place. Unlike LAPACK it can be stopped, and as the diagonal outweighs the rest
    # of each row, it needs no pivoting.
    for pivot in panels:
        inverse = np.linalg.inv(G[pivot, pivot])
        G[pivot, pivot] = np.eye(len(inverse))
        G[pivot] = inverse @ G[pivot]
        for panel in panels:
            check_stop()
            if panel != pivot:
                factors = G[panel, pivot].copy()
                G[panel, pivot] = 0
                G[panel] -= factors @ G[pivot]
    G /= degrees
    return G
