"""A row for each edge: the edge, its anomaly score, and its features."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from graphtide.consumers.settings.sections import ScoreSettings, Settings
from graphtide.consumers.tracking.summing import Arrivals
from graphtide.models.anomalies.scores import PairScores
from graphtide.models.arrays import Floats, Texts
from graphtide.models.edge_features.columns import COLUMNS, PROXIMITY, Column
from graphtide.models.edge_features.measuring import StepFeatures
from graphtide.stream.edges import joined, kept_of

# So that a large step's rows can be spread over several transactions. A worker's stored place
# counts these runs, so another size needs a migration.
_ROWS_AT_ONCE = 1_000
_PUBLISHED = "published"
_TIME = pa.timestamp("us", "UTC")

# Before the kept fields and the features.
LEADING = pa.schema(
    pa.field(name, kind, metadata={"means": means})
    for name, kind, means in (
        ("graph", pa.string(), "The graph's name."),
        ("time", _TIME, "The edge's own time."),
        ("source", pa.string(), "Its source."),
        ("target", pa.string(), "Its target."),
        ("weight", pa.float64(), "Its weight."),
        ("remove", pa.bool_(), "Whether it removed its pair."),
        ("late", pa.bool_(), "Whether its step had closed when it came."),
        ("known_at", _TIME, "The end of its step, or if it is late, of the last step closed."),
        ("score", pa.float64(), "Its pair's anomaly score in this step, on the scale of alerts."),
        ("kind", pa.string(), "The kind of alert that adds most to that score; null for none."),
    )
)


@dataclass(frozen=True, slots=True)
class ScoreRows:
    """Some rows of one step, in time order. An Arrow table for each small step would be slow."""

    graph: str
    edges: pa.Table  # as they were held, with their origin and kept fields
    late: bool
    known_at: int
    scores: Floats
    kinds: Texts
    columns: tuple[Column, ...]
    features: Floats  # a row for each column; NaN is null
    per_record: int

    def __len__(self) -> int:
        return len(self.scores)


def as_published(edges: pa.Table) -> pa.Table:
    """These have had their rows, and get no second ones if time goes back and they come again."""
    others = [name for name in edges.column_names if name != _PUBLISHED]
    return edges.select(others).append_column(_PUBLISHED, pa.repeat("yes", len(edges)))


def rows_of_step(
    graph: str, arrivals: Arrivals, scored: PairScores, features: StepFeatures,
    settings: ScoreSettings, known_at: int, late: bool,
) -> Iterator[ScoreRows]:  # fmt: skip
    if _PUBLISHED in arrivals.edges.column_names:
        arrivals = arrivals.only(arrivals.edges[_PUBLISHED].is_null().to_numpy())
    if settings.min_score:
        arrivals = arrivals.only(scored.scores[arrivals.pairs] >= settings.min_score)
    weights, per_record = arrivals.edges["weight"].to_numpy(), settings.rows_per_record
    size = max(_ROWS_AT_ONCE // per_record, 1) * per_record
    for start in range(0, len(weights), size):
        pairs = arrivals.pairs[rows := slice(start, start + size)]
        values = features.of_edges(pairs, arrivals.is_swapped[rows], weights[rows])
        yield ScoreRows(
            graph, arrivals.edges[rows], late, known_at, scored.scores[pairs], scored.kinds[pairs],
            features.columns, values, per_record,
        )  # fmt: skip


def schema_of(kept: Sequence[str], with_proximity: bool) -> pa.Schema:
    features = (*COLUMNS, PROXIMITY) if with_proximity else COLUMNS
    return pa.schema(
        [
            *(field.remove_metadata() for field in LEADING),
            *((name, pa.string()) for name in kept),
            *((each.name, pa.int64() if each.is_count else pa.float64()) for each in features),
        ]
    )


def schema_under(settings: Settings) -> pa.Schema | None:
    """One that holds the rows of every graph, if any publishes them."""
    of_graphs = [each.scores for each in (settings, *map(settings.for_graph, settings.graphs))]
    if not any(each.publish for each in of_graphs):
        return None
    return schema_of(settings.input.keep, any(each.proximity for each in of_graphs))


def as_table(parts: Sequence[ScoreRows], schema: pa.Schema) -> pa.Table:
    """Of any graphs and steps. What the schema has and a part has not is null."""
    if not parts:
        return schema.empty_table()
    edges, lengths = joined([part.edges for part in parts]), [len(part) for part in parts]

    def repeated(name: str) -> pa.Array:
        of_parts = pa.array([getattr(part, name) for part in parts])
        return of_parts.take(np.arange(len(parts)).repeat(lengths))

    columns = {name: edges[name] for name in ("time", "source", "target", "weight", "remove")}
    columns |= {name: repeated(name) for name in ("graph", "late", "known_at")}
    columns["score"] = pa.array(np.concatenate([part.scores for part in parts]))
    columns["kind"] = pa.array(np.concatenate([part.kinds for part in parts]), pa.string())
    # Only the last columns are optional, so each has the same row in every part that has it.
    widest = max((part.columns for part in parts), key=len)
    features = np.empty((len(widest), len(edges)))
    for part, end in zip(parts, np.cumsum(lengths).tolist(), strict=True):
        own = features[:, end - len(part) : end]
        own[: len(part.columns)], own[len(part.columns) :] = part.features, np.nan
    for column, values in zip(widest, features, strict=True):
        columns[column.name] = _with_nulls(values.astype(np.int64) if column.is_count else values)
    columns = kept_of(edges) | columns
    found = [columns.get(name) or pa.nulls(len(edges)) for name in schema.names]
    return pa.table(found, schema.names).cast(schema)


def _with_nulls(values: Floats) -> pa.Array:
    """`pa.array(from_pandas=True)` does the same, ten times slower."""
    is_valid = pa.py_buffer(np.packbits(values == values, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [is_valid, pa.py_buffer(values)])
