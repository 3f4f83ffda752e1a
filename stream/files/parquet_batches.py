"""Parquet's rows in batches of bounded size. It packs both by compression and by repetition."""

from collections.abc import Collection, Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from graphtide.stream.files.growth import LEAST_LINE_BYTES, STREAMED
from graphtide.stream.files.source import Source

_BATCH_BYTES = 32 << 20
_INSTANT = pa.timestamp("us", "UTC")


def bounded_batches(
    parquet: pq.ParquetFile, names: list[str], rows: int, source: Source
) -> Iterator[pa.Table]:
    """About `rows` at a time, or fewer if they are long. Structs are flat, with dotted names."""
    allowed = STREAMED.allowed(source.size)
    refusal = f"{STREAMED.refusal(source.size)}; if it is sound, convert it to CSV"
    groups = [parquet.metadata.row_group(index) for index in range(parquet.num_row_groups)]
    read = {index: column for index, column in enumerate(parquet.schema) if column.path in names}
    sizes = [sum(group.column(index).total_uncompressed_size for index in read) for group in groups]
    # A dictionary can give every row the longest value, which is at most all of the column.
    longest_row = max(sizes, default=0) + sum(max(column.length, 0) for column in read.values())
    count = sum(group.num_rows for group in groups)
    if max(sum(sizes), longest_row, count * LEAST_LINE_BYTES) > allowed:
        raise source.error(refusal)

    # Spark and Hive write these in UTC, though the type has no room to say so.
    instants = {column.path for column in read.values() if column.physical_type == "INT96"}
    held: list[pa.Table] = []
    held_rows = held_from = total = 0
    for batch in parquet.iter_batches(min(rows, allowed // max(longest_row, 1)), columns=names):
        held.append(spelled_out(pa.table(batch), instants))
        held_rows += len(batch)
        total += held[-1].nbytes
        if total > allowed:
            raise source.error(refusal)
        if held_rows >= rows or total - held_from > _BATCH_BYTES:
            yield pa.concat_tables(held)
            held, held_rows, held_from = [], 0, total
    if held:
        yield pa.concat_tables(held)


def spelled_out(table: pa.Table, instants: Collection[str] = ()) -> pa.Table:
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    for index, column in enumerate(table.schema):
        if pa.types.is_dictionary(column.type):
            kind = column.type.value_type
            kind = pa.string() if kind == pa.string_view() else kind  # Arrow cannot look views up
            values = table[index].cast(pa.dictionary(column.type.index_type, kind)).cast(kind)
            table = table.set_column(index, column.name, values)
        if column.name in instants:
            table = table.set_column(index, column.name, table[index].cast(_INSTANT))
    return table
