"""Takes each step through detection: features, baselines, scores, patterns and incidents."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.age import WarmUp
from graphtide.models.anomalies.baselines import Baselines
from graphtide.models.anomalies.features import FEATURES
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.incidents.open_incidents import OpenIncidents
from graphtide.models.anomalies.levels import FrozenBaselines
from graphtide.models.anomalies.muting import MutedEdges, Muting
from graphtide.models.anomalies.patterns import patterns_of
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.report import StepReport
from graphtide.models.anomalies.scale import score_of
from graphtide.models.anomalies.scores import LatestEnds, PairScores, Scores, StepScores
from graphtide.models.anomalies.signals import Findings, Signal, signals_of
from graphtide.models.anomalies.tuning import DETECTORS, Tuning
from graphtide.models.arrays import Bools, Ints
from graphtide.models.compiling.threads import side_by_side
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import Standings
from graphtide.models.state import Parts, State, Stateful, Stored


class Scored(NamedTuple):
    """What `score` hands to `decide`."""

    step: int
    muted: list[MutedEdges]
    signals: list[Signal]
    edge_scores: Callable[[], PairScores]
    activity: Activity | None = None
    strongest: float = 0.0


class Monitor(Stateful):
    """For each step call `score`, which lets the graph take the edges, and then `decide`.

    Empty steps may be skipped, but for those that `next_due` asks for. Edges that missed their
    step take the same two calls, with `late`, and are judged as part of that step.
    """

    _history: Stored[History]
    _of_ends: Stored[Baselines]
    _of_pairs: Stored[Baselines]
    _patterns: Stored[Parts[Pattern]]
    _warm_up: Stored[WarmUp]
    incidents: Stored[OpenIncidents]
    _latest: Stored[LatestEnds]
    _now: Stored[int] = 0  # the newest step scored

    def __init__(
        self, graph: Graph, proximity: Proximity, *, step_seconds: float, tuning: Tuning
    ) -> None:
        self._sensitivity, self._muting = tuning.sensitivity, Muting(tuning.mute)
        self._history = history = History(graph, step_seconds, tuning)
        features = [feature for feature in FEATURES if feature.detector in tuning.detectors]
        self._of_ends = Baselines(history.ends, [f for f in features if f.of == "end"])
        self._of_pairs = Baselines(history.pairs, [f for f in features if f.of == "pair"])
        self._patterns = patterns_of(history, proximity, tuning.detectors)
        running = {*self._patterns, *(feature.detector for feature in features)}
        self._running = [name for name in DETECTORS if name in running]
        self._warm_up = WarmUp(self._running, history.age, tuning)
        self.incidents, self._latest = OpenIncidents(history), LatestEnds()

    def score(
        self, edges: StepEdges, apply: Callable[[], None], late: bool = False,
        muted: Muting | None = None,
    ) -> Scored:  # fmt: skip
        """`apply` adds the edges to the graph, as soon as its past is no longer needed.

        `muted` holds for now, beside the tuning's `mute`, which holds for good.
        """
        step, self._now = edges.step, max(self._now, edges.step)
        mutes = [MutedEdges.of(edges, m, m is muted) for m in (self._muting, muted) if m]
        if muted and muted.is_total:
            self.suppress_drops(until=step + 1)
        heard = edges.counts > 0  # a removal alone is no activity
        for muted_edges in mutes:
            heard &= ~muted_edges.rows
        if self._running and (count := np.count_nonzero(heard)):
            edges = edges if count == len(heard) else edges.only(heard)
            activity = self._history.observe(edges, late)
            if not late:
                self._warm_up.count(step)
            floors = self._warm_up.floors(step)
            found = self._find(activity, {}, floors, in_graph=True)
            score = partial(self._score, activity, floors, found, mutes, heard)
            return side_by_side(score, apply, len(edges))[0]
        apply()
        signals, floors = [], self._warm_up.floors(step)
        for name, pattern in () if late else self._patterns.items():
            signals += pattern.find_in_empty(step, floors[name])
        return Scored(step, mutes, signals, partial(PairScores.none, len(edges)))

    def decide(self, scored: Scored, standings: Standings | None) -> StepReport:
        step, muted, signals, edge_scores, activity, strongest = scored
        floors, patterns = self._warm_up.floors(step), self._patterns
        if standings:
            for name, pattern in patterns.items():
                signals += pattern.find_in_standings(standings, muted, floors[name])
        signals = [replace(s, strength=s.strength * self._sensitivity) for s in signals]
        is_resting = step in [pattern.rested_in for pattern in patterns.values()]
        update = self.incidents.update(signals, activity, step, self._now, muted, is_resting)
        if activity:
            self._learn(activity)
        warming = tuple([name for name, floor in floors.items() if floor == math.inf])
        learning, errors = len(warming) == len(floors), self._history.latest_errors
        return StepReport(
            changes=update.changes,
            score=0.0 if learning else score_of(max(strongest, update.strongest)),
            accuracy=errors.accuracy if errors else None,
            edge_scores=edge_scores,
            learning=learning and bool(floors),
            warming=warming,
            suppressed=tuple(update.suppressed),
            peaks=tuple(update.peaks),
        )

    def next_due(self) -> int | None:
        """The next step to be scored even if it is empty. Any gap holds a bounded number."""
        dues = [self.incidents.next_due(), *[each.next_due() for each in self._patterns.values()]]
        return min([due for due in dues if due is not None], default=None)

    def suppress_drops(self, until: int) -> None:
        """Edges were missing up to the step `until`, and that has been reported as a silence."""
        self.incidents.suppressions.silences.drops_from = until + 1

    def rest(self) -> None:
        """Keep no more of the last step than its scores."""
        self._latest.get()

    def forget_standings(self) -> None:
        for pattern in self._patterns.values():
            pattern.forget_standings()

    def forget(self, name: str) -> None:
        """Erase the nodes with this id. Their open incidents go without a word."""
        self._renumber(self._history.forget(name))
        self.incidents.forget(name)
        self._latest.forget(name)
        for pattern in self._patterns.values():
            pattern.forget(name)

    def freeze(self) -> Scores:
        history = self._history
        return Scores(history.kind == "bipartite", self._latest.get(), history.latest_errors)

    def freeze_baselines(self) -> FrozenBaselines:
        return FrozenBaselines(self._history, self._of_ends, self._warm_up)

    def restore(self, state: State) -> None:
        """Under any tuning. A detector that is turned off loses what it had learnt."""
        outdated = self._history.outdated(state["history"])
        outdated |= {feature.name for feature in FEATURES if feature.detector in outdated}
        kept = {
            part: {name: learnt for name, learnt in state[part].items() if name not in outdated}
            for part in ("of_ends", "of_pairs", "patterns", "warm_up")
        }
        super().restore(state | kept)

    def _score(
        self, activity: Activity, floors: Mapping[str, float], found: dict[str, Findings],
        muted: list[MutedEdges], heard: Bools,
    ) -> Scored:  # fmt: skip
        signals = []
        scores = self._of_ends.score(activity, activity.ends, floors)
        scores |= self._of_pairs.score(activity, activity.pairs, floors)
        for each in scores.values():
            if each.feature.kind and each.highest >= (floor := floors[each.feature.detector]):
                signals += signals_of(activity, each, floor)
        found |= self._find(activity, scores, floors, in_graph=False)
        signals += [signal for findings in found.values() for signal in findings.signals]
        all_scores, strongest = StepScores(activity, scores.values(), found, self._sensitivity), 0.0
        if all_scores.by_end and not activity.is_late:
            self._latest.note(all_scores)
            strongest = all_scores.highest
        edge_scores = partial(all_scores.of_pairs, heard)
        return Scored(activity.edges.step, muted, signals, edge_scores, activity, strongest)

    def _find(
        self, activity: Activity, scores: ByFeature, floors: Mapping[str, float], in_graph: bool
    ) -> dict[str, Findings]:
        return {
            name: findings
            for name, pattern in self._patterns.items()
            if pattern.reads_graph == in_graph
            and (findings := pattern.find(activity, scores, floors[name]))
        }

    def _learn(self, activity: Activity) -> None:
        for pattern in self._patterns.values():
            pattern.learn(activity)
        activity.blame_pairs()
        self._of_ends.learn(activity.ends, activity.edges.step)
        self._of_pairs.learn(activity.pairs, activity.edges.step)
        self._history.learn(activity)
        if (survivors := self._history.make_room()) is not None:
            self._renumber(survivors)

    def _renumber(self, survivors: Ints) -> None:
        for pattern in self._patterns.values():
            pattern.renumber(survivors)
