"""What records and the rows of tables are both read into: unchecked values, by role."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from graphtide.stream.decoding.column import Refusals, Values
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.items import Items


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
    items: Items | None = None  # if so, all places above are among these

    @property
    def has_times(self) -> bool:
        return "time" in self.columns or "time_us" in self.columns

    def origin(self, place: int, row: int = -1) -> tuple[int, int]:
        """The place of the record as it came, and the row or item of it that is meant."""
        if self.items is None:
            return place, row
        number = self.items.numbers.item(place)
        return self.items.records.item(place), row if number < 0 else number

    def at(self, places: NDArray[np.int64]) -> Self:
        """As part of a longer run, in which its records have these places."""
        return replace(
            self,
            records=places[self.records],
            refusals={places.item(at): why for at, why in self.refusals.items()},
            passed_over=places[self.passed_over],
            flushes={places.item(at): graph for at, graph in self.flushes.items()},
        )
