"""A file or a table as a graph to ask."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol, TypedDict, Unpack

from graphtide.consumers.replay.feeding import Replay, without_snapshots
from graphtide.consumers.replay.outputs import Tally
from graphtide.consumers.replay.strays import read_file
from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.settings.sections import GraphSettings
from graphtide.consumers.tracking.events import StepClosed
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.graph.decay import FADED_HALF_LIVES
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.frames import as_arrow
from graphtide.stream.files.source import Rows
from graphtide.stream.moments import moment
from graphtide.stream.records import Rejected
from graphtide.stream.settings.base import format_duration
from graphtide.stream.wording import counted

_REJECTIONS_KEPT = 100_000  # a file may be far larger than memory

logger = logging.getLogger(__name__)


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Edges = ArrowStream | Path | str


class Shape(TypedDict, total=False):
    """The keys of `[graph]`."""

    kind: Literal["bipartite", "directed", "undirected"]
    step: str | timedelta
    aggregation: Literal["window", "global", "decay"]
    window: str | timedelta
    half_life: str | timedelta
    lateness: str | timedelta
    idle_after: str | timedelta


def load(
    file: Edges,
    config: Path | str | None = None,
    *,
    graph: str | None = None,
    settings: Mapping[str, Any] | None = None,
    **shape: Unpack[Shape],
) -> FrozenGraph:
    """Replay a file or a table of edges, and give the graph as it stands at the end.

    `settings` and the keys of `[graph]` override the file `config`. `graph` chooses among several.
    Rejected rows are logged and kept in the graph's `rejected`. The period that the graph covers
    is logged if it leaves out edges. Raises GraphtideError if the input cannot be read.

    >>> import pyarrow as pa
    >>> load(pa.table({"source": ["a", "b"], "target": ["b", "c"]}), kind="undirected")
    <Graph 'default' at 1970-01-01T00:01:00Z: undirected, 3 nodes, 2 edges>
    """
    chosen = settings_from(config, settings, shape)
    return load_with(chosen, file_or_table(file), graph, detect=True)


def settings_from(
    config: Path | str | None, settings: Mapping[str, Any] | None, shape: Shape
) -> Settings:
    if isinstance(config, Mapping):
        raise GraphtideError("`config` is the path of a TOML file; give a dict as `settings=`")
    by_name = {f"graph.{key}": value for key, value in shape.items()}
    return load_settings(config, {**(settings or {}), **by_name})


def file_or_table(edges: Edges, first: int = 0) -> Path | Rows:
    return Path(edges) if isinstance(edges, str | os.PathLike) else Rows(as_arrow(edges), first)


def load_with(
    settings: Settings, file: Path | Rows, graph: str | None, detect: bool
) -> FrozenGraph:
    """Only the last step will be asked about, so snapshots are skipped, and maybe detection."""
    lean = without_snapshots(settings).everywhere("scores", publish=False)
    if not detect:
        lean = lean.everywhere("proximity", watch=[], pairs=[]).everywhere("alerts", detectors=[])
    replay, tally, rejected = Replay(lean), Tally(), list[Rejected]()
    first_times: dict[str, int] = {}  # by graph
    chunks = read_file(file, settings, kind=settings.default_kind)
    for events in (partial(replay.feed, chunks), replay.finish):
        for event in events(str(file)):
            tally.count(event)
            if isinstance(event, Rejected) and len(rejected) < _REJECTIONS_KEPT:
                rejected.append(event)
            elif isinstance(event, StepClosed):
                first_times.setdefault(event.graph, event.time)
    if rejected:
        logger.warning("%s", about_rejections(rejected[0], tally.rejections.total()))
    if not replay.tracker.graphs:
        raise GraphtideError(f"{file} holds no valid edge")
    frozen = replay.freeze(graph, settings.input.default_graph)
    _tell_period(frozen, settings.for_graph(frozen.name).graph, moment(first_times[frozen.name]))
    return replace(frozen, rejected=rejected)


def about_rejections(first: Rejected, count: int) -> str:
    where = "row" if first.file == Rows.NAME else "line"
    return f"Rejected {counted(count, 'row')}, first {where} {first.line}: {first.reason}"


def _tell_period(graph: FrozenGraph, shape: GraphSettings, first: datetime) -> None:
    """Only if edges of the file have expired or faded away."""
    spans = {"window": shape.window, "decay": FADED_HALF_LIVES * shape.half_life}
    span = timedelta(microseconds=spans.get(shape.aggregation, 0))
    if span and graph.time - first > span:
        setting = "window" if shape.aggregation == "window" else "half_life"
        logger.warning(
            "The graph covers only %s to %s, and the file begins at %s. To take in more, raise "
            "graph.%s from %s (--%s), or for all of it set graph.aggregation=global "
            "(--aggregation global).",
            *(f"{time:%FT%TZ}" for time in (graph.time - span, graph.time, first)),
            setting,
            format_duration(getattr(shape, setting)),
            setting.replace("_", "-"),
        )
