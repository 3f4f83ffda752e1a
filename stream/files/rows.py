"""What every format is read into: unchecked values, and where they came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from graphtide.stream.decoding.column import Refusals, Values
from graphtide.stream.decoding.decoder import rejections
from graphtide.stream.records import Rejected


@dataclass
class Rows:
    """A stretch of a file. A line is named by its place in the stretch, from 0."""

    values: dict[str, Values]  # by role; a role that the file lacks is left out
    first_line: int  # the number of the line at place 0
    places: NDArray[np.int64]  # the line of each row
    original: Callable[[int], bytes]  # of the line at a place
    refusals: Refusals = field(default_factory=dict)  # of lines that gave no row
    rows: NDArray[np.int32] | None = None  # where a line may hold many: each row's place in it
    delimiter: str | None = None

    @property
    def lines(self) -> NDArray[np.int64]:
        return self.places + self.first_line

    @property
    def rows_in_line(self) -> NDArray[np.int32]:
        return np.full(len(self.places), -1, np.int32) if self.rows is None else self.rows

    @property
    def has_times(self) -> bool:
        return "time" in self.values or "time_us" in self.values

    def rejected(self, of_rows: Refusals, file: str) -> Iterator[Rejected]:
        for place, rejected in rejections(self.refusals, of_rows, self.places, self.rows_in_line):
            located = rejected.model_copy(update={"file": file, "line": self.first_line + place})
            yield located.with_original(self.original(place))
