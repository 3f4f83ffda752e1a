"""Numbers for the nodes that a stream's model holds. No result depends on which node has which."""

from collections.abc import Iterable

import numpy as np

from graphtide.models.anomalies.colibri.distinct import distinct
from graphtide.models.arrays import Ints, Texts
from graphtide.models.graph.growth import grown
from graphtide.models.graph.id_table import IdTable

SPARE = 256  # ids that a small table may hold in vain


class Numbering(IdTable):
    """An id table that lets go of ids in bulk, each time that it has doubled."""

    def __init__(self) -> None:
        super().__init__()
        self._noted = np.zeros(0, dtype=bool)
        self._limit = SPARE

    def note(self, *numbers: Ints) -> None:
        """Only numbers that have been noted are ever released."""
        self._noted = grown(self._noted, self.size)
        for each in numbers:
            self._noted[each] = True

    def keep_only(self, needed: Iterable[Ints]) -> None:
        if len(self) <= self._limit:
            return
        spent, self._noted = self._noted, np.zeros_like(self._noted)
        self.note(*needed)
        self.release(np.flatnonzero(spent & ~self._noted))
        self._limit = 2 * len(self) + SPARE

    def ids_of(self, numbers: Ints) -> Texts:
        return self.ids[numbers].texts()

    def named(self, numbers: Ints) -> tuple[Texts, Ints]:
        """The distinct ids, and the place of each number among them."""
        nodes, places = distinct(numbers)
        return self.ids_of(nodes), places
