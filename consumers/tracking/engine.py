"""One graph's models, and the order in which a step passes through them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from functools import partial
from itertools import chain
from typing import NamedTuple

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.events import Event, IncidentGrew, LateEdgesScored, StepClosed
from graphtide.consumers.tracking.explaining import explain, with_cause
from graphtide.consumers.tracking.frozen import FrozenGraph, LightGraph
from graphtide.consumers.tracking.limits import Refusal, within_limits
from graphtide.consumers.tracking.mutes import Mutes
from graphtide.consumers.tracking.on_call import OnCall
from graphtide.consumers.tracking.publishing import Alerts, snapshot_of
from graphtide.consumers.tracking.schedule import SnapshotSchedule
from graphtide.consumers.tracking.scores import ScoreRows, rows_of_step
from graphtide.consumers.tracking.silence import Dated, SilenceWatch
from graphtide.consumers.tracking.summing import Arrivals
from graphtide.consumers.tracking.watchlist import WatchList
from graphtide.models.anomalies.monitor import Monitor
from graphtide.models.anomalies.report import Change, StepReport
from graphtide.models.arrays import Bools
from graphtide.models.compiling.threads import LEAST_PAIRS, side_by_side
from graphtide.models.edge_features.measuring import EdgeFeatures
from graphtide.models.edge_features.placement import Placement
from graphtide.models.explanations.communities.labels import CommunityLabels
from graphtide.models.explanations.evidence import Subgraphs
from graphtide.models.explanations.timeline.history import StepHistory
from graphtide.models.explanations.vulnerability import vulnerability_now
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph, Moves
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import Standings, standings
from graphtide.models.state import Stateful, Stored, in_full
from graphtide.stream.checkpoints.format import dump, load
from graphtide.stream.errors import GraphtideError
from graphtide.stream.journal import Mark, Mute
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert, Snapshot
from graphtide.stream.settings.base import SECOND
from graphtide.stream.watermark import InputProgress

_REACH = 86_400 * SECOND  # of a late removal, where there is no window


_Arrivals = Callable[[], Arrivals]  # only a graph that publishes scores calls it


class _Admitted(NamedTuple):
    edges: StepEdges
    fits: Bools | None  # which of the step's rows those are, unless all
    refusals: list[Refusal]
    place: Placement | None  # in the graph as it was before


class Engine(Stateful):
    watchlist: Stored[WatchList]
    graph: Stored[Graph]
    proximity: Stored[Proximity]
    mutes: Stored[Mutes]
    _monitor: Stored[Monitor]
    _silence: Stored[SilenceWatch]
    _alerts: Stored[Alerts]
    _history: Stored[StepHistory]
    _communities: Stored[CommunityLabels]
    _schedule: Stored[SnapshotSchedule]
    _features: Stored[EdgeFeatures | None] = None

    def __init__(self, name: str, settings: TrackingSettings) -> None:
        self._name = name
        self._settings = settings
        shape = settings.graph
        self.watchlist = WatchList(name, settings)
        self.graph = Graph(
            shape.kind,
            shape.aggregation,
            window_steps=shape.window // shape.step,
            half_life_steps=shape.half_life / shape.step,
            reach=-(-_REACH // shape.step) + 1,  # and the step that a flush closes early
        )
        self.proximity = Proximity(
            self.graph,
            damping=settings.proximity.damping,
            degrees=settings.proximity.degrees,
            core_memory=settings.proximity.core_memory,
        )
        self._monitor = Monitor(
            self.graph,
            self.proximity,
            step_seconds=shape.step / SECOND,
            tuning=settings.alerts.tuning(),
        )
        if settings.scores.publish:
            seconds = shape.step / SECOND
            self._features = EdgeFeatures(self.proximity, seconds, settings.scores.proximity)
        self._silence = SilenceWatch(settings)
        self._alerts = Alerts(name, settings.alerts)
        self.mutes = Mutes(shape.step + shape.lateness + 2 * shape.idle_after)
        self._on_call = OnCall(
            self._monitor.incidents, self._silence, self.mutes, self._alerts, shape.step
        )
        self._history = StepHistory()
        self._communities = CommunityLabels()
        self._schedule = SnapshotSchedule(shape.step, settings.snapshots.every)
        self._frozen: LightGraph | None = None

    def close_step(
        self, edges: StepEdges, arrivals: _Arrivals | None = None
    ) -> tuple[Iterable[Event], list[Refusal]]:
        started = time.perf_counter()  # for a metric only
        start = edges.step * self._settings.graph.step
        with self._recording_moves() as moves:
            # 1. Expire what the step leaves behind, and see how much of the step then fits.
            edges = (admitted := self._admit(edges)).edges
            # 2. Score it against the past, and apply it. Proximity catches up when someone asks.
            apply = partial(self._apply, edges)
            scored = self._monitor.score(edges, apply, muted=self.mutes.at(start))
        # 3. Rank, if a snapshot or the watch list needs it.
        survey = self._survey() if self._schedule.take(edges.step) else None
        ranks = survey[0] if survey else self._standings(lists=False) if self.watchlist else None
        # 4. Turn scores into incidents, and publish.
        report = self._monitor.decide(scored, ranks)
        records = [*self._publish(edges.step, report.changes, moves), *self._grown(report)]
        if survey:
            records.append(self._snapshot(*survey))
        closed = StepClosed(
            graph=self._name,
            time=start,
            events=int(edges.counts.sum()),
            nodes=self.graph.node_count,
            edges=self.graph.edge_count,
            score=report.score,
            accuracy=report.accuracy,
            open_incidents=self.open_incidents,
            seconds=time.perf_counter() - started,
            learning=report.learning,
            warming=report.warming,
            pairs=(edges, report.edge_scores),
            suppressed=report.suppressed,
            outputs=sum(isinstance(record, Alert | Snapshot) for record in records),
        )
        rows = self._rows(admitted, arrivals, report, now=edges.step)
        return chain([closed], records, rows), admitted.refusals

    def add_late(
        self, edges: StepEdges, watermark: int, arrivals: _Arrivals | None = None
    ) -> tuple[Iterable[Event], list[Refusal]]:
        """Late edges are scored as part of their own step, and enter the graph at it."""
        edges = (admitted := self._admit(edges)).edges
        start = edges.step * self._settings.graph.step
        apply = partial(self.graph.apply, edges)
        scored = self._monitor.score(edges, apply, late=True, muted=self.mutes.at(start))
        self._schedule.changed(watermark)
        report = self._monitor.decide(scored, None)
        event = LateEdgesScored(self._name, start, (edges, report.edge_scores))
        events = [event, *self._publish(edges.step, report.changes), *self._grown(report)]
        return chain(events, self._rows(admitted, arrivals, report, watermark)), admitted.refusals

    def note_gap(self, step: int) -> list[Alert]:
        """Call before time passes on to a step that holds edges."""
        gap = self._silence.step_closed(step)
        is_muted = self.mutes.are_total((step - 1) * self._settings.graph.step)
        return [] if is_muted else self._publish_dated(gap)

    def watch_silence(self, progress: InputProgress, high_water: int | None) -> list[Alert]:
        """What the wall clock brings. `high_water` is the graph's time if edges have just come."""
        self.mutes.expire(progress.wall)
        if high_water is not None:
            changes = self._silence.heard(progress, high_water)
            for step, _ in changes:
                self._monitor.suppress_drops(until=step + 1)  # the first step back is not whole
        else:
            changes = self._silence.check(progress, self.mutes.are_total(progress.wall))
            if until := self._silence.quiet_until(progress.read_to):
                changes += self._monitor.incidents.end_by(until)
        return self._publish_dated(changes)

    def shift_watched(self, by: int) -> None:
        self._silence.shift_watched(by)

    def go_offline(self, wall: int) -> None:
        self._publish_dated(self._silence.go_offline(wall))  # to nobody, as a replay never fired it

    def mute(self, mute: Mute) -> list[Alert]:
        return self._publish_dated(self._on_call.mute(mute, self.graph.step or 0))

    def expect(self, mark: Mark, records: Sequence[Alert]) -> list[Alert]:
        return self._publish_dated(self._on_call.expect(mark, records, self.graph.step or 0))

    def align(self, latest: Mapping[str, Alert | None]) -> list[Alert]:
        """Take these as the incidents' last records. What fires but is not open here ends."""
        carried_on = self._on_call.align(latest, self.graph.step or 0)
        return self._alerts.align(latest, carried_on, self._end)

    def forget(self, name: str) -> list[Alert]:
        """Erase the nodes with this id. The ranks that move by that raise no alert."""
        for part in (self.graph, self._monitor, self._history, self._communities):
            part.forget(name)
        if self._features:
            self._features.forget(name)
        self.watchlist.forget(name)
        self.mutes.forget(name)
        self._monitor.forget_standings()
        self._frozen = None
        if self.graph.step is not None:
            self._schedule.changed(self._next_step)
        return self._alerts.forget(name, self._end)

    @property
    def firing(self) -> list[Alert]:
        return self._alerts.firing

    @property
    def behind(self) -> int | None:
        return self._silence.behind

    @property
    def is_live(self) -> bool:
        return self._silence.is_live

    @property
    def awaits_wall_clock(self) -> bool:
        """Whether `watch_silence` may bring something although no edge comes."""
        may_end = bool(self._monitor.incidents.keys or self.mutes.by_pattern)
        return self._silence.may_fire or may_end

    @property
    def is_overdue(self) -> bool:
        return self._silence.is_overdue

    @property
    def is_silent(self) -> bool:
        return self._silence.is_firing

    @property
    def open_incidents(self) -> int:
        return self._monitor.incidents.firing + self.is_silent

    def pass_time(self, before: int) -> Iterator[Event]:
        """Run those empty steps before `before` in which something is due, and skip the rest."""
        if before <= self._next_step:
            return
        while dues := [s for s in (self._schedule.due, self._monitor.next_due()) if s is not None]:
            step = max(min(dues), self._next_step)
            if step >= before:
                return
            yield from self.close_step(StepEdges.of(step, [], []))[0]

    def under(self, settings: TrackingSettings, watermark: int | None) -> "Engine":
        """An engine that takes over all that this one has learnt. This one is then spent."""
        shape, version = settings.graph, self.graph.version
        self.graph.change_span(shape.window // shape.step, shape.half_life / shape.step)
        engine = Engine(self._name, settings)
        engine.restore(in_full(self.state()))
        if watermark is not None:
            engine._schedule.rebook(watermark)
            if self.graph.version != version:
                engine._schedule.changed(watermark)
                engine._monitor.forget_standings()
        return engine

    def copy(self) -> "Engine":
        engine = Engine(self._name, self._settings)
        engine.restore(load(dump(self.state())))
        return engine

    def replace(self, ahead: "Engine", why: str) -> list[Alert]:
        """Take the place of an engine that has run ahead, and resolve what that has firing.

        What people have set stays. An incident that goes on here fires anew, with a new id.
        """
        self.watchlist.restore(ahead.watchlist.state())
        self.mutes.restore(ahead.mutes.state())
        self._on_call.take_over(ahead._on_call)
        self._alerts.start_again(after=ahead._alerts)
        self._schedule.changed(self._next_step)
        return ahead.abandon(why)

    def rest(self) -> None:
        """No edge is waiting, and none may come for long."""
        self._monitor.rest()

    def flush(self) -> list[Snapshot]:
        if self.graph.step is None or not self._schedule.flush():
            return []
        return [self._snapshot(*self._survey())]

    def abandon(self, why: str) -> list[Alert]:
        return self._alerts.abandon(self._end, why)

    @property
    def frozen(self) -> LightGraph | None:
        """What has been frozen of the last step, if anything. Any thread may read it."""
        return self._frozen

    def freeze_light(self) -> LightGraph:
        if self.graph.step is None:
            raise GraphtideError(f"no step of the graph {self._name!r} has closed yet")
        if self._frozen is None:
            self._frozen = LightGraph(
                self._name,
                self._end,
                self._settings.graph.step,
                self.graph.freeze(),
                self._monitor.freeze_baselines(),
            )
        return self._frozen

    def freeze(self) -> FrozenGraph:
        frozen = self.freeze_light()  # first, so that light queries need not wait for the rest
        if not isinstance(frozen, FrozenGraph):
            self._frozen = frozen = FrozenGraph(
                **vars(frozen),
                walk=self.proximity.freeze(),
                scores=self._monitor.freeze(),
                history=self._history.freeze(),
                anchors=self._communities.anchors,
            )
        return frozen

    @property
    def _next_step(self) -> int:
        return 0 if self.graph.step is None else self.graph.step + 1

    @property
    def _end(self) -> datetime:
        return moment(self._next_step * self._settings.graph.step)

    def _publish(
        self, step: int, changes: list[Change], moves: list[Moves] | None = None
    ) -> Iterator[Alert]:
        start = moment(step * self._settings.graph.step)
        subgraphs, damping = Subgraphs(self.graph), self._settings.proximity.damping
        for change in changes:
            explanation = explain(change, self.graph, subgraphs, damping, moves or [])
            if change.watched and self.watchlist.holds(*change.watched):
                change = with_cause(change, explanation)
            yield self._alerts.publish(change, start, explanation)

    def _grown(self, report: StepReport) -> list[Event]:
        return [
            IncidentGrew(self._name, self._alerts.id_of(key), score, summary)
            for key, score, summary in report.peaks
        ]

    def _publish_dated(self, changes: Iterable[Dated]) -> list[Alert]:
        return [alert for step, change in changes for alert in self._publish(step, [change])]

    def _recording_moves(self) -> AbstractContextManager[list[Moves]]:
        """Only a rank alert needs them, so only a graph with a watch list pays."""
        return self.graph.recording() if self.watchlist else nullcontext([])

    def _admit(self, edges: StepEdges) -> _Admitted:
        self._frozen, graph, version, place = None, self.graph, self.graph.version, None
        if self._features and len(edges):
            if graph.edge_count:
                graph.advance(edges.step - 1)
            place = self._features.place(edges)
        graph.advance(edges.step)
        if graph.version != version:
            self._schedule.changed(edges.step)
        fits, refusals = within_limits(graph, edges, self._settings.limits)
        if fits is not None:
            edges, place = edges.only(fits), place and place.only(fits)
        return _Admitted(edges, fits, refusals, place)

    def _rows(
        self, admitted: _Admitted, arrivals: _Arrivals | None, report: StepReport, now: int
    ) -> Iterator[ScoreRows]:
        """Made after the step's alerts. `now` is the first step of which nothing was known."""
        edges, fits, _, place = admitted
        if not (self._features and place and arrivals and len(edges)):
            return
        scores, is_late = report.edge_scores(), edges.step < now
        features = self._features.measure(edges, place, scores.errors, now)
        single = arrivals() if fits is None else arrivals().of_rows(fits)
        known_at = (now + (not is_late)) * self._settings.graph.step
        settings = self._settings.scores
        yield from rows_of_step(self._name, single, scores, features, settings, known_at, is_late)

    def _apply(self, edges: StepEdges) -> None:
        if len(edges):
            self.graph.apply(edges)
            self._schedule.changed(edges.step)
            self._history.add(edges)
            self._communities.count(len(edges))
            if self._features and len(edges) >= LEAST_PAIRS:  # then this runs beside the scoring
                self._features.survey()

    def _survey(self) -> tuple[Standings, float]:
        """The two solves over the whole graph that a snapshot needs."""
        self.graph.totals.pairs.merge()  # or one would rewrite the table that the other reads
        ranks, spread = partial(self._standings, lists=True), partial(vulnerability_now, self.graph)
        return side_by_side(ranks, spread, self.graph.edge_count)

    def _standings(self, lists: bool) -> Standings:
        top_k, watched = self._settings.proximity.top_k if lists else 0, self.watchlist
        return standings(self.proximity, top_k, watched.nodes, watched.pairs, centrality=lists)

    def _snapshot(self, ranks: Standings, vulnerability: float) -> Snapshot:
        if self._communities.offer(self.graph.edge_count, self.graph.view):
            self._frozen = None
        anomaly = self._monitor.freeze().anomalies(self._settings.proximity.top_k)
        return snapshot_of(self._name, self._end, self.graph, ranks, anomaly, vulnerability)
