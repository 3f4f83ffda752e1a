"""A file as a graph to ask."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.replay.outputs import Tally
from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import read_edges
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
    among several. Rejected rows are logged. Raises GraphtideError if the file cannot be read.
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
    now, kind = time.time_ns() // 1_000, settings.for_graph(settings.input.default_graph).graph.kind
    chunks = read_edges(file, settings.input, settings.limits, now=now, kind=kind)
    for event in replay.feed(chunks):
        tally.count(event)
    for event in replay.finish():
        tally.count(event)
    for rejected in tally.first_rejections[:1]:
        rows = counted(tally.rejections.total(), "row")
        logger.warning("Rejected %s, first line %s: %s", rows, rejected.line, rejected.reason)
    names = list(replay.tracker.graphs)
    if not names:
        raise GraphtideError(f"{file} holds no valid edge")
    only = names[0] if len(names) == 1 else settings.input.default_graph
    return replay.tracker.freeze(graph or only)
