"""Runs the detectors on each step, and hands their signals to the ledger of incidents."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from graphtide.models.anomalies.baselines.clock import DAY, Clock
from graphtide.models.anomalies.baselines.frozen import FrozenBaselines, Measure, Measured
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Detector, Findings, Signal
from graphtide.models.anomalies.detectors.burst import Bursts
from graphtide.models.anomalies.detectors.dense import DenseGroups
from graphtide.models.anomalies.detectors.distant import DistantPairs
from graphtide.models.anomalies.detectors.drop import Drops
from graphtide.models.anomalies.detectors.fan import Fans
from graphtide.models.anomalies.detectors.persistence import PersistentPairs
from graphtide.models.anomalies.detectors.residual import Residuals
from graphtide.models.anomalies.detectors.shift import Shifts
from graphtide.models.anomalies.detectors.unfamiliar import UnfamiliarPairs
from graphtide.models.anomalies.edge_scores import edge_scores
from graphtide.models.anomalies.incidents.ledger import Ledger
from graphtide.models.anomalies.muted_edges import MutedEdges
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.report import Change, StepReport
from graphtide.models.anomalies.scale import WARNING, score_of
from graphtide.models.anomalies.scores import EndScores, Scores
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.arrays import Floats
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import Standings
from graphtide.models.state import State, Stateful

__all__ = ["Monitor", "Tuning"]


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
        self._warm_up_steps = min(max(self._clock.steps_in(DAY), 21), 240)
        self._history = history = History(graph.kind, self._clock, tuning.unit)
        self.ledger = Ledger(history)
        self._muting = Muting(tuning.mute)
        self._residuals, self._drops = Residuals(history, tuning), Drops(history)
        self._shifts = Shifts(self._clock)
        detectors: dict[str, Detector] = {
            "burst": Bursts(history),
            "fan": Fans(history),
            "unfamiliar": UnfamiliarPairs(history),
            "distant": DistantPairs(history, proximity),
            "persistence": PersistentPairs(history),
            "dense": DenseGroups(history),
            "reconstruction": self._residuals,
            "drop": self._drops,
        }
        self._detectors: dict[str, Detector] = {
            name: detector for name, detector in detectors.items() if name in tuning.detectors
        }
        self._running: dict[str, Stateful] = dict(self._detectors)
        if "shift" in tuning.detectors:
            self._running["shift"] = self._shifts
        # Each detector's first step, its count of steps, and the step at which that was enough.
        # So one that is turned on later warms up by itself.
        self._seen: dict[str, list[int]] = {}
        self._ends: EndScores | None = None
        self._muted: list[MutedEdges] = []  # of the step under way
        self._now = 0  # the newest step scored
        self._drops_from = 0  # the first step that may be a drop

    def score(self, edges: StepEdges, late: bool = False, muted: Muting | None = None) -> None:
        """`muted` holds for now, beside the tuning's `mute`, which holds for good."""
        self._muted = [MutedEdges.of(edges, each) for each in (self._muting, muted) if each]
        self._step, self._activity = edges.step, None
        self._now = max(self._now, edges.step)
        self._signals: list[Signal] = []
        self._edge_scores: Callable[[], Floats] = partial(np.zeros, len(edges))
        self._strongest = 0.0
        if not self._running:
            return
        heard = edges.counts > 0  # a removal alone is no activity
        for muted_edges in self._muted:
            heard &= ~muted_edges.rows
        if muted and muted.is_total:
            self.excuse_drops(until=edges.step + 1)
        if not (count := np.count_nonzero(heard)):
            if "drop" in self._detectors and not late:
                self._signals = self._drops.score_silence(edges.step, self._floor("drop")).signals
            return
        if not late:
            self._clock.tick(edges.step)
            for name in self._running:
                seen = self._seen.setdefault(name, [edges.step, 0, 0])
                seen[1] += 1
                if seen[1] == self._warm_up_steps + 1:
                    seen[2] = edges.step
        self._activity = activity = self._history.observe(
            edges if count == len(heard) else edges.only(heard), late
        )
        found = {name: d.score(activity, self._floor(name)) for name, d in self._detectors.items()}
        self._signals = [signal for findings in found.values() for signal in findings.signals]
        if not late:
            self._keep_end_scores(activity, found)
        self._edge_scores = partial(
            edge_scores, heard, activity, found.values(), self._tuning.sensitivity
        )

    def decide(self, standings: Standings | None) -> StepReport:
        signals, activity = self._signals, self._activity
        if standings and "shift" in self._tuning.detectors:
            signals += self._shifts.score(standings, self._graph.node_count, self._floor("shift"))
        signals = [
            replace(signal, strength=signal.strength * self._tuning.sensitivity)
            for signal in signals
            if not self._is_muted(signal)
            and not self.ledger.is_echo(signal, self._step)
            and not (signal.kind == "drop" and self._step < self._drops_from)
        ]
        changes, excuses, peaks = self.ledger.update(self._step, self._now, signals, activity)
        if activity:
            self._history.learn(activity, self._graph.node_count, self._graph.edge_count)
            for detector in self._detectors.values():
                detector.learn(activity)
        learning = all(math.isinf(self._floor(name)) for name in self._running)
        strongest = max([self._strongest, *(signal.strength for signal in signals)])
        errors = self._residuals.latest
        return StepReport(
            changes=changes,
            score=0.0 if learning else score_of(strongest),
            accuracy=errors.accuracy if errors else None,
            edge_scores=self._edge_scores,
            learning=learning and bool(self._running),
            excuses=(*excuses, *(excuse for each in self._muted for excuse in each.excuses())),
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

    def hourly_edges(self) -> dict[int, float]:
        """The graph's count of edges in each hour, or longer step, that `drop` remembers."""
        return self._drops.hourly_edges()

    def freeze(self) -> Scores:
        return Scores(self._graph.kind == "bipartite", self._ends, self._residuals.latest)

    def freeze_baselines(self) -> FrozenBaselines:
        measures: dict[Measure, Measured] = {}
        for name, detector in self._detectors.items():
            if isinstance(detector, Bursts | Fans) and name in self._seen:
                measure: Measure = "partners" if isinstance(detector, Fans) else "weight"
                measures[measure] = Measured(detector.ends.freeze(), since=self._seen[name][0])
        return FrozenBaselines.of(self._history, measures)

    def _is_muted(self, signal: Signal) -> bool:
        for muted in self._muted:
            is_passing = muted.muting is not self._muting
            if muted.covers(signal):
                return True
            if is_passing and signal.kind == "drop" and muted.would_look_like(signal):
                return True
        return False

    def _floor(self, name: str) -> float:
        """The least strength worth a signal: none is, in the steps of the detector's warm-up."""
        first, steps, warm_from = self._seen.get(name, (self._step, 0, 0))
        if self._tuning.warm_up is None:
            warm = steps > self._warm_up_steps and self._step >= warm_from
        else:
            warm = (self._step - first) * self._clock.step_seconds >= self._tuning.warm_up / 1e6
        return WARNING / self._tuning.sensitivity if warm else math.inf

    def _keep_end_scores(self, activity: Activity, found: dict[str, Findings]) -> None:
        by_end = {name: f.by_end for name, f in found.items() if f.by_end is not None}
        if not by_end:
            return
        strengths = np.array(list(by_end.values())) * self._tuning.sensitivity
        ids = self._history.ends.ids(activity.ends.slots)
        self._ends = EndScores(ids, activity.ends.roles, list(by_end), strengths)
        self._strongest = float(strengths.max())

    def state(self) -> State:
        return {
            "clock": self._clock.state(),
            "history": self._history.state(),
            "ledger": self.ledger.state(),
            "detectors": {name: part.state() for name, part in self._running.items()},
            "seen": self._seen,
            "ends": self._ends and self._ends.state(),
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
        self._seen = {
            name: [*state["seen"][name], 0][:3]  # format 1 has no third
            for name in self._running
            if name in state["seen"]
        }
        self._ends = state["ends"] and EndScores.from_state(state["ends"])
        self._now = state.get("now", self._clock.latest)
        self._drops_from = state.get("drops_from", 0)
