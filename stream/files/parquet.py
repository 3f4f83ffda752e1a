"""Parquet, and tables in memory. A row's number stands for its line."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.names import speller
from graphtide.stream.decoding.paths import parents_of
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.columns import date_beside, usable
from graphtide.stream.files.parquet_batches import bounded_batches, spelled_out
from graphtide.stream.files.source import Source
from graphtide.stream.files.tabular import ColumnMapping

_ROWS_PER_BATCH = 131_072
_SAMPLE_ROWS = 100
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_YEARS_2_TO_9998 = (-62_100_000_000, 253_370_000_000)  # in seconds


def parquet_chunks(source: Source, mappings: Sequence[Fields]) -> Iterator[Chunk]:
    if source.rows is not None:
        table = spelled_out(source.rows.table)
        slices = [table.slice(at, _ROWS_PER_BATCH) for at in range(0, len(table), _ROWS_PER_BATCH)]
        head, first = table.slice(0, _SAMPLE_ROWS), source.rows.first
        yield from _chunks(source, mappings, head, first, lambda on: [s.select(on) for s in slices])
        return
    with source.open() as file:
        parquet = _opened(file)
        batches = partial(bounded_batches, parquet, rows=_ROWS_PER_BATCH, source=source)
        yield from _chunks(source, mappings, _head(parquet, _SAMPLE_ROWS, source), 1, batches)


def _chunks(
    source: Source, mappings: Sequence[Fields], head: pa.Table | None, first_line: int,
    batches_of: Callable[[list[str]], Iterable[pa.Table]],
) -> Iterator[Chunk]:  # fmt: skip
    if not head:
        return
    samples = {name: _sample(column) for name, column in _columns(head).items()}
    kept = usable([(fields, samples) for fields in mappings], source, None)
    # A struct is read leaf by leaf, and put together again only if it is kept whole.
    paths = speller([*samples, *sorted(parents_of(samples))])
    wholes = [*filter(None, map(paths, mappings[0].settings.keep))]
    readers = [ColumnMapping(fields, [*samples, *wholes]) for fields in kept]
    needed = list(dict.fromkeys(name for reader in readers for name in reader.needed))
    structs = tuple(f"{name}." for name in needed if name not in samples)
    times = {name for reader in readers for name in reader.by_role.get("time", ())}
    dates = {name: date for name in times if (date := date_beside(name, samples))}
    read = {*needed, *dates.values()}
    leaves = [name for name in samples if name in read or name.startswith(structs)]
    _check_columns(head.schema, leaves, source)
    for batch in batches_of(leaves):
        columns = _columns(batch)
        columns |= {name: _on_dates(columns[name], columns[date]) for name, date in dates.items()}
        columns = {name: _whole(columns, name) for name in needed}
        parts = [reader.gather(columns, np.arange(len(batch)), {}) for reader in readers]
        yield Chunk(parts, first_line, len(batch), partial(_as_json, columns))
        first_line += len(batch)


def _check_columns(schema: pa.Schema, names: list[str], source: Source) -> None:
    for name in names:
        if schema.names.count(name) > 1:
            raise source.error(f"two columns are called {name!r}")
        # Without pandas loaded, only the metadata tells this type from a count of seconds.
        if "pandas.period" in f"{schema.field(name).type} {schema.field(name).metadata}":
            raise source.error(f"{name!r} holds periods of pandas; save their `start_time`")


def _on_dates(clocks: pa.Array, dates: pa.Array) -> pa.Array:
    dates = dates.cast(pa.date32()) if pa.types.is_timestamp(dates.type) else dates
    return pc.binary_join_element_wise(dates.cast(pa.string()), clocks.cast(pa.string()), " ")


def first_rows(source: Source, count: int) -> list[dict[str, object]]:
    with source.open() as file:
        head = _head(_opened(file), count, source)
    columns = _columns(head.slice(0, count)) if head else {}
    return list(pa.table({name: _plain(column) for name, column in columns.items()}).to_pylist())


def _opened(file: IO[bytes]) -> pq.ParquetFile:
    return pq.ParquetFile(file, coerce_int96_timestamp_unit="us")  # nanoseconds end in 2262


def _head(parquet: pq.ParquetFile, rows: int, source: Source) -> pa.Table | None:
    # One row of a list can be of any size, so lists are not read.
    flat = [column.path for column in parquet.schema if not column.max_repetition_level]
    return next(bounded_batches(parquet, flat, rows, source), None)


def _columns(table: pa.Table) -> dict[str, pa.Array]:
    return {name: table[index].combine_chunks() for index, name in enumerate(table.column_names)}


def _whole(leaves: dict[str, pa.Array], path: str) -> pa.Array:
    if path in leaves:
        return _plain(leaves[path])
    inside = (name.removeprefix(f"{path}.") for name in leaves if name.startswith(f"{path}."))
    keys = list(dict.fromkeys(name.partition(".")[0] for name in inside))
    parts = [_whole(leaves, f"{path}.{key}") for key in keys]
    return pa.StructArray.from_arrays(parts, keys, mask=reduce(pc.and_, map(pc.is_null, parts)))


def _sample(column: pa.Array) -> list[object]:
    return list(_plain(column).drop_null().to_pylist())


def _plain(column: pa.Array) -> pa.Array:
    """The column in a type that the checks know, and whose every value Python can hold."""
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    kind = column.type
    if pa.types.is_timestamp(kind):
        if kind.unit == "ns":
            return column.cast(pa.timestamp("us", kind.tz), safe=False)
        first, last = (seconds * _PER_SECOND[kind.unit] for seconds in _YEARS_2_TO_9998)
        counts = pc.max_element_wise(column.cast(pa.int64()), first, skip_nulls=False)
        return pc.min_element_wise(counts, last, skip_nulls=False).cast(kind)
    if pa.types.is_duration(kind):  # in seconds, whatever unit the library that wrote it prefers
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), False), _PER_SECOND[kind.unit])
    if kind == pa.uuid():
        return pa.array([each and str(each) for each in column.to_pylist()], pa.string())
    if pa.types.is_temporal(kind):
        return column.cast(pa.string()) if pa.types.is_time(kind) else column.cast(pa.int64())
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return column.cast(pa.int64())
    if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary()):
        column = column.cast(pa.large_binary())  # nothing has checked what the file calls text
        try:
            return column.cast(pa.string())
        except pa.ArrowInvalid:  # bytes that are not all UTF-8
            return column
    return column


def _as_json(columns: dict[str, pa.Array], place: int) -> bytes:
    row = {name: column[place].as_py() for name, column in columns.items()}
    return json.dumps(row, default=str).encode()
