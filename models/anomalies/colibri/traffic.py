"""Traffic as a sparse matrix whose rows and columns are named by text."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.edges import StepEdges


class Traffic(NamedTuple):
    """Entries of a matrix. An entry that is given twice counts as the sum."""

    row_ids: Texts
    column_ids: Texts
    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of_step(cls, edges: StepEdges, undirected: bool = False) -> "Traffic":
        """Sources by targets, as log(1 + weight) so that one heavy pair does not drown the rest."""
        sources, targets, values = (
            edges.sources.texts(),
            edges.targets.texts(),
            np.log1p(edges.weights),
        )
        if undirected:
            ids, numbers = numbered(np.concatenate([sources, targets]))
            rows, columns = numbers[: len(values)], numbers[len(values) :]
            back = rows != columns
            return cls(
                ids,
                ids,
                np.concatenate([rows, columns[back]]),
                np.concatenate([columns, rows[back]]),
                np.concatenate([values, values[back]]),
            )
        first = np.empty(len(sources), dtype=bool)  # the sources are sorted
        first[:1] = True
        first[1:] = sources[1:] != sources[:-1]
        target_ids, columns = numbered(targets)
        return cls(sources[first], target_ids, first.cumsum() - 1, columns, values)

    @classmethod
    def summed(cls, parts: Sequence["Traffic"]) -> "Traffic":
        if len(parts) == 1:
            return parts[0]
        row_ids, rows = _renumbered([(part.row_ids, part.rows) for part in parts])
        column_ids, columns = _renumbered([(part.column_ids, part.columns) for part in parts])
        return cls(row_ids, column_ids, rows, columns, np.concatenate([p.values for p in parts]))

    def transposed(self) -> "Traffic":
        return Traffic(self.column_ids, self.row_ids, self.columns, self.rows, self.values)

    def column_energies(self) -> Floats:
        """The sum of the squared entries of each column."""
        energies = np.bincount(self.columns, self.values * self.values, len(self.column_ids))
        return energies.astype(np.float64, copy=False)


def numbered(ids: Texts) -> tuple[Texts, Ints]:
    """The distinct ids in the order of first appearance, and the number of each id among them."""
    seen: dict[str, int] = {}
    firsts = np.fromiter(map(seen.setdefault, ids.tolist(), count()), np.int64, len(ids))
    is_first = firsts == np.arange(len(ids))
    return ids[is_first], (is_first.cumsum() - 1)[firsts]


def _renumbered(parts: list[tuple[Texts, Ints]]) -> tuple[Texts, Ints]:
    ids, numbers = numbered(np.concatenate([ids for ids, _ in parts]))
    sizes = np.array([len(ids) for ids, _ in parts])
    offsets = np.repeat(sizes.cumsum() - sizes, [len(entries) for _, entries in parts])
    return ids, numbers[np.concatenate([entries for _, entries in parts]) + offsets]
