"""Colibri-D's residuals: a row, a column or a whole step that the recent past does not explain."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.gauge import FAST_PADS, Gauge, Reading
from graphtide.models.anomalies.baselines.history import SOURCE, TARGET, Activity, History
from graphtide.models.anomalies.baselines.peak import Peak
from graphtide.models.anomalies.baselines.wording import listed, reach_in_words
from graphtide.models.anomalies.colibri.reconstruction import Reconstruction, StepErrors
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING, for_ranking, rounded
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.arrays import Floats
from graphtide.models.state import State
from graphtide.models.wording import counted

PAD = 32  # typical edges, wholly unexplained
GRAPH_FLOOR = 4.0
HINT = 0.2  # for an edge to a target with a large error, where new sources are rare
NAMED = 3  # partners or pairs, in a summary
_FIRST_SAMPLES = 64  # in format 1, which does not say


class Residuals:
    """Rows, columns and the graph have errors on different scales, so each is calibrated apart."""

    def __init__(self, history: History, tuning: Tuning) -> None:
        self._history = history
        self._model = Reconstruction(
            history.kind, history.clock.step_seconds, tuning.reconstruction_samples, tuning.seed
        )
        self._samples = tuning.reconstruction_samples
        self._gauge = Gauge(history.ends, caution=2, pads=FAST_PADS)
        self._peak = Peak(history.clock)
        self._calibration = Calibration(history.clock, 1, GRAPH_FLOOR)

    @property
    def latest(self) -> StepErrors | None:
        return self._model.latest

    def score(self, activity: Activity, floor: float) -> Findings:
        # The model scores before it learns, in one call. It needs the whole step, so late edges
        # have no error, and only pass the time for their nodes.
        errors = None if activity.late else self._model.update(activity.edges)
        by_end = np.zeros(len(activity.ends.slots))
        if errors:
            by_end[activity.ends_of] = errors.by_pair
        pad, guard = PAD * math.log1p(max(activity.unit, 1)) ** 2, math.isfinite(floor)
        measured = self._gauge.measure(activity.ends, by_end, pad, activity.tide, guard)
        if activity.late:
            return Findings()
        readings = self._gauge.readings(measured, floor)
        signals = [self._of_end(activity, reading, by_end) for reading in readings]
        if errors:
            error, usual = errors.error, self._peak.usual
            ratio = error / ((usual + pad) * float(activity.tide[0, 0]))
            strength = ratio / self._calibration.observe(ratio)
            self._peak.learn(1.25 * usual if guard and strength >= WARNING else error)
            if guard and strength >= 1:
                self._calibration.alarm()
            if strength >= floor and ratio > LEAST_RATIO:
                signals.append(self._of_graph(activity, strength, rounded(error), usual))
        unexplained = by_end[activity.ends_of[TARGET]]
        hints = HINT * self._history.churn.surprise * unexplained / (1 + unexplained)
        return Findings(signals, measured.strengths, measured.highest, hints=hints)

    def forget(self, name: str) -> None:
        self._model.forget(name)

    def _of_end(self, activity: Activity, reading: Reading, errors: Floats) -> Signal:
        """An error means nothing to the reader, so the words say who met whom."""
        history, end = self._history, reading.member
        node, is_source = history.end_of(activity, end), activity.ends.roles[end] == SOURCE
        roles, rows = np.nonzero(activity.ends_of == end)
        partners, met = activity.ends_of[1 - roles, rows], activity.pairs.members["elapsed"][rows]
        # Those that it never met come first, and then those that are worst explained themselves.
        order = np.lexsort((-activity.weights[rows], -for_ranking(errors[partners]), met < np.inf))
        names = [history.end_of(activity, partner).id for partner in partners[order[:NAMED]]]
        firsts = np.count_nonzero(np.isinf(met))
        text = (
            f"{node.id} {reach_in_words(history.kind, is_source, len(rows))} "
            f"in {history.clock.span(1)}{f', {firsts:,} for the first time' * bool(firsts)}, "
            f"in a mix that recent traffic does not explain: {listed(names, len(rows))}"
        )
        return Signal("reconstruction", node, *reading.figures, text, end)

    def _of_graph(self, activity: Activity, strength: float, error: float, usual: float) -> Signal:
        history, is_new = self._history, np.isinf(activity.pairs.members["elapsed"])
        rows = np.lexsort((-activity.weights, ~is_new))[:NAMED]
        ends = (history.pair_of(activity, row) for row in rows)
        pairs = [f"{source.id} with {target.id}" for source, target, _ in ends]
        text = (
            f"Who meets whom changed across the graph, with {counted(len(is_new), 'pair')} "
            f"in {history.clock.span(1)}, {is_new.sum():,} for the first time: "
            f"{listed(pairs, len(is_new))}"
        )
        return Signal("reconstruction", None, strength, error, usual, 1, text)

    def state(self) -> State:
        return {
            "model": self._model.state(),
            "samples": self._samples,
            "gauge": self._gauge.state(),
            "peak": self._peak.state(),
            "calibration": self._calibration.state(),
        }

    def must_relearn(self, state: State) -> bool:
        """A smaller sample explains less, so every error would pass for news."""
        return bool(self._samples < state.get("samples", _FIRST_SAMPLES))

    def restore(self, state: State) -> None:
        self._model.restore(state["model"])
        if self.must_relearn(state):
            return
        self._gauge.restore(state["gauge"])
        self._peak.restore(state["peak"])
        self._calibration.restore(state["calibration"])
