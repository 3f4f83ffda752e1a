"""What records and the rows of tables are both read into: unchecked values, by role."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from graphtide.stream.decoding.column import Refusals, Values
from graphtide.stream.decoding.fields import Fields

# So that a small record cannot fill memory, by values that are repeated for each of its edges.
MOST_GROWTH = 100


@dataclass
class Gathered:
    """The rows that one mapping finds in a run of records, which go by their place in the run."""

    fields: Fields
    columns: dict[str, Values]  # by role; one that the input lacks may be left out
    records: NDArray[np.int64]  # the record of each row
    rows: NDArray[np.int32]  # its place in that record; -1 in a record of one edge
    refusals: Refusals = field(default_factory=dict)  # of whole records
    passed_over: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    flushes: dict[int, object] = field(default_factory=dict)  # the graph that each names
    separators: dict[str, str] = field(default_factory=dict)  # of lists that the input declares

    @property
    def has_times(self) -> bool:
        return "time" in self.columns or "time_us" in self.columns

    def at(self, places: NDArray[np.int64]) -> Self:
        """As part of a longer run, in which its records have these places."""
        return replace(
            self,
            records=places[self.records],
            refusals={places.item(at): why for at, why in self.refusals.items()},
            passed_over=places[self.passed_over],
            flushes={places.item(at): graph for at, graph in self.flushes.items()},
        )
