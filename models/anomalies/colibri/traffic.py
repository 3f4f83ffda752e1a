"""Traffic as a sparse matrix of numbered nodes. No result depends on which has which number."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.growth import grown
from graphtide.models.graph.id_table import IdTable
from graphtide.models.state import State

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


def distinct(nodes: Ints) -> tuple[Ints, Ints]:
    """The distinct nodes in the order of first appearance, and the place of each among them."""
    found, places = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
    return found[: _find_distinct(nodes, new_table(len(nodes)), found, places)], places


def new_table(count: int) -> Ints:
    """For so many nodes. A cell holds a place plus one, or 0."""
    return np.zeros(2 << count.bit_length(), np.int64)


@kernel
def _find_distinct(
    nodes: Ints, table: Written[Ints], found: Written[Ints], places: Written[Ints]
) -> int:
    return find_distinct(nodes, table, found, places)


@subroutine
def find_distinct(nodes: Ints, table: Ints, found: Ints, places: Ints) -> int:
    """Fills the two arrays of `distinct` through a hash table. Returns how many nodes there are."""
    size, count = len(table), 0
    for entry in range(len(nodes)):
        node = nodes[entry]
        cell = (node * 0x9E37_79B1 >> 8) & (size - 1)
        while table[cell] and found[table[cell] - 1] != node:
            cell = (cell + 1) & (size - 1)
        if not table[cell]:
            found[count] = node
            table[cell] = count = count + 1
        places[entry] = table[cell] - 1
    return count


class Traffic(NamedTuple):
    """Entries of a matrix. An entry that is given twice counts as the sum."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of_step(cls, edges: StepEdges, numbering: Numbering) -> "Traffic":
        """Sources by targets, as log(1 + weight) so that one heavy pair does not drown the rest."""
        return cls(
            numbering.add(edges.sources), numbering.add(edges.targets), np.log1p(edges.weights)
        )

    @classmethod
    def summed(cls, parts: Sequence["Traffic"]) -> "Traffic":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def without(self, node: int) -> "Traffic":
        kept = (self.rows != node) & (self.columns != node)
        return Traffic(self.rows[kept], self.columns[kept], self.values[kept])

    def transposed(self) -> "Traffic":
        return Traffic(self.columns, self.rows, self.values)

    def symmetric(self) -> "Traffic":
        """The transpose, and then the entries themselves. A loop has its weight only once."""
        rows, columns, values = self
        return Traffic.summed(
            [self.transposed(), Traffic(rows, columns, values * (rows != columns))]
        )

    def state(self, numbering: Numbering) -> State:
        row_ids, rows = numbering.named(self.rows)
        column_ids, columns = numbering.named(self.columns)
        places = {"rows": rows, "columns": columns}
        return {"row_ids": row_ids, "column_ids": column_ids, **places, "values": self.values}

    @classmethod
    def restored(cls, state: State, numbering: Numbering) -> "Traffic":
        rows, columns = numbering.add(state["row_ids"]), numbering.add(state["column_ids"])
        return cls(rows[state["rows"]], columns[state["columns"]], state["values"])
