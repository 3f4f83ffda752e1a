"""A file as a graph to ask."""

import logging
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.replay.outputs import Tally
from graphtide.consumers.replay.strays import read_file
from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.settings.sections import GraphSettings, TrackingSettings
from graphtide.consumers.tracking.events import StepClosed
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.graph.decay import FADED_HALF_LIVES
from graphtide.stream.errors import GraphtideError
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import format_duration
from graphtide.stream.wording import counted

logger = logging.getLogger(__name__)


def load(
    file: Path | str,
    config: Path | str | None = None,
    *,
    graph: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> FrozenGraph:
    """Replay a file of edges, and give the graph as it stands at the end.

    `settings` overrides the file `config`, as in `{"graph.kind": "directed"}`. `graph` chooses
    among several. Rejected rows are logged, and so is the period that the graph covers, if that
    leaves out edges. Raises GraphtideError if the file cannot be read.
    """
    return load_with(load_settings(config, settings), Path(file), graph, detect=True)


def load_with(settings: Settings, file: Path, graph: str | None, detect: bool) -> FrozenGraph:
    """Only the last step will be asked about, so snapshots are skipped, and maybe detection."""
    lean = settings.journaled()
    for sections in (lean, *lean["graphs"].values()):
        sections["snapshots"]["every"] = "36500d"
        if not detect:
            sections["proximity"] |= {"watch": [], "pairs": []}
            sections["alerts"]["detectors"] = []
    replay, tally = Replay(TrackingSettings.model_validate(lean)), Tally()
    kind = settings.for_graph(settings.input.default_graph).graph.kind
    first_times: dict[str, int] = {}  # by graph
    for events in (partial(replay.feed, read_file(file, settings, kind=kind)), replay.finish):
        for event in events():
            tally.count(event)
            if isinstance(event, StepClosed):
                first_times.setdefault(event.graph, event.time)
    for rejected in tally.first_rejections[:1]:
        rows = counted(tally.rejections.total(), "row")
        logger.warning("Rejected %s, first line %s: %s", rows, rejected.line, rejected.reason)
    names = list(replay.tracker.graphs)
    if not names:
        raise GraphtideError(f"{file} holds no valid edge")
    only = names[0] if len(names) == 1 else settings.input.default_graph
    frozen = replay.tracker.freeze(graph or only)
    _tell_period(frozen, settings.for_graph(frozen.name).graph, moment(first_times[frozen.name]))
    return frozen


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
