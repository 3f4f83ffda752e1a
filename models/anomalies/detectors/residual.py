"""Colibri-D's residuals: a row, a column or a whole step that the recent past does not explain."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.gauge import Gauge, Reading
from graphtide.models.anomalies.baselines.history import SOURCE, TARGET, Activity, History
from graphtide.models.anomalies.baselines.peak import Peak
from graphtide.models.anomalies.colibri.reconstruction import Reconstruction, StepErrors
from graphtide.models.anomalies.detectors.base import Findings, Signal, against_usual
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING, figure, rounded
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.state import State

PAD = 32  # typical edges, wholly unexplained
GRAPH_FLOOR = 4.0
HINT = 0.2  # for an edge to a target with a large error
_FIRST_SAMPLES = 64  # in formats 1 to 3, which do not say


class Residuals:
    """Rows, columns and the graph have errors on different scales, so each is calibrated apart."""

    def __init__(self, history: History, tuning: Tuning) -> None:
        self._history = history
        self._model = Reconstruction(
            history.kind, history.clock.step_seconds, tuning.reconstruction_samples, tuning.seed
        )
        self._samples = tuning.reconstruction_samples
        self._gauge = Gauge(history.ends, caution=2)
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
        signals = [self._of_end(activity, reading) for reading in measured.readings(floor)]
        if errors:
            error, usual = errors.error, self._peak.usual
            ratio = error / ((usual + pad) * float(activity.tide[0, 0]))
            strength = ratio / self._calibration.observe(ratio)
            self._peak.learn(1.25 * usual if guard and strength >= WARNING else error)
            if strength >= floor and ratio > LEAST_RATIO:
                signals.append(self._of_graph(strength, rounded(error), usual))
        unexplained = by_end[activity.ends_of[TARGET]]
        hints = HINT * unexplained / (1 + unexplained)
        return Findings(signals, measured.strengths, measured.highest, hints=hints)

    def _of_end(self, activity: Activity, reading: Reading) -> Signal:
        end = reading.member
        node = self._history.end_of(activity, end)
        partners = "targets" if activity.ends.roles[end] == SOURCE else "sources"
        text = (
            f"{node.id} had an unusual mix of "
            f"{'partners' if self._history.kind == 'undirected' else partners}, with a "
            f"reconstruction error of {figure(reading.observed)} "
            f"in {self._history.clock.span(reading.steps)}; "
            f"{against_usual(reading, activity.ends.experience[end])}"
        )
        return Signal("reconstruction", node, *reading.figures, text, end)

    def _of_graph(self, strength: float, error: float, usual: float) -> Signal:
        text = (
            f"Who meets whom changed across the graph, with a reconstruction error of "
            f"{figure(error)} in {self._history.clock.span(1)}; its usual high is {figure(usual)}"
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
