"""Writes a file's edges to a tracker as the journal of one input partition."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from graphtide.consumers.replay.arrival import one_close_at_a_time
from graphtide.consumers.settings.changes import check_change, difference
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.events import Event, Ingested
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.checkpoints.backup import is_backup, read_backup
from graphtide.stream.checkpoints.format import dump
from graphtide.stream.edges import Decoded, FlushRequest
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.writing import replacing
from graphtide.stream.records import Rejected

# A wall clock that stands still at the end of time: it holds no step open and makes none idle.
_WALL = journal.END_OF_TIME

logger = logging.getLogger(__name__)


class Replay:
    """Also the Backend of `replay --serve`."""

    group_id = "replay"
    partitions = 1

    def __init__(self, settings: TrackingSettings, tracker: Tracker | None = None) -> None:
        self.tracker = tracker or Tracker()
        self._apply(journal.Configure(settings=settings.journaled()))

    @classmethod
    def resume(cls, path: Path, settings: TrackingSettings, allow_loss: bool = False) -> Self:
        try:
            tracker = _saved_tracker(path.read_bytes())
            before, graphs = tracker.settings, tracker.graphs.keys
            check_change(
                before, settings, graphs, allow_loss=allow_loss, command="graphtide replay"
            )
        except GraphtideError as error:
            raise GraphtideError(f"cannot resume from {path}: {error}") from None
        if changes := difference(before, settings):
            logger.warning("The settings differ from those in %s: %s", path, changes)
        return cls(settings, tracker)

    def save(self, path: Path) -> None:
        with self.tracker.lock, replacing(path) as file:
            file.write(dump(self.tracker.state()))

    def feed(
        self, chunks: Iterable[Decoded], file: str = "-", arrival_order: bool = False
    ) -> Iterator[Event]:
        """Apply chunks that are in time order, or as they arrived. The newest steps stay open."""
        if arrival_order:
            chunks = one_close_at_a_time(chunks, self.tracker.settings)
        for event in self._events(chunks, _WALL if arrival_order else None):
            if isinstance(event, Rejected) and event.offset is not None:
                place = {"file": file, "line": event.offset, "partition": None, "offset": None}
                event = event.model_copy(update=place)
            yield event

    def finish(self, file: str = "-") -> Iterator[Event]:
        """Close the open steps and take a last snapshot of each graph."""
        flushes = [FlushRequest(graph) for graph in self.tracker.graphs]
        return self.feed([Decoded(flushes=flushes)], file)

    def last_snapshots(self) -> Iterator[Event]:
        """A last snapshot of the steps that have closed, for a replay that will be resumed."""
        for graph in self.tracker.graphs.values():
            yield from graph.engine.flush()

    def freeze(self, graph: str | None, default: str) -> FrozenGraph:
        """With no name, the only graph, or among several the default."""
        names = list(self.tracker.graphs)
        return self.tracker.freeze(graph or (names[0] if len(names) == 1 else default))

    def unhealthy(self) -> None:
        return None

    def unready(self, for_rollout: bool = False) -> None:
        return None

    def trackers(self) -> dict[int, Tracker]:
        return {0: self.tracker}

    def peers(self) -> dict[int, str]:
        return {}

    def tracker_of(self, graph: str) -> Tracker:
        return self.tracker

    def append(self, graph: str, change: journal.Change) -> None:
        self._apply(change)

    def _events(self, chunks: Iterable[Decoded], wall: int | None) -> Iterator[Event]:
        for chunk in chunks:
            count = sum(map(len, chunk.edges.values()))
            yield Ingested(
                count + len(chunk.rejected) + chunk.passed_over, count, chunk.passed_over
            )
            yield from chunk.rejected
            for graph, table in chunk.edges.items():
                entry = journal.Edges(graph=graph, partition=0, wall=wall, table=table)
                yield from self.tracker.apply(entry)
            flush = [request.graph for request in chunk.flushes]
            progress = journal.Progress(wall=_WALL, ends={0: 0}, reached={}, flush=flush)
            yield from self.tracker.apply(progress)

    def _apply(self, entry: journal.Entry) -> None:
        for _ in self.tracker.apply(entry):
            pass


def without_snapshots(settings: TrackingSettings) -> TrackingSettings:
    """For a caller that would not read them. No edge's score depends on them."""
    return settings.everywhere("snapshots", every="36500d")


def _saved_tracker(saved: bytes) -> Tracker:
    if not is_backup(saved):
        return Tracker.loaded(saved)
    tracker = Tracker.gathered(read_backup(saved).checkpoints, lambda graph: True)
    tracker.go_offline()
    return tracker
