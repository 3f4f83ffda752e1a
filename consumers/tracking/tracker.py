"""The graphs of one journal partition, as a pure function of its entries."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self, TypeVar

from graphtide.consumers.settings.changes import contradiction
from graphtide.consumers.settings.graphs import near_miss
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.events import Event, GraphReleased
from graphtide.consumers.tracking.frozen import FrozenGraph, LightGraph, UnknownGraphError
from graphtide.consumers.tracking.graph import TrackedGraph
from graphtide.consumers.tracking.refusals import refuse
from graphtide.consumers.tracking.upgrading import upgrade
from graphtide.models.state import State
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import FORMAT, load
from graphtide.stream.decoding import Code
from graphtide.stream.errors import GraphtideError
from graphtide.stream.records import Alert
from graphtide.stream.steps import with_partition
from graphtide.stream.watermark import InputProgress

logger = logging.getLogger(__name__)

_Frozen = TypeVar("_Frozen", bound=LightGraph)
_LOOK_AGAIN = 0.02  # seconds


class Tracker:
    def __init__(self) -> None:
        self.settings = TrackingSettings()
        self._idle_after = self.settings.shortest_idle_after()
        self.graphs: dict[str, TrackedGraph] = {}
        # Held for one step at a time. Hold it to read a graph's models from another thread, and
        # from `state()` until the state is stored. Incident histories and mutes need no lock.
        self.lock = threading.RLock()
        self._input = InputProgress()
        self._flushes: dict[str, dict[int, int]] = {}  # by graph, the offsets to wait for

    @classmethod
    def loaded(cls, checkpoint: bytes) -> Self:
        tracker = cls()
        tracker.restore(load(checkpoint))
        return tracker

    @classmethod
    def gathered(cls, checkpoints: Sequence[bytes], is_ours: Callable[[str], bool]) -> Self:
        """With the chosen graphs of several trackers, which have all read the same input."""
        tracker = cls()
        for number, checkpoint in enumerate(checkpoints):
            state, other = load(checkpoint), cls() if number else tracker
            other.restore(state | {"graphs": [g for g in state["graphs"] if is_ours(g["name"])]})
            # Each tracker keeps a `watched` clock of its own, and its graphs go by that.
            for graph in other.graphs.values():
                graph.shift_watched(tracker._input.watched - other._input.watched)
            tracker.graphs |= other.graphs
            tracker._flushes |= other._flushes
        tracker._flushes = {name: ends for name, ends in tracker._flushes.items() if is_ours(name)}
        return tracker

    def go_offline(self) -> None:
        """For a service's graphs that go on in a replay, with no topic and no wall clock."""
        self._forget_input()
        for graph in self.graphs.values():
            graph.go_offline(self.wall)

    def apply(self, entry: journal.Entry) -> Iterator[Event]:
        """Work through one entry, yielding at least once a step. Exhaust it before the next."""
        work = self._apply(entry)
        while True:
            with self.lock:
                event = next(work, None)
                if event and (graph := self.graphs.get(getattr(event, "graph", ""))):
                    graph.incident_history.note(event)
            if event is None:
                return
            yield event

    def align(self, published: Mapping[str, Mapping[str, Sequence[Alert]]]) -> list[Event]:
        """After a replay of what another release has published, by graph and incident."""
        events: list[Event] = []
        with self.lock:
            for name in sorted(published.keys() & self.graphs.keys()):
                for event in self.graphs[name].align(published[name]):
                    self.graphs[name].incident_history.note(event)
                    events.append(event)
        return events

    @property
    def wall(self) -> int:
        """The wall clock, as the last entry told it."""
        return self._input.wall

    def graph(self, name: str) -> TrackedGraph:
        if (graph := self.graphs.get(name)) is None:
            raise UnknownGraphError(name, list(self.graphs))
        return graph

    def freeze(self, name: str) -> FrozenGraph:
        """The graph at its last closed step, for queries from any thread."""
        with self.lock:
            graph = self._sound(name)
            return _with_changes(graph.engine.freeze(), graph)

    def freeze_light(self, name: str) -> LightGraph:
        """The quick part of that. It waits for a step under way, but not for another's `freeze`."""
        graph = self._sound(name)
        while (frozen := graph.engine.frozen) is None:
            if self.lock.acquire(timeout=_LOOK_AGAIN):
                try:
                    graph = self._sound(name)
                    return _with_changes(graph.engine.freeze_light(), graph)
                finally:
                    self.lock.release()
        return _with_changes(frozen, graph)

    def _sound(self, name: str) -> TrackedGraph:
        graph = self.graph(name)
        if graph.failure:
            raise GraphtideError(graph.failure)
        return graph

    def state(self) -> State:
        return {
            "format": FORMAT,
            "settings": self.settings.journaled(),
            "input": self._input.state(),
            "flushes": [[name, [*map(list, e.items())]] for name, e in self._flushes.items()],
            "graphs": [self._state_of(graph) for graph in self.graphs.values()],
        }

    def restore(self, state: State) -> None:
        upgrade(state)
        self._adopt(TrackingSettings.model_validate(state["settings"]))
        self._input.restore(state["input"])
        self._flushes = {name: dict(ends) for name, ends in state["flushes"]}
        for stored in state["graphs"]:
            name, own = stored["name"], stored.get("settings")
            settings = TrackingSettings.model_validate(own) if own else self.settings
            graph = self.graphs[name] = TrackedGraph(name, settings.for_graph(name))
            graph.restore(stored)
            if own:
                self._fits(graph)  # to say so again

    def _apply(self, entry: journal.Entry) -> Iterator[Event]:
        match entry:
            case journal.Edges():
                yield from self._admit(entry)
            case journal.Progress():
                yield from self._advance(entry)
            case journal.Configure():
                self._configure(TrackingSettings.model_validate(entry.settings))
            case journal.Watch():
                if graph := self._graph_within_limit(entry.graph):
                    graph.watch(entry)
            case journal.Mark() | journal.Mute():
                if graph := self.graphs.get(entry.graph):
                    yield from graph.act(entry)
            case journal.Forget():
                if graph := self.graphs.get(entry.graph):
                    yield from graph.forget(entry.node)
            case journal.Reset():
                for name in [name for name in self.graphs if entry.graph in (None, name)]:
                    yield from self.graphs.pop(name).engine.abandon("the graph was reset")
                    yield GraphReleased(name)
            case journal.NewInput():
                for graph in self.graphs.values():  # so that no edge of the old topic is held
                    yield from graph.advance(self._input, flush=True)
                self._forget_input()

    def _forget_input(self) -> None:
        self._flushes = {}
        self._input.forget_partitions()

    def _admit(self, entry: journal.Edges) -> Iterator[Event]:
        if not len(entry.table):
            return
        if graph := self._graph_within_limit(entry.graph):
            yield from graph.admit(entry)
        else:
            reason = f"a new graph would exceed limits.graphs ({self.settings.limits.graphs})"
            edges = with_partition(entry.table, entry.partition)
            yield from refuse(entry.graph, edges, Code.LIMIT_GRAPHS, reason)

    def _advance(self, progress: journal.Progress) -> Iterator[Event]:
        self._input.update(progress, self._idle_after)
        self._flushes |= dict.fromkeys(progress.flush, progress.ends)
        due = {name for name, ends in self._flushes.items() if self._input.has_read(ends)}
        for name in due:
            del self._flushes[name]
        for name, graph in self.graphs.items():
            if name in due or not graph.is_at_rest:
                yield from graph.advance(self._input, flush=name in due)

    def _configure(self, settings: TrackingSettings) -> None:
        self._adopt(settings)
        for name, graph in self.graphs.items():
            if self._fits(graph):
                graph.configure(settings.for_graph(name))

    def _adopt(self, settings: TrackingSettings) -> None:
        self.settings, self._idle_after = settings, settings.shortest_idle_after()

    def _fits(self, graph: TrackedGraph) -> bool:
        """Workers check before they write settings, but a graph may begin just after the check."""
        if why := contradiction(graph.settings, self.settings.for_graph(graph.name), graph.name):
            logger.error("%s, which keeps its old settings until it is reset", why)
        return not why

    def _state_of(self, graph: TrackedGraph) -> State:
        if graph.settings == self.settings.for_graph(graph.name):
            return graph.state()
        return graph.state() | {"settings": graph.settings.journaled()}

    def _graph_within_limit(self, name: str) -> TrackedGraph | None:
        if name not in self.graphs and len(self.graphs) < self.settings.limits.graphs:
            self.graphs[name] = TrackedGraph(name, self.settings.for_graph(name))
            if meant := near_miss(self.settings.graphs, name):
                logger.warning(
                    "No entry of [graphs] matches the graph %r. Is %r meant?", name, meant
                )
        return self.graphs.get(name)


def _with_changes(frozen: _Frozen, graph: TrackedGraph) -> _Frozen:
    """Add what may change between steps. Each part is replaced whole, so this needs no lock."""
    mutes = {pattern: mute.until for pattern, mute in graph.engine.mutes.by_pattern.items()}
    return replace(
        frozen,
        incidents=graph.incident_history.incidents.by_id,
        watched=graph.engine.watchlist.nodes,
        mutes=mutes | dict.fromkeys(graph.settings.alerts.mute),
    )
