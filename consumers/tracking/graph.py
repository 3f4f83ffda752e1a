"""One graph in event time: which edges are on time, late or too old, and when steps close."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.casebook.book import Casebook
from graphtide.consumers.tracking.engine import Engine
from graphtide.consumers.tracking.events import Event, GraphAdvanced, GraphFailed
from graphtide.consumers.tracking.refusals import refuse
from graphtide.consumers.tracking.summing import SummedSteps
from graphtide.models.graph.edges import StepEdges
from graphtide.models.state import State
from graphtide.stream.decoding import Code
from graphtide.stream.event_clock import EventClock
from graphtide.stream.journal import Edges, Mark, Mute, Watch
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND, format_duration
from graphtide.stream.steps import OpenSteps, with_partition
from graphtide.stream.watermark import GraphProgress, Horizon, InputProgress
from graphtide.stream.wording import counted

logger = logging.getLogger(__name__)


class TrackedGraph:
    def __init__(self, name: str, settings: TrackingSettings) -> None:
        """`settings` are the graph's own, as `for_graph` gives them."""
        self.name = name
        self.engine = Engine(name, settings)
        self.casebook = Casebook(settings.graph.step)
        self.failure: str | None = None
        self.is_at_rest = False  # `advance` has nothing to do, but for a flush
        self.settings = settings
        self._step_length = settings.graph.step
        self._progress = GraphProgress()
        self._clock = self._new_clock()
        self._has_arrived = False  # since the last Progress, an edge that was not too old
        self._open = OpenSteps()
        self._abandoned: list[Alert] = []  # from a fault until it is reported
        self._watermark: int | None = None  # the first step that is still open

    def admit(self, entry: Edges) -> Iterator[Event]:
        """Hold the edges for their steps. Those of closed steps are scored and applied now."""
        self.is_at_rest = False
        edges = with_partition(entry.table, entry.partition)
        if self.failure:
            self._open.add(edges)
            yield from self._refuse_after_fault()
            return
        times = edges["time"].to_numpy()
        self._has_arrived |= bool(times.max() >= self._oldest_kept)
        if len(on_time := times[times >= self._closed]):  # late edges hold no step open
            self._progress.arrived[entry.partition] = int(on_time[-1])
        if entry.wall is None:
            self._clock.believe(int(times.max()))
        else:
            edges = self._clock.admit(edges, entry.table["dated"].to_numpy(), entry.wall)
        yield from self._take(edges)

    def advance(self, progress: InputProgress, flush: bool) -> Iterator[Event]:
        """Close the steps that the input has passed; on a flush, all of them."""
        idle_after, clock = self.settings.graph.idle_after, self._clock
        has_arrived, self._has_arrived = self._has_arrived, False
        before, had_failed = self._watermark, bool(self.failure)
        self._progress.stamp(progress.watched, idle_after)
        # 1. Decide about the edges whose time is in doubt.
        if clock.can_settle(sys.maxsize if flush else self._progress.quiet_for(progress.read_to)):
            yield from self._take(clock.settle(progress.wall))
        clock.catch_up(self._open, progress.wall)
        if flush and self._open and self._open.newest() > clock.front:
            yield from self._take(clock.bring_back(self._open, progress.wall), is_new=False)
        # 2. Raise or end a silence.
        alerts: list[Alert] = []
        with self._containing_faults():
            alerts = self.engine.watch_silence(progress, clock.front if has_arrived else None)
        yield from alerts
        # 3. Close steps.
        if self._open and flush:
            yield from self._close_before(self._open.newest() // self._step_length + 1)
        elif self._open and (horizon := self._horizon(progress)):
            yield from self._close_behind(horizon)
        if flush and not self.failure:
            with self._containing_faults():
                yield from self.engine.flush()
        if self.failure and not had_failed:
            yield from self._refuse_after_fault()
        if flush or alerts or self._watermark != before:
            yield self.report()
        is_waiting = self._open or clock.can_settle(sys.maxsize) or self.engine.awaits_wall_clock
        self.is_at_rest = not is_waiting

    def watch(self, change: Watch) -> None:
        self.engine.watchlist.change(change)

    def act(self, action: Mark | Mute) -> Iterator[Event]:
        self.is_at_rest = False
        if isinstance(action, Mute):
            yield from self.engine.mute(action)
        elif incident := self.casebook.incidents.by_id.get(action.incident):
            self.casebook.incidents.mark(action)
            if action.label == "expected":
                yield from self.engine.expect(action, incident.records())
        yield self.report()

    def configure(self, settings: TrackingSettings) -> None:
        """Carry on under settings that do not contradict the present ones."""
        if settings == self.settings:
            return
        self.settings, self.is_at_rest = settings, False
        self.engine = self.engine.under(settings, self._watermark)
        clock, self._clock = self._clock, self._new_clock()
        self._clock.restore(clock.state())

    def state(self) -> State:
        return {
            "name": self.name,
            "failure": self.failure,
            "watermark": self._watermark,
            "progress": self._progress.state(),
            "has_arrived": self._has_arrived,
            "clock": self._clock.state(),
            "open": self._open.state(),
            "engine": self.engine.state(),
            "casebook": self.casebook.state(),
        }

    def restore(self, state: State) -> None:
        self.failure, self._watermark = state["failure"], state["watermark"]
        self._progress = GraphProgress.from_state(state["progress"])
        self._open.restore(state["open"])
        self.engine.restore(state["engine"])
        if "casebook" in state:
            self.casebook.restore(state["casebook"])
        else:  # of earlier formats only the open incidents are known
            facts, graph = self.casebook.facts, self.engine.graph
            facts.nodes, facts.edges, facts.learning = graph.node_count, graph.edge_count, False
            for alert in self.engine.firing:
                self.casebook.note(alert)
        if "clock" in state:
            self._clock.restore(state["clock"])
            self._has_arrived = state["has_arrived"]
        elif self._open or self._watermark is not None:  # format 1 believed every time
            self._clock.believe(self._open.newest() if self._open else self._closed - 1)

    def report(self, accepted: int = 0, late: pa.Table | None = None) -> GraphAdvanced:
        """Where the graph stands, with the counts since the last report."""
        plans, raised = self.engine.proximity.take_counts()
        if raised:
            message = "%s of the graph %r outgrew fixed degrees, which were raised"
            logger.warning(message, counted(raised, "node"), self.name)
        redated, early = self._clock.take_counts()
        behind = (self._clock.front - late["time"].to_numpy()).clip(0) / SECOND if late else None
        return GraphAdvanced(
            graph=self.name,
            watermark=None if self._watermark is None else self._closed,
            open_edges=len(self._open) + len(self._clock),
            accepted=accepted,
            late=len(late or ()),
            plans=plans,
            degrees_raised=raised,
            kind=self.settings.graph.kind,
            lateness=behind,
            redated=redated,
            early=early,
            silent=self.engine.is_silent,
            open_incidents=self.engine.open_incidents,
        )

    @property
    def _closed(self) -> int:
        """The time before which edges are late."""
        return (self._watermark or 0) * self._step_length

    @property
    def _oldest_kept(self) -> int:
        shape = self.settings.graph
        return self._closed - shape.window if shape.aggregation == "window" else 0

    def _new_clock(self) -> EventClock:
        shape = self.settings.graph
        return EventClock(shape.step, shape.window, shape.idle_after)

    def _take(self, edges: pa.Table, is_new: bool = True) -> Iterator[Event]:
        """Edges that are not new have been counted as accepted before."""
        self._open.add(edges)
        accepted = len(edges)
        if too_old := self._open.take_before(self._oldest_kept):
            accepted -= len(too_old)
            yield from refuse(self.name, too_old, Code.TOO_OLD, self._why_too_old())
        if late := self._open.take_before(self._closed):
            yield from self._run(late, self._closed // self._step_length, late=True)
        while len(self._open) > self.settings.limits.open_edges:
            yield from self._close_before(self._open.oldest() // self._step_length + 1)
        yield self.report(accepted if is_new else 0, late)

    def _horizon(self, progress: InputProgress) -> Horizon | None:
        """Live edges that are on time wait for a backlog, but not for a producer that lags."""
        shape, front = self.settings.graph, self._clock.front
        horizon = progress.horizon(self._progress, front, self._closed, shape.idle_after)
        is_on_time = self.engine.is_live and progress.wall - front <= shape.step + shape.lateness
        is_flowing = progress.watched - self._progress.woke_at >= shape.idle_after
        if horizon and is_on_time and is_flowing and progress.is_current(shape.idle_after):
            return horizon._replace(time=max(horizon.time, min(front, progress.wall)))
        return horizon

    def _close_behind(self, horizon: Horizon) -> Iterator[Event]:
        if horizon.time < 0:  # no time is believed yet
            return
        passed = (horizon.time - self.settings.graph.lateness) // self._step_length
        newest = min(self._open.newest(), self._clock.front) // self._step_length
        if not horizon.idle and passed <= newest:
            yield from self._close_before(passed)
        elif edges := self._open.take_before(min(passed, newest + 1) * self._step_length):
            # Only the steps that hold data: the graph's producers may yet send what follows.
            last = int(edges["time"].to_numpy().max()) // self._step_length
            yield from self._run(edges, last + 1)

    def _close_before(self, step: int) -> Iterator[Event]:
        if self._watermark is None or step > self._watermark:
            yield from self._run(self._open.take_before(step * self._step_length), step)

    def _run(self, edges: pa.Table | None, watermark: int, late: bool = False) -> Iterator[Event]:
        """Take the edges through the models step by step, and time up to `watermark`."""
        self._watermark = watermark
        if edges:
            summed = SummedSteps(edges, self._step_length, self.settings.graph.kind == "undirected")
            for step in summed:
                with self._containing_faults():
                    yield from self._run_step(step, summed, late_at=watermark if late else None)
                if self.failure:
                    self._open.add(summed.edges_from(step.step))
                    break
        with self._containing_faults():
            yield from self.engine.pass_time(watermark)
        yield from self._refuse_after_fault()

    def _run_step(
        self, step: StepEdges, summed: SummedSteps, late_at: int | None
    ) -> Iterator[Event]:
        if late_at is None:
            yield from self.engine.note_gap(step.step)
        yield from self.engine.pass_time(step.step)
        if late_at is None:
            events, refusals = self.engine.close_step(step)
        else:
            events, refusals = self.engine.add_late(step, late_at)
        yield from events
        for rows, code, reason in refusals:
            yield from refuse(self.name, summed.edges_of(step.step, rows), code, reason)

    @contextmanager
    def _containing_faults(self) -> Iterator[None]:
        """A fault in one graph's models must not stop the other graphs."""
        try:
            yield
        except Exception as error:
            logger.exception("The graph %r has failed", self.name)
            self.failure = f"the graph failed ({error!r:.200}); `graphtide reset` starts it anew"
            self._abandoned = self.engine.abandon("the graph failed")
            self.engine = Engine(self.name, self.settings)

    def _refuse_after_fault(self) -> Iterator[Event]:
        if self.failure:
            abandoned, self._abandoned = self._abandoned, []
            yield from abandoned
            yield GraphFailed(self.name, self.failure)
            self._open.add(self._clock.settle(wall=0))
            if self._open and (edges := self._open.take_before(self._open.newest() + 1)):
                yield from refuse(self.name, edges, Code.GRAPH_FAILED, self.failure)

    def _why_too_old(self) -> str:
        window, start = format_duration(self.settings.graph.window), moment(self._oldest_kept)
        return f"older than the window of {window}, which starts at {start:%FT%TZ}"
