"""All the nodes, edges or nearest nodes of a graph, as a table that is made while it is read."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from graphtide.consumers.queries.catalog import BadQueryError, table_query
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.ranking import OnlySide
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.arrays import Ints
from graphtide.models.explanations.matrices import rows_of
from graphtide.models.explanations.nearest import Nearest
from graphtide.models.explanations.ranks import all_ranks
from graphtide.models.graph.view import GraphView, Side
from graphtide.models.proximity.walk import Walk
from graphtide.models.stopping import check_stop

What = Literal["nodes", "edges", "nearest"]
_Batches = Iterator[Sequence[Any]]  # each is a list of columns

_ROWS = 65_536  # to a batch
_MOST_CORE_BYTES = 4 << 30
_TEXT, _NUMBER, _RANK = pa.large_string(), pa.float64(), pa.int64()
_COLUMNS = {
    "nodes": {"node": _TEXT, "side": _TEXT, "centrality": _NUMBER, "rank": _RANK},
    "edges": {"source": _TEXT, "target": _TEXT, "weight": _NUMBER},
    "nearest": {
        "node": _TEXT,
        "side": _TEXT,
        "nearest": _TEXT,
        "nearest_side": _TEXT,
        "proximity": _NUMBER,
        "rank": _RANK,
    },
}


@table_query
def export(
    graph: FrozenGraph,
    what: What,
    *,
    side: OnlySide = None,
    k: Annotated[
        int | None, Field(ge=1, le=1_000, description="How many nearest nodes, per side; else 10.")
    ] = None,
    top_side: Annotated[Side | None, Field(description="Only nearest nodes of this side.")] = None,
) -> pa.RecordBatchReader:
    """Every node with its centrality, every edge, or every node's nearest nodes.

    >>> from tempfile import NamedTemporaryFile
    >>> from graphtide.consumers.queries import load
    >>> with NamedTemporaryFile("w", suffix=".csv") as file:
    ...     print("source,target", "alice,KDD", "bob,KDD", sep="\\n", file=file, flush=True)
    ...     graph = load(file.name)
    >>> export(graph, "nodes").read_all()["node"].to_pylist()
    ['alice', 'bob', 'KDD']
    """
    if what not in get_args(What):
        raise BadQueryError(f"export nodes, edges or nearest, not {what!r}")
    if what != "nearest" and (k or top_side):
        raise BadQueryError(f"{'k' if k else 'top_side'} is for nearest, not for {what}")
    if what == "edges" and side:
        raise BadQueryError("side is for nodes and nearest, not for edges")
    view, names = graph.view, _Names(graph.view)
    # A row holds up to two ids, and is copied a few times on its way out.
    rows = _ROWS * (300 + 8 * names.ids.nbytes / max(len(view), 1))
    if what == "nearest":
        spare = claim(sized(view, per_entry=80, per_node=500) + rows)
        batches = _nearest(graph.walk, names, side, k or 10, top_side, spare)
    elif what == "nodes":
        claim(sized(view, per_entry=30, per_node=300) + rows)
        batches = _nodes(graph.walk, names, side)
    else:
        claim(sized(view, per_entry=0, per_node=50) + rows)
        batches = _edges(view, names)
    schema = pa.schema(_COLUMNS[what], {"graph": graph.name, "time": graph.time.isoformat()})
    filled = (pa.record_batch(columns, schema) for columns in (batches if len(view) else ()))
    return pa.RecordBatchReader.from_batches(schema, filled)


class _Names:
    """The ids and sides of the nodes, in Arrow."""

    def __init__(self, view: GraphView) -> None:
        self._view, self.ids = view, pa.array(view.ids, _TEXT)
        self.id_order: Ints = pc.rank(self.ids, tiebreaker="first").to_numpy().astype(np.int64)

    def sides(self, only: Side | None) -> list[Side | None]:
        if self._view.kind != "bipartite":
            return [None]
        return [only] if only else ["source", "target"]

    def by_id(self, side: Side | None) -> Ints:
        span = self._view.span(side)
        nodes: Ints = span.start + np.argsort(self.id_order[span])
        return nodes

    def columns(self, nodes: Ints) -> list[pa.Array]:
        sides = pa.array(self.sides(None), _TEXT)
        is_target = (nodes >= self._view.source_count) & (len(sides) > 1)
        return [self.ids.take(nodes), sides.take(is_target.astype(np.int8))]


def _nodes(walk: Walk, names: _Names, only: Side | None) -> _Batches:
    scores = walk.centrality()
    for side in names.sides(only):
        nodes = names.by_id(side)
        ranks = all_ranks(scores[nodes])
        for rows in _parts(np.argsort(ranks, kind="stable"), _ROWS):
            yield [*names.columns(nodes[rows]), scores[nodes[rows]], ranks[rows]]


def _edges(view: GraphView, names: _Names) -> _Batches:
    order, nodes = names.id_order, names.by_id("source")
    batch_of = np.diff(view.adjacency.indptr)[nodes].cumsum() // _ROWS
    for part in np.split(nodes, np.flatnonzero(np.diff(batch_of)) + 1):
        check_stop()
        weights = view.adjacency[part]
        sources, targets = part[rows_of(weights)], weights.indices
        rows = np.argsort(order[sources] << 32 | order[targets])
        if view.kind == "undirected":  # stored both ways
            rows = rows[order[sources[rows]] <= order[targets[rows]]]
        yield [names.ids.take(sources[rows]), names.ids.take(targets[rows]), weights.data[rows]]


def _nearest(
    walk: Walk, names: _Names, only: Side | None, k: int, listed: Side | None, memory: float
) -> _Batches:
    sides = names.sides(listed)
    nearest = Nearest(walk, names.id_order, sides, min(memory, _MOST_CORE_BYTES))
    for side in names.sides(only):
        for origins in _parts(names.by_id(side), min(_ROWS // (k * len(sides)), nearest.batch)):
            origins, nodes, scores, ranks = nearest.of(origins, k)
            yield [*names.columns(origins), *names.columns(nodes), scores, ranks]


def _parts(rows: Ints, size: int) -> Iterator[Ints]:
    for first in range(0, len(rows), size):
        check_stop()
        yield rows[first : first + size]
