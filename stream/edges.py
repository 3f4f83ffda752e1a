"""Valid edges as columns: what decoding and files give, and what the journal carries."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa

from graphtide.stream.records import Rejected

EDGE_COLUMNS = pa.schema(
    [
        ("source", pa.string()),
        ("target", pa.string()),
        ("time", pa.int64()),  # microseconds since the Unix epoch
        ("weight", pa.float64()),
        ("remove", pa.bool_()),
        ("offset", pa.int64()),  # the record's offset, or the line of a file
        ("row", pa.int32()),  # the place in a record of many edges; -1 in a record of one
        ("dated", pa.bool_()),  # false if the record states no time, so that `time` is Kafka's
    ]
)

# After those, a table may have a nullable string column for each field of `input.keep`.
KEPT = "kept."


def kept_of(edges: pa.Table) -> dict[str, pa.ChunkedArray]:
    """The kept columns, by the user's names."""
    return {n.removeprefix(KEPT): edges[n] for n in edges.column_names if n.startswith(KEPT)}


def joined(tables: Iterable[pa.Table]) -> pa.Table:
    """One after another. A column that only some of them have is null in the others' rows."""
    return pa.concat_tables(tables, promote_options="default")


@dataclass(frozen=True)
class FlushRequest:
    """A producer's `{"op": "flush"}`: close the graph's open steps and take a snapshot."""

    graph: str


@dataclass
class Decoded:
    """What a run of records or rows held."""

    edges: dict[str, pa.Table] = field(default_factory=dict)  # by graph, in the order read
    rejected: list[Rejected] = field(default_factory=list)
    flushes: list[FlushRequest] = field(default_factory=list)
    passed_over: int = 0  # records that the filters left out, and tombstones
    edges_by_mapping: list[int] = field(default_factory=list)  # for each entry of `input.edges`
