"""`scores.parquet`, written a row group at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from graphtide.consumers.tracking.scores import ScoreRows, as_table
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.writing import replacing

_GROUP_ROWS, _GROUP_PARTS = 100_000, 5_000


class ScoreFile:
    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer
        self._parts: list[ScoreRows] = []
        self._rows = 0

    def add(self, rows: ScoreRows) -> None:
        self._parts.append(rows)
        self._rows += len(rows)
        if self._rows >= _GROUP_ROWS or len(self._parts) >= _GROUP_PARTS:
            self.write()

    def write(self) -> None:
        if self._parts:
            self._writer.write_table(as_table(self._parts, self._writer.schema))
        self._parts, self._rows = [], 0


@contextmanager
def score_file(path: Path, schema: pa.Schema, append: bool) -> Iterator[ScoreFile]:
    """Parquet cannot be added to, so with `append` the earlier rows are copied first."""
    # Trying a dictionary on each column of numbers would take most of the time.
    options = {"use_dictionary": [f.name for f in schema if f.type != pa.float64()]}
    with replacing(path) as file, pq.ParquetWriter(file, schema, **options) as writer:
        for batch in _earlier_rows(path, schema) if append and path.exists() else ():
            writer.write_batch(batch)
        yield (scores := ScoreFile(writer))
        scores.write()


def _earlier_rows(path: Path, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    advice = "move it away, or choose another --out"
    try:
        with pq.ParquetFile(path) as earlier:
            if differing := set(earlier.schema_arrow.names) ^ set(schema.names):
                raise GraphtideError(f"{path} differs in the column {min(differing)!r}; {advice}")
            yield from earlier.iter_batches(_GROUP_ROWS, columns=schema.names)
    except pa.ArrowException as error:
        raise GraphtideError(f"cannot add to {path} ({error}); {advice}") from None
