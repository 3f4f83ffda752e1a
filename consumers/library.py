"""`graphtide.score` and `graphtide.Tracker`: the service's own tracker, on a user's tables."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Generic, TypeVar, Unpack

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from graphtide.consumers.queries.loading import (
    Edges,
    Shape,
    about_rejections,
    file_or_table,
    load,
    settings_from,
)
from graphtide.consumers.queries.results import Tabular
from graphtide.consumers.replay.feeding import Replay, without_snapshots
from graphtide.consumers.replay.strays import read_file
from graphtide.consumers.tracking.events import Event, GraphFailed, Output
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.consumers.tracking.scores import ScoreRows, as_table, schema_under
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.source import Rows
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert, Rejected, Snapshot
from graphtide.stream.wording import counted

__all__ = ["GraphtideError", "RejectedRowsError", "Tracker", "Update", "load", "score"]

_Record = TypeVar("_Record", bound=BaseModel)

_ONE_STEP = (
    "%s: every edge falls in the step that ends at %s, so no feature has a past to go by. "
    "Name the column of times with the setting input.time, or choose a shorter step."
)

logger = logging.getLogger(__name__)


class Records(list[_Record], Tabular, Generic[_Record]):
    """A list that also turns into a table."""

    def __init__(self, model: type[_Record], events: Iterable[object]) -> None:
        super().__init__(event for event in events if isinstance(event, model))
        self._model = model

    def _tables(self) -> dict[str, tuple[type[BaseModel] | None, list[Any]]]:
        return {"": (self._model, self)}


class RejectedRowsError(GraphtideError):
    """Some rows give no edge. `rejected` has each one's reason, and as `line` its place.

    >>> try:
    ...     score(pa.table({"source": ["a", None], "target": ["x", "y"]}))
    ... except RejectedRowsError as error:
    ...     print([(row.line, row.code) for row in error.rejected])
    [(1, 'missing_field')]
    """

    def __init__(self, rejected: Records[Rejected]) -> None:
        super().__init__(rejected)
        self.rejected = rejected

    def __str__(self) -> str:
        summary = about_rejections(self.rejected[0], len(self.rejected))
        return f"{summary}. This error's `rejected` lists them all"


@dataclass(frozen=True)
class Update:
    """What a `Tracker` has to say. The three lists have `to_arrow()`.

    >>> Tracker().update(pa.table({"source": "a b".split(), "target": "x x".split(),
    ...                            "time": [0, 600], "weight": [1, 2]}))
    <Update: 1 score, 0 alerts, 0 snapshots, 0 rejected>
    """

    scores: pa.Table
    alerts: Records[Alert]
    snapshots: Records[Snapshot]
    rejected: Records[Rejected]  # `line` counts the rows of all updates, from 0

    def __repr__(self) -> str:
        parts = (self.scores, "score"), (self.alerts, "alert"), (self.snapshots, "snapshot")
        counts = ", ".join(counted(len(part), noun) for part, noun in parts)
        return f"<Update: {counts}, {len(self.rejected):,} rejected>"

    def _repr_html_(self) -> str:
        lists = (records._repr_html_() for records in (self.alerts, self.rejected) if records)
        return f"<p>{repr(self)[1:-1]}</p>{''.join(lists)}"


def score(
    edges: Edges,
    config: Path | str | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    **shape: Unpack[Shape],
) -> pa.Table:
    """Each edge with its anomaly score and its features, in the order of the rows.

    `edges` is a table of pandas, Polars or Arrow, or the path of a file. `config` is the service's
    TOML file. Over it lie `settings`, by section, and the keys of `[graph]`, by name. Raises
    RejectedRowsError if any row is bad.

    >>> edges = pa.table({"source": "ann bob ann".split(), "target": "bob cat cat".split(),
    ...                   "time": ["2025-03-01", "2025-03-02", "2025-03-03"]})
    >>> rows = score(edges, kind="directed", step="1d", window="30d")
    >>> rows.select(["source", "source_edges", "pair_two_hops"]).to_pylist()[2]
    {'source': 'ann', 'source_edges': 1, 'pair_two_hops': 1}
    """
    chosen = settings_from(config, settings, shape).everywhere("scores", publish=True)
    replay, source = Replay(without_snapshots(chosen)), file_or_table(edges)
    chunks = read_file(source, chosen, kind=chosen.default_kind)
    events = list(_checked(chain(replay.feed(chunks, str(source)), _finished(replay, source))))
    if rejected := Records(Rejected, events):
        raise RejectedRowsError(rejected)
    if not replay.tracker.graphs and source:
        raise GraphtideError(f"{source}: the filters leave no edge")
    parts = [event for event in events if isinstance(event, ScoreRows)]
    if sum(map(len, parts)) > 1 and len({part.known_at for part in parts}) == 1:
        logger.warning(_ONE_STEP, source, moment(parts[0].known_at).isoformat())
    table = as_table(parts, schema_under(chosen))
    lines = pa.chunked_array([c for part in parts for c in part.edges["offset"].chunks], pa.int64())
    is_in_order = (np.diff(lines) >= 0).all()
    return table if is_in_order else table.take(np.argsort(lines.to_numpy(), kind="stable"))


class Tracker:
    """Follows graphs as their edges come, as the service does. It takes the settings of `score`.

    >>> tracker = Tracker(kind="directed", step="1m")
    >>> tracker.update(pa.table({"source": ["a", "b"], "target": ["b", "c"], "time": [0, 70]}))
    <Update: 1 score, 0 alerts, 0 snapshots, 0 rejected>
    >>> tracker.flush().scores["source_in_degree"].to_pylist()
    [1]
    >>> tracker.graph
    <Graph 'default' at 1970-01-01T00:02:00Z: directed, 3 nodes, 2 edges>
    """

    def __init__(
        self,
        config: Path | str | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
        **shape: Unpack[Shape],
    ) -> None:
        self._settings = settings_from(config, settings, shape).everywhere("scores", publish=True)
        self._replay, self._schema = Replay(self._settings), schema_under(self._settings)
        self._rows = 0

    def update(self, edges: Edges) -> Update:
        """Take in more edges. Gives what the steps that they close have brought."""
        source = file_or_table(edges, first=self._rows)
        chunks = read_file(source, self._settings, kind=self._settings.default_kind)
        update = self._update(self._replay.feed(chunks, str(source)))
        self._rows += len(source) if isinstance(source, Rows) else 0
        return update

    def flush(self) -> Update:
        """Close the open steps now. Further edges of theirs will be late."""
        return self._update(self._replay.finish(Rows.NAME))

    @property
    def graph(self) -> FrozenGraph:
        """The only graph, or the default one, at its last closed step. Queries take it."""
        return self._replay.freeze(None, self._settings.input.default_graph)

    def graph_named(self, name: str) -> FrozenGraph:
        return self._replay.tracker.freeze(name)

    def _update(self, happening: Iterable[Event]) -> Update:
        events = list(_checked(happening))
        scores = as_table([event for event in events if isinstance(event, ScoreRows)], self._schema)
        if rejected := Records(Rejected, events):
            logger.warning("%s", about_rejections(rejected[0], len(rejected)))
        return Update(scores, Records(Alert, events), Records(Snapshot, events), rejected)


def _finished(replay: Replay, source: object) -> Iterator[Event]:
    """Lazily, as there are no graphs to finish until they are fed."""
    yield from replay.finish(str(source))


def _checked(events: Iterable[Event]) -> Iterator[Event]:
    """Only the output. The other events would keep each step's arrays alive."""
    for event in events:
        if isinstance(event, GraphFailed):
            raise GraphtideError(f"{event.graph!r}: {event.reason}")
        if isinstance(event, Output):
            yield event
