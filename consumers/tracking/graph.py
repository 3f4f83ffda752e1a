"""One graph in event time: which edges are on time, late or too old, and when steps close."""

import logging
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.engine import Engine
from graphtide.consumers.tracking.events import Event, GraphAdvanced, GraphFailed, StrayTime
from graphtide.consumers.tracking.fallbacks import Fallbacks
from graphtide.consumers.tracking.incident_history.history import IncidentHistory
from graphtide.consumers.tracking.refusals import refuse
from graphtide.consumers.tracking.scores import as_published
from graphtide.consumers.tracking.summing import SummedSteps
from graphtide.models.graph.edges import StepEdges
from graphtide.models.state import State, Stateful, Stored
from graphtide.stream.decoding import Code
from graphtide.stream.edges import joined
from graphtide.stream.event_clock import EventClock
from graphtide.stream.journal import Edges, Mark, Mute, Watch
from graphtide.stream.leaps import Leap
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND, format_duration
from graphtide.stream.steps import OpenSteps, with_partition
from graphtide.stream.watermark import GraphProgress, Horizon, InputProgress
from graphtide.stream.wording import counted

logger = logging.getLogger(__name__)


class TrackedGraph(Stateful):
    name: Stored[str]
    engine: Stored[Engine]
    incident_history: Stored[IncidentHistory]
    failure: Stored[str | None] = None
    _progress: Stored[GraphProgress]
    _clock: Stored[EventClock]
    _has_arrived: Stored[bool] = False  # since the last Progress, an edge that was not too old
    _open: Stored[OpenSteps]
    _parked: Stored[OpenSteps]  # too old, unless time goes back
    _watermark: Stored[int | None] = None  # the first step that is still open

    def __init__(self, name: str, settings: TrackingSettings) -> None:
        """`settings` are the graph's own, as `for_graph` gives them."""
        self.name = name
        self.engine = Engine(name, settings)
        self.incident_history = IncidentHistory(settings.graph.step)
        self.is_at_rest = False  # `advance` has nothing to do, but for a flush
        self.settings = settings
        self._step_length = settings.graph.step
        self._progress = GraphProgress()
        self._clock = self._new_clock()
        self._open, self._parked = OpenSteps(), OpenSteps()
        self._fallbacks = Fallbacks()
        self._abandoned: list[Alert] = []  # from a fault until it is reported

    def admit(self, entry: Edges) -> Iterator[Event]:
        """Hold the edges for their steps. Those of closed steps are scored and applied now."""
        self.is_at_rest = False
        edges = with_partition(entry.table, entry.partition)
        if self.failure:
            self._open.add(edges)
            yield from self._refuse_after_fault()
            return
        times = edges["time"].to_numpy()
        if entry.wall is None:
            self._clock.believe(int(times.max()))
        else:
            dated = entry.table["dated"].to_numpy()
            edges = self._clock.admit(edges, dated, entry.wall, self._closed)
        for leap in self._clock.leaps.take_outvoted():
            yield from self._go_back_on(leap)
        self._has_arrived |= bool(times.max() >= self._oldest_kept)
        if len(on_time := times[times >= self._closed]):  # late edges hold no step open
            self._progress.arrived[entry.partition] = int(on_time[-1])
        crossed = self._crossed_leaps()
        self._fallbacks.keep_for(crossed[0].origin // self._step_length if crossed else None)
        if not crossed or len(on_time) == len(times):  # the new time goes on
            yield from self._unpark()
        yield from self._take(edges)

    def advance(self, progress: InputProgress, flush: bool) -> Iterator[Event]:
        """Close the steps that the input has passed; on a flush, all of them."""
        idle_after, clock = self.settings.graph.idle_after, self._clock
        has_arrived, self._has_arrived = self._has_arrived, False
        before, had_failed = self._watermark, bool(self.failure)
        self._progress.stamp(progress.watched, idle_after)
        # 1. Decide about the edges whose time is in doubt.
        has_paused = flush or self._progress.quiet_for(progress.read_to) >= idle_after
        if has_paused and clock.is_in_doubt:
            yield from self._take(clock.settle(progress.wall))
        clock.catch_up(self._open, progress.wall)
        if flush and self._open and self._open.newest() > clock.high_water:
            yield from self._take(clock.bring_back(self._open, progress.wall), is_new=False)
        if flush:
            yield from self._unpark()
        # 2. Raise or end a silence.
        alerts: list[Alert] = []
        with self._containing_faults():
            alerts = self.engine.watch_silence(progress, clock.high_water if has_arrived else None)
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
        if not self._open:
            self.engine.rest()
        is_waiting = self._open or clock.is_in_doubt or self.engine.awaits_wall_clock
        self.is_at_rest = not is_waiting

    def watch(self, change: Watch) -> None:
        self.engine.watchlist.change(change)

    def act(self, action: Mark | Mute) -> Iterator[Event]:
        self.is_at_rest = False
        if isinstance(action, Mute):
            yield from self.engine.mute(action)
        elif incident := self.incident_history.incidents.by_id.get(action.incident):
            self.incident_history.incidents.mark(action)
            if action.label == "expected":
                yield from self.engine.expect(action, incident.records())
        yield self.report()

    def forget(self, node: str) -> Iterator[Event]:
        """Erase the nodes with this id, and publish a snapshot without them."""
        for held in (self._open, self._parked, self._clock.undated):
            held.forget(node)
        with self._containing_faults():
            self._fallbacks.forget(node)
            yield from self.engine.forget(node)
            yield from self.engine.flush()
        yield from self._refuse_after_fault()
        self.incident_history.forget(
            node, self.engine.graph.node_count, self.engine.graph.edge_count
        )
        yield self.report()

    def align(self, published: Mapping[str, Sequence[Alert]]) -> Iterator[Event]:
        """Go on from the records that subscribers really got of these incidents, by id."""
        for key, records in published.items():
            self.incident_history.incidents.rewrite(key, records)
        latest = {key: records[-1] if records else None for key, records in published.items()}
        yield from self.engine.align(latest)

    def configure(self, settings: TrackingSettings) -> None:
        """Carry on under settings that do not contradict the present ones."""
        if settings == self.settings:
            return
        self.settings, self.is_at_rest = settings, False
        self.engine = self.engine.under(settings, self._watermark)
        for fallback in self._fallbacks.all:
            fallback.engine = fallback.engine.under(settings, fallback.watermark)
        clock, self._clock = self._clock, self._new_clock()
        self._clock.restore(clock.state())

    def shift_watched(self, by: int) -> None:
        """For a move to a tracker whose `watched` clock is so much further."""
        self._progress.shift(by)
        for engine in self._engines():
            engine.shift_watched(by)

    def go_offline(self, wall: int) -> None:
        for engine in self._engines():
            engine.go_offline(wall)

    def state(self) -> State:
        return super().state() | {"fallbacks": self._fallbacks.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._fallbacks.restore(state["fallbacks"], lambda: Engine(self.name, self.settings))

    def report(self, accepted: int = 0, late: pa.Table | None = None) -> GraphAdvanced:
        """Where the graph stands, with the counts since the last report."""
        plans, raised = self.engine.proximity.take_counts()
        if raised:
            message = "%s of the graph %r outgrew fixed degrees, which were raised"
            logger.warning(message, counted(raised, "node"), self.name)
        redated, early = self._clock.take_counts()
        behind = (
            (self._clock.high_water - late["time"].to_numpy()).clip(0) / SECOND if late else None
        )
        way_back = self._fallbacks.oldest_step
        return GraphAdvanced(
            graph=self.name,
            watermark=None if self._watermark is None else self._closed,
            open_edges=len(self._open) + len(self._clock.undated) + len(self._parked),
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
            way_back=way_back and way_back * self._step_length,
        )

    @property
    def _closed(self) -> int:
        """The time before which edges are late."""
        return (self._watermark or 0) * self._step_length

    @property
    def _oldest_kept(self) -> int:
        shape = self.settings.graph
        return self._closed - shape.window if shape.aggregation == "window" else 0

    def _engines(self) -> list[Engine]:
        return [self.engine, *(fallback.engine for fallback in self._fallbacks.all)]

    def _new_clock(self) -> EventClock:
        shape = self.settings.graph
        return EventClock(shape.step, shape.window, shape.idle_after)

    def _take(self, edges: pa.Table, is_new: bool = True, may_park: bool = True) -> Iterator[Event]:
        """Edges that are not new have been counted as accepted before."""
        self._open.add(edges)
        accepted = len(edges)
        if late := self._open.take_before(self._closed):
            accepted -= len(late)
            late = yield from self._within_reach(late, may_park)
            accepted += len(late)
        if late:
            yield from self._run(late, self._closed // self._step_length, late=True)
        while len(self._open) > self.settings.limits.open_edges:
            yield from self._close_before(self._open.oldest() // self._step_length + 1)
        yield self.report(accepted if is_new else 0, late or None)

    def _within_reach(self, late: pa.Table, may_park: bool) -> Generator[Event, None, pa.Table]:
        """Gives the late edges that can still be applied, and rejects or parks the others."""
        times, (oldest_removal, reach) = late["time"].to_numpy(), self._reach_of_removals()
        is_expired = times < self._oldest_kept
        is_lost = is_expired | (late["remove"].to_numpy() & (times < oldest_removal))
        if not is_lost.any():
            return late
        waits = np.zeros_like(is_lost)
        for leap in self._crossed_leaps() if may_park else ():
            waits |= is_lost & (times >= leap.old_time[0]) & (times <= leap.old_time[1])
        self._parked.add(late.filter(waits))
        window = f"the window of {format_duration(self.settings.graph.window)}"
        for rows, what, start in (
            (is_expired, f"older than {window}, which starts", self._oldest_kept),
            (is_lost & ~is_expired, f"a removal older than {reach}, which starts", oldest_removal),
        ):
            if (rows := rows & ~waits).any():
                reason = f"{what} at {moment(start):%FT%TZ}"
                yield from refuse(self.name, late.filter(rows), Code.TOO_OLD, reason)
        return late.filter(~is_lost)

    def _reach_of_removals(self) -> tuple[int, str]:
        """The oldest time at which one can still be put in order, and what sets it."""
        totals, limit = self.engine.graph.totals, self.settings.limits.recent_edges
        by_age = self._closed - totals.reach * self._step_length
        if (by_count := totals.additions.timed_from * self._step_length) > by_age:
            return by_count, f"the reach of limits.recent_edges ({limit})"
        return by_age, "the last day"

    def _unpark(self) -> Iterator[Event]:
        if self._parked:
            yield from self._take(self._parked.take_all(), may_park=False)

    def _crossed_leaps(self) -> list[Leap]:
        leaps = self._clock.leaps
        if not self._fallbacks.all:
            return []
        return [leap for leap in leaps.reversible if leaps.is_crossed(leap, self._closed)]

    def _go_back_on(self, leap: Leap) -> Iterator[Event]:
        """Its edges wait with the open steps, in case time does get there."""
        yield StrayTime(self.name, leap.start, leap.origin)
        if not self._fallbacks.all or not self._clock.leaps.is_crossed(leap, self._closed):
            return
        fallback, step = self._fallbacks.take(leap.origin // self._step_length)
        ahead, self.engine, self._watermark = self.engine, fallback.engine, fallback.watermark
        self._open.add(as_published(fallback.edges.take_all()))
        # What lies between the fallback and this leap has been published once.
        if late := self._open.take_before(self._closed):
            deque(self._run(late, self._closed // self._step_length, late=True), maxlen=0)
        deque(self._close_before(step), maxlen=0)
        self.incident_history.go_back(step * self._step_length)
        yield from self.engine.replace(ahead, "the graph's time went back")
        if self._parked:
            yield from self._take(self._parked.take_all())

    def _horizon(self, progress: InputProgress) -> Horizon | None:
        """Live edges that are on time wait for a backlog, but not for a producer that lags."""
        shape, high_water = self.settings.graph, self._clock.high_water
        horizon = progress.horizon(self._progress, high_water, self._closed, shape.idle_after)
        is_on_time = (
            self.engine.is_live and progress.wall - high_water <= shape.step + shape.lateness
        )
        is_flowing = progress.watched - self._progress.woke_at >= shape.idle_after
        if horizon and is_on_time and is_flowing and progress.is_current(shape.idle_after):
            return horizon._replace(time=max(horizon.time, min(high_water, progress.wall)))
        return horizon

    def _close_behind(self, horizon: Horizon) -> Iterator[Event]:
        if horizon.time < 0:  # no time is believed yet
            return
        passed = (horizon.time - self.settings.graph.lateness) // self._step_length
        newest = min(self._open.newest(), self._clock.high_water) // self._step_length
        if not horizon.idle and passed <= newest:
            yield from self._close_before(passed)
        elif len(times := self._open.times_before(min(passed, newest + 1) * self._step_length)):
            # Only the steps that hold data: the graph's producers may yet send what follows.
            yield from self._close_before(int(times.max()) // self._step_length + 1)

    def _close_before(self, step: int) -> Iterator[Event]:
        """Before a leap that may yet be outvoted, the graph is kept as it is."""
        for leap in self._clock.leaps.reversible:
            last = leap.origin // self._step_length
            if (self._watermark or 0) <= last + 1 < step:
                yield from self._close_up_to(last)
                self._fallbacks.before_leap(last, self.engine, self._watermark)
        yield from self._close_up_to(step)

    def _close_up_to(self, step: int) -> Iterator[Event]:
        if self._watermark is None or step > self._watermark:
            edges = self._open.take_before(step * self._step_length)
            if edges or self._watermark is not None:  # nothing is late before the first step
                yield from self._run(edges, step)

    def _run(self, edges: pa.Table | None, watermark: int, late: bool = False) -> Iterator[Event]:
        """Take the edges through the models step by step, and time up to `watermark`."""
        self._watermark = watermark
        if edges:
            self._fallbacks.note(edges)
            summed = SummedSteps(edges, self._step_length, self.settings.graph.kind == "undirected")
            for step in summed:
                with self._containing_faults():
                    yield from self._run_step(step, summed, late_at=watermark if late else None)
                if self.failure:
                    self._open.add(summed.edges_from(step.step))
                    break
        with self._containing_faults():
            yield from self.engine.pass_time(watermark)
            self.engine.graph.totals.limit_events(self.settings.limits.recent_edges)
        if self._fallbacks.edge_count > self.settings.limits.open_edges:
            self._fallbacks.keep_for(None)
            self._clock.leaps.prove_crossed(self._closed)
        yield from self._refuse_after_fault()

    def _run_step(
        self, step: StepEdges, summed: SummedSteps, late_at: int | None
    ) -> Iterator[Event]:
        if late_at is None:
            yield from self.engine.note_gap(step.step)
        yield from self.engine.pass_time(step.step)
        arrivals = partial(summed.arrivals, step.step)
        if late_at is None:
            events, refusals = self.engine.close_step(step, arrivals)
        else:
            events, refusals = self.engine.add_late(step, late_at, arrivals)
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
            self._fallbacks.keep_for(None)
            held = self._clock.settle(wall=0), self._parked.take_all(), self._open.take_all()
            yield from refuse(self.name, joined(held), Code.GRAPH_FAILED, self.failure)
