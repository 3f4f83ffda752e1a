"""Runs the detectors on each step, and hands their signals to the ledger of incidents."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from graphtide.models.anomalies.baselines.clock import Clock
from graphtide.models.anomalies.baselines.frozen import FrozenBaselines, Measure, Measured
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Detector, Findings, Signal
from graphtide.models.anomalies.detectors.burst import Bursts
from graphtide.models.anomalies.detectors.count import Counts
from graphtide.models.anomalies.detectors.dense import DenseGroups
from graphtide.models.anomalies.detectors.distant import DistantPairs
from graphtide.models.anomalies.detectors.drop import Drops
from graphtide.models.anomalies.detectors.fan import Fans
from graphtide.models.anomalies.detectors.paths import Paths
from graphtide.models.anomalies.detectors.persistence import Persistence
from graphtide.models.anomalies.detectors.residual import Residuals
from graphtide.models.anomalies.detectors.shift import Shifts
from graphtide.models.anomalies.detectors.spread import Spread
from graphtide.models.anomalies.detectors.strangers import Strangers
from graphtide.models.anomalies.detectors.unfamiliar import UnfamiliarPairs
from graphtide.models.anomalies.edge_scores import edge_scores
from graphtide.models.anomalies.incidents.ledger import Ledger
from graphtide.models.anomalies.muted_edges import MutedEdges
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.report import Change, StepReport
from graphtide.models.anomalies.scale import score_of
from graphtide.models.anomalies.scores import EndScores, Scores
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.anomalies.warm_up import WarmUp
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import Standings
from graphtide.models.state import State, Stateful

__all__ = ["Monitor", "Tuning"]


@dataclass(slots=True)
class Scored:
    """What `score` hands to `decide`."""

    step: int
    muted: list[MutedEdges]
    edge_scores: Callable[[], Floats]
    activity: Activity | None = None
    signals: list[Signal] = field(default_factory=list)
    strongest: float = 0.0


class Monitor:
    """For each step call `score` before the graph takes its edges, and `decide` after.

    Empty steps may be skipped, but for those that `next_due` asks for. Edges that missed their
    step take the same two calls, with `late`, and are judged as part of that step.
    """

    def __init__(
        self, graph: Graph, proximity: Proximity, *, step_seconds: float, tuning: Tuning
    ) -> None:
        self._graph, self._tuning = graph, tuning
        self._clock = Clock(step_seconds)
        self._history = history = History(graph.kind, self._clock, tuning.unit)
        self.ledger = Ledger(history)
        self._muting = Muting(tuning.mute)
        self._residuals, self._drops = Residuals(history, tuning), Drops(history, tuning)
        self._dense, self._shifts = DenseGroups(history), Shifts(history, graph)
        detectors: dict[str, Detector] = {
            "burst": Bursts(history),
            "count": Counts(history),
            "fan": Fans(history),
            "strangers": Strangers(history),
            "spread": Spread(history),
            "unfamiliar": UnfamiliarPairs(history),
            "distant": DistantPairs(history, proximity),
            "persistence": Persistence(history),
            "paths": Paths(history),
            "dense": self._dense,
            "reconstruction": self._residuals,
            "drop": self._drops,
        }
        self._detectors: dict[str, Detector] = {
            name: detector for name, detector in detectors.items() if name in tuning.detectors
        }
        self._running: dict[str, Stateful] = dict(self._detectors)
        if "shift" in tuning.detectors:
            self._running["shift"] = self._shifts
        self._warm_up = WarmUp(list(self._running), self._clock, tuning)
        self._ends: Callable[[], EndScores] | None = None  # few steps are ever asked for them
        self._now = 0  # the newest step scored
        self._drops_from = 0  # the first step that may be a drop

    def score(self, edges: StepEdges, late: bool = False, muted: Muting | None = None) -> Scored:
        """`muted` holds for now, beside the tuning's `mute`, which holds for good."""
        step, self._now = edges.step, max(self._now, edges.step)
        mutes = [MutedEdges.of(edges, each) for each in (self._muting, muted) if each]
        unheard = Scored(step, mutes, partial(np.zeros, len(edges.weights)))
        if not self._running:
            return unheard
        heard = edges.counts > 0  # a removal alone is no activity
        for muted_edges in mutes:
            heard &= ~muted_edges.rows
        if muted and muted.is_total:
            self.excuse_drops(until=step + 1)
        if not (count := np.count_nonzero(heard)):
            if "drop" in self._detectors and not late:
                floor = self._warm_up.floors(step)["drop"]
                unheard.signals = self._drops.score_silence(step, floor).signals
            return unheard
        if not late:
            self._clock.tick(step)
            self._warm_up.count(step)
        activity = self._history.observe(edges if count == len(heard) else edges.only(heard), late)
        floors = self._warm_up.floors(step)
        found = {name: each.score(activity, floors[name]) for name, each in self._detectors.items()}
        return Scored(
            step,
            mutes,
            partial(edge_scores, heard, activity, found.values(), self._tuning.sensitivity),
            activity,
            [signal for findings in found.values() for signal in findings.signals],
            0.0 if late else self._keep_end_scores(activity, found),
        )

    def decide(self, scored: Scored, standings: Standings | None) -> StepReport:
        step, signals, activity = scored.step, scored.signals, scored.activity
        floors, nodes = self._warm_up.floors(step), self._graph.node_count
        if standings and "shift" in floors:
            mutes = [muted.muting for muted in scored.muted]
            signals = signals + self._shifts.score(standings, mutes, floors["shift"])
        strongest = scored.strongest
        if signals := signals and self._heeded(signals, scored):
            strongest = max(strongest, *(signal.strength for signal in signals))
        changes, excuses, peaks = self.ledger.update(step, self._now, signals, activity)
        for muted in scored.muted:
            excuses += muted.excuses()
        excuses += self._drops.excuses(step)
        if activity:
            self._learn(activity, nodes)
        warming = tuple([name for name, floor in floors.items() if floor == math.inf])
        learning = len(warming) == len(floors)
        errors = self._residuals.latest
        return StepReport(
            changes=changes,
            score=0.0 if learning else score_of(strongest),
            accuracy=errors.accuracy if errors else None,
            edge_scores=scored.edge_scores,
            learning=learning and bool(self._running),
            warming=warming,
            excuses=tuple(excuses),
            peaks=tuple(peaks),
        )

    def next_due(self) -> int | None:
        """The next step to be scored even if it is empty. Any gap holds a bounded number."""
        dues = [self.ledger.next_due(), self._drops.next_due()]
        return min((due for due in dues if due is not None), default=None)

    @property
    def open_incidents(self) -> int:
        return self.ledger.firing

    @property
    def has_incidents_to_end(self) -> bool:
        """Also those that were too weak to be published."""
        return self.ledger.next_due() is not None

    def end_incidents(self, until: int) -> Iterator[tuple[int, Change]]:
        """Those that would have ended by the step `until`, had steps gone on closing, and when."""
        while (due := self.ledger.next_due()) is not None and due <= until:
            yield from ((due, change) for change in self.ledger.resolve(due))

    def excuse_drops(self, until: int) -> None:
        """Edges were missing up to the step `until`, and that has been reported as a silence."""
        self._drops_from = until + 1

    def excuse_shifts(self) -> None:
        """The graph has changed through its settings, and not through its edges."""
        self._shifts.forget_levels()

    def forget(self, name: str) -> None:
        """Erase the nodes with this id. Their open incidents go without a word."""
        self._renumber(self._history.forget(name))
        self._residuals.forget(name)
        self._shifts.forget(name)
        self.ledger.forget(name)
        ends = self._ends().without(name) if self._ends else None
        self._ends = (lambda: ends) if ends else None

    def hourly_edges(self) -> dict[int, float]:
        """The graph's count of edges in each hour, or longer step, that `drop` remembers."""
        return self._drops.hourly_edges()

    def freeze(self) -> Scores:
        return Scores(
            self._graph.kind == "bipartite",
            self._ends() if self._ends else None,
            self._residuals.latest,
        )

    def freeze_baselines(self) -> FrozenBaselines:
        measures: dict[Measure, Measured] = {}
        for name, detector in self._detectors.items():
            since = self._warm_up.first_step(name)
            if isinstance(detector, Bursts | Fans) and since is not None:
                measure: Measure = "partners" if isinstance(detector, Fans) else "weight"
                measures[measure] = Measured(detector.ends.freeze(), since)
        return FrozenBaselines.of(self._history, measures)

    def _learn(self, activity: Activity, nodes: int) -> None:
        if "drop" in self._detectors:
            self._drops.learn(activity)
        if (survivors := self._history.learn(activity, nodes, self._graph.edge_count)) is not None:
            self._renumber(survivors)

    def _renumber(self, survivors: Ints) -> None:
        self._drops.renumber(survivors)
        self._dense.renumber(survivors)

    def _heeded(self, signals: list[Signal], scored: Scored) -> list[Signal]:
        return [
            replace(signal, strength=signal.strength * self._tuning.sensitivity)
            for signal in signals
            if not any(self._silences(muted, signal) for muted in scored.muted)
            and not self.ledger.is_echo(signal, scored.step)
            and not (signal.kind == "drop" and scored.step < self._drops_from)
        ]

    def _silences(self, muted: MutedEdges, signal: Signal) -> bool:
        is_passing = muted.muting is not self._muting
        may_be_its_doing = is_passing and signal.kind == "drop" and muted.would_look_like(signal)
        return may_be_its_doing or muted.covers(signal)

    def _keep_end_scores(self, activity: Activity, found: dict[str, Findings]) -> float:
        """Returns the highest."""
        by_end = {name: f.by_end for name, f in found.items() if f.by_end is not None}
        if not by_end:
            return 0.0
        sensitivity = self._tuning.sensitivity
        self._ends = partial(EndScores.of, activity.edges, activity.ends, by_end, sensitivity)
        return sensitivity * max([findings.highest for findings in found.values()])

    def state(self) -> State:
        return {
            "clock": self._clock.state(),
            "history": self._history.state(),
            "ledger": self.ledger.state(),
            "detectors": {name: part.state() for name, part in self._running.items()},
            "seen": self._warm_up.state(),
            "ends": self._ends and self._ends().state(),
            "now": self._now,
            "drops_from": self._drops_from,
        }

    def restore(self, state: State) -> None:
        """Under any tuning. A detector that is turned off loses what it had learnt."""
        self._clock.restore(state["clock"])
        self._history.restore(state["history"])
        self.ledger.restore(state["ledger"])
        for name, part in self._running.items():
            if name in state["detectors"]:
                part.restore(state["detectors"][name])
        seen, residuals = dict(state["seen"]), state["detectors"].get("reconstruction")
        if residuals and self._residuals.must_relearn(residuals):
            seen.pop("reconstruction", None)
        self._warm_up.restore(seen)
        self._ends = state["ends"] and partial(EndScores.from_state, state["ends"])
        self._now = state.get("now", self._clock.latest)
        self._drops_from = state.get("drops_from", 0)
