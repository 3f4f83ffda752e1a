"""Traffic as a sparse matrix whose rows and columns are numbered nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.colibri.numbering import Numbering
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.state import State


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
