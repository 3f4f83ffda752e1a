"""Steps 2 to 6 of Alg. 16 in Tong's thesis (CMU-ML-09-112): the factors of a changing graph."""

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.factors import Factors
from graphtide.models.arrays import Floats, Ints, ratio
from graphtide.models.explanations.matrices import rows_of, with_values
from graphtide.models.state import Stateful, Stored

SAMPLES = 64
TOLERANCE = 0.5


class Factoring(Stateful):
    """Colibri-S for the first graph, and Colibri-D for each later one.

    Nodes are numbered anew each time, so a sampled column is recognised by a digest of its node and
    its entries. Only the digests and the core are kept.
    """

    _core: Stored[Core]
    _digests: Stored[Ints]  # by slot

    def __init__(self, samples: int = SAMPLES, tolerance: float = TOLERANCE) -> None:
        if samples < 1:
            raise ValueError(f"at least one column must be sampled, not {samples}")
        self._samples, self._tolerance = samples, tolerance
        self._core = Core(0, tolerance)
        self._digests = np.zeros(0, dtype=np.int64)

    def follow(self, weights: csr_array, draws: Floats) -> Factors:
        """Of symmetric weights. `draws` are the same for a node in every graph."""
        # With square roots as entries, a column's squared length is its node's degree.
        matrix = with_values(weights, np.sqrt(weights.data)).T
        sample = sampled(weights, draws, self._samples)
        digests = _digests(weights, sample, draws)
        if len(sample) == len(self._digests):
            order, changed = _into_slots(digests, self._digests)
            factors = Factors(matrix, sample[order], earlier=(self._core, changed))
            self._digests = digests[order]
        else:
            factors = Factors(matrix, sample, self._tolerance)
            self._core, self._digests = factors.core, digests
        return factors


def sampled(weights: csr_array, draws: Floats, count: int) -> Ints:
    """Columns, each with a chance that goes by its weight."""
    return np.argsort(weights.sum(axis=1) / np.log(draws), kind="stable")[:count]


def _digests(weights: csr_array, sample: Ints, draws: Floats) -> Ints:
    """The same under any numbering, and when all of a column's weights fade alike."""
    columns, bits = weights[sample], draws.view(np.int64)
    owners, largest = rows_of(columns), np.zeros(len(sample))
    np.maximum.at(largest, owners, columns.data)
    shapes = ratio(columns.data, largest[owners]).astype(np.float32).view(np.int32)
    digests = bits[sample]
    np.add.at(digests, owners, bits[columns.indices] * shapes)  # sums wrap, exactly
    return digests


def _into_slots(digests: Ints, earlier: Ints) -> tuple[Ints, Ints]:
    """The column for each slot, and the slots that change. An unchanged column keeps its own."""
    _, staying, kept = np.intersect1d(digests, earlier, return_indices=True)
    order = np.arange(len(digests))
    changed, coming = np.delete(order, kept), np.delete(order, staying)
    order[kept], order[changed] = staying, coming
    return order, changed
