"""Which steps of a graph have closed, read from outside the service with Kafka alone.

The last checkpoint says so exactly. For the journal after it, this estimates.
"""

import math
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from graphtide.consumers.service.stored_partition import entries_from, graphs_at
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream import journal
from graphtide.stream.log import Log, Topics

_LARGEST_CHECKPOINT = 100  # records of nearly a megabyte


def first_open_steps(log: Log, partition: int, settings: TrackingSettings) -> dict[str, int]:
    """By graph of one journal partition. A graph of which no step has closed is left out."""
    topics = Topics(log.settings)
    bookmark = Bookmark.of(log.group_offsets(topics.tracker_group, topics.journal).get(partition))
    start = log.starts(topics.journal)[partition]
    steps: dict[str, int] = {}
    for checkpoint in bookmark.checkpoints[-1:]:
        if checkpoint.stop - checkpoint.start <= _LARGEST_CHECKPOINT:
            start = checkpoint.offset
            graphs = graphs_at(log, partition, checkpoint).values()
            steps = {g["name"]: g["watermark"] for g in graphs if g["watermark"] is not None}
    tail = _Tail(steps, settings)
    for entry in entries_from(log, partition, start):
        tail.apply(entry)
    return steps


class _Tail:
    """Moves `steps` on as the journal's entries will move the tracker."""

    def __init__(self, steps: dict[str, int], settings: TrackingSettings) -> None:
        self._steps = steps
        self._settings_of = cache(settings.for_graph)
        self._spans: dict[str, tuple[int, int]] = {}  # by graph, its oldest and newest time
        self._heard_at: dict[str, int | None] = {}  # by the wall clock, once a Progress tells it
        self._dated: set[str] = set()

    def apply(self, entry: journal.Entry) -> None:
        match entry:
            case journal.Edges() if len(entry.table):
                is_due = entry.table["time"].to_numpy() <= (entry.wall or math.inf)
                if is_due.any():  # a fast clock closes no step
                    self._admit(entry.graph, entry.table.filter(is_due))
            case journal.Progress():
                for graph in self._spans:
                    self._advance(graph, entry)
            case journal.NewInput():
                for graph, (_, newest) in self._spans.items():
                    after_newest = newest // self._settings_of(graph).graph.step + 1
                    self._steps[graph] = max(after_newest, self._steps.get(graph, after_newest))
            case journal.Reset():
                for graph in {*self._steps, *self._spans} if entry.graph is None else [entry.graph]:
                    self._steps.pop(graph, None)
                    self._spans.pop(graph, None)
                    self._dated.discard(graph)

    def _admit(self, graph: str, edges: pa.Table) -> None:
        self._heard_at[graph] = None
        # Kafka's clock moves only a graph whose edges state no time.
        if len(dated := edges["time"].filter(edges["dated"])):
            self._dated.add(graph)
        elif graph in self._dated:
            return
        ends = pc.min_max(dated if len(dated) else edges["time"]).as_py().values()
        times = [*ends, *self._spans.get(graph, ())]
        self._spans[graph] = min(times), max(times)

    def _advance(self, graph: str, progress: journal.Progress) -> None:
        shape, (oldest, newest) = self._settings_of(graph).graph, self._spans[graph]
        heard_at = self._heard_at[graph] = self._heard_at[graph] or progress.wall
        reached = progress.wall if progress.wall - heard_at >= shape.idle_after else newest
        step = (min(reached, progress.wall) - shape.lateness) // shape.step
        after_newest = newest // shape.step + 1
        step = after_newest if graph in progress.flush else min(step, after_newest)
        if step > oldest // shape.step:
            self._steps[graph] = max(step, self._steps.get(graph, step))
