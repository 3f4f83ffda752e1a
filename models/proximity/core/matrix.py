"""BB_LIN's core matrix (Tong's thesis, CMU-ML-09-112, chapter 2), in a symmetric form.

M holds the weights from the outer side (rows) to the core's side (columns), and the core is
G = S⁻¹ for S = D₂ − c² M′D₁⁻¹M. The thesis's Λ is G D₂.
"""

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.graph.growth import grown
from graphtide.models.proximity.core.inverse import Inverse
from graphtide.models.proximity.core.rows import RowPool
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges

_PANEL_ROWS = 512  # S is formed in panels, since as one sparse product it could outweigh G


class CoreMatrix:
    """G, with the M, D₁ and D₂ that it stands for.

    A column without edges stays in S, alone on its diagonal, where it affects nothing.

    >>> core = CoreMatrix(csr_array([[1.0], [3.0]]), damping=0.5)
    >>> core.inverse.factors().multiply(np.eye(1)).round(6).tolist()
    [[0.333333]]
    """

    def __init__(
        self, weights: csr_array, damping: float, fixed: tuple[Floats, Floats] | None = None
    ) -> None:
        """`fixed` holds D₁ and D₂. Without it degrees are live."""
        outer, inner = fixed or map(Edges.of_matrix(weights).degrees, (SOURCE, TARGET))
        self.damping, self.is_live = damping, fixed is None
        self.rows = RowPool(weights)
        self.row_degrees = outer.copy()
        self.occupied = inner > 0
        self.diagonal = np.where(self.occupied, inner, 1.0)
        back = weights.T.tocsr()
        back.data = back.data / (outer / -(damping**2))[back.indices]
        S = np.zeros((len(inner), len(inner)))
        for first in range(0, len(S), _PANEL_ROWS):
            panel = slice(first, first + _PANEL_ROWS)
            (back[panel] @ weights).toarray(out=S[panel])
        S[np.diag_indices(len(S))] += self.diagonal
        self.inverse = Inverse(S)

    def reserve(self, rows: int, columns: int, most_columns: int) -> None:
        """Make room for new nodes, with some to spare if `most_columns` allows."""
        self.rows.reserve(rows)
        self.row_degrees = grown(self.row_degrees, rows)
        if columns > len(self.inverse):
            size = min(columns + columns // 32 + 8, most_columns)
            extra = (0, size - len(self.inverse))
            self.occupied = np.pad(self.occupied, extra)
            self.diagonal = np.pad(self.diagonal, extra, constant_values=1)
            self.inverse.grow(size)
