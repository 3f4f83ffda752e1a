"""What every format is read into: unchecked values, and where they came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from graphtide.stream.decoding.checking import Checked, Run
from graphtide.stream.decoding.gathered import Gathered
from graphtide.stream.decoding.outcome import rejections
from graphtide.stream.records import Rejected


@dataclass
class Chunk:
    """Some lines of a file. Each is a record, and goes by its place in the chunk, from 0."""

    parts: list[Gathered]  # for each mapping, in the same order all through a file
    first_line: int  # the number of the line at place 0
    count: int  # of lines
    original: Callable[[int], bytes]  # of the line at a place
    delimiter: str | None = None

    def line(self, part: Gathered, row: int) -> int:
        return self.first_line + part.origin(part.records.item(row))[0]

    def run(self, part: Gathered) -> Run:
        """A file with no times is one step, at 0. In any other, each row needs its own."""
        zeros = np.zeros(self.count, np.int64)
        times = pa.nulls(self.count, pa.int64()) if part.has_times else pa.array(zeros)
        lines = np.arange(self.first_line, self.first_line + self.count)
        return Run(lines, lambda: times, lambda place: len(self.original(place)))

    def rejected(self, parts: Sequence[Checked], file: str) -> Iterator[Rejected]:
        for place, rejected in rejections(parts):
            located = rejected.model_copy(update={"file": file, "line": self.first_line + place})
            yield located.with_original(self.original(place))
