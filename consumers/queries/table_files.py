"""A table as the bytes of a file, a batch at a time."""

import io
from collections.abc import Iterator
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from graphtide.stream.escaping import for_csv

Format = Literal["parquet", "csv"]
MEDIA_TYPES: dict[Format, str] = {"parquet": "application/vnd.apache.parquet", "csv": "text/csv"}

_PLAIN = "^[0-9A-Za-z][ -~]*$"  # which `for_csv` would leave as it is


def encoded(table: pa.RecordBatchReader, format: Format) -> Iterator[bytes]:
    """After a failure nothing more comes, though a Parquet writer would still add its footer."""
    buffer = io.BytesIO()

    def drained() -> bytes:
        written = buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()
        return written

    is_csv = format == "csv"
    start = pyarrow.csv.CSVWriter if is_csv else pyarrow.parquet.ParquetWriter
    with start(buffer, table.schema) as writer:
        for batch in table:
            if is_csv:
                batch = pa.record_batch([*map(_escaped, batch.columns)], batch.schema)
            writer.write_batch(batch)
            yield drained()
    yield drained()


def _escaped(column: pa.Array) -> pa.Array:
    if not pa.types.is_large_string(column.type):
        return column
    odd = pc.invert(pc.match_substring_regex(column, _PLAIN)).fill_null(False)
    texts = [for_csv(text) for text in column.filter(odd).to_pylist()]
    return pc.replace_with_mask(column, odd, pa.array(texts, column.type)) if texts else column
