"""Each end's and pair's usual high of every feature. `score` reads them, and `learn` raises them.

    strength = observed / ((usual + prior) × graph factor × threshold)

`observed` is a leaking sum, and `usual` the highest such sum of earlier hours. That fades over
weeks, so the busiest hour of a day or a week is not news. What stands out is not learnt.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from graphtide.models.anomalies.age import (
    LONG,
    PATIENCE,
    SHORT,
    SLOW,
    SPAN_STEPS,
    SPANS,
    retained_in_any,
)
from graphtide.models.anomalies.excluded import Excluded
from graphtide.models.anomalies.features import Feature
from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING
from graphtide.models.anomalies.slots import (
    ACCEPTED,
    AHEAD,
    CLEAR,
    CRITICAL,
    NORMAL,
    ONGOING,
    SOURCE,
    TARGET,
    UNUSUAL,
    Rows,
    SlotTable,
)
from graphtide.models.anomalies.thresholds import GROUPS, VETERAN, FeatureThresholds, group_of
from graphtide.models.arrays import Floats, Ints, constant
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch_row
from graphtide.models.state import State

_MOST_READINGS = 32
_PAUSE = 3  # steps

# Of one feature of one end or pair.
BASELINE = np.dtype(
    [
        ("sum", np.float64, SPANS),
        ("usual", np.float64, SPANS),
        ("high", np.float64, SPANS),  # of its present hour; for the slow span, of the day
        ("long_waiting", np.float64),  # the high before that, which is not yet usual
        ("slow_waiting", np.float64),
        ("repeat_from", np.float64),  # once it has stood out, the step from which that is a repeat
    ]
)
_Baselines = Annotated[NDArray[np.void], BASELINE]

# Of one feature of one row, in one step.
SCORE = np.dtype(
    [
        ("amount", np.float64, SPANS),  # what each sum is to gain; once learnt, what was left out
        ("observed", np.float64, SPANS),
        ("usual", np.float64, SPANS),
        ("strength", np.float64, SPANS),
        ("is_news", np.int8, SPANS),  # whether the strength may raise an alert
        ("is_over", np.int8, SPANS),  # the sum is only the remains of an alarm, and is dropped
    ]
)
ScoreRecords = Annotated[NDArray[np.void], SCORE]

# Of one feature.
_RULE = np.dtype(
    [
        ("spans", np.float64, SPANS + 1),
        ("unusual_from", np.float64),  # a strength
        ("peers", np.float64),  # the slow usual high of the median source
        ("prior", np.float64),  # in this step, like the next two
        ("target_caution", np.float64),
        ("is_warm", np.bool_),
        ("of_novelty", np.bool_),
        ("by_peers", np.bool_),
    ],
    align=True,
)
_Rules = Annotated[NDArray[np.void], _RULE]


class Reading(NamedTuple):
    """A row that stands out, over the shortest span that tells the story."""

    row: int
    strength: float
    observed: float
    usual: float
    steps: int
    is_slow: bool  # the usual high is that of earlier days
    excluded: float  # the highest that was not learnt, in an earlier hour; else 0


@dataclass(slots=True)
class FeatureScores:
    """One feature of a step's ends, or of its pairs."""

    feature: Feature
    rows: Rows
    by_span: ScoreRecords
    strengths: Floats  # each row's highest
    highest: float
    baselines: "Baselines"

    def readings(self, floor: float) -> list[Reading]:
        """The strongest rows that reach `floor`."""
        if self.highest < floor:
            return []
        places = np.flatnonzero(self.strengths >= floor)
        scores = self.by_span[places]
        by_span = scores["strength"] * scores["is_news"]
        strengths, found = by_span.max(axis=1), []
        for at in np.argsort(-strengths, kind="stable")[:_MOST_READINGS].tolist():
            if (strength := float(strengths[at])) >= floor:
                span = int(np.argmax(by_span[at] >= min(strength, 1.0)))
                found.append(self._reading(int(places[at]), strength, span))
        return found

    def _reading(self, row: int, strength: float, span: int) -> Reading:
        score, age, slot = self.by_span[row], self.baselines.age, self.rows["slot"][row]
        column = self.baselines.features.index(self.feature)
        excluded = self.baselines.excluded.earlier_highs(slot, column, age.latest)[span]
        figures = float(score["observed"][span]), float(score["usual"][span])
        return Reading(row, strength, *figures, age.span_steps[span], span == SLOW, float(excluded))


class Baselines:
    """Those of one slot table: one array, by slot and feature."""

    def __init__(self, slots: SlotTable, features: Sequence[Feature]) -> None:
        self._slots, self.age, self.features = slots, slots.age, features
        self._table = slots.new_array(BASELINE, len(features))
        self.excluded = Excluded(slots, len(features))
        self._thresholds = [FeatureThresholds(self.age, f.caution, f.by_peers) for f in features]
        self._rules = np.array([self._rule(feature) for feature in features], _RULE)
        self._peers_found = [0] * len(features)  # on which day
        # The kernel takes all features' thresholds as one matrix, which holds for this hour.
        self._hour: int | None = None
        self._limits = self._highs = constant((0, GROUPS))
        self._holders = constant((0, GROUPS), 0, np.int64)
        self._scored: tuple[Rows, ScoreRecords, Floats] | None = None  # until it is learnt

    def score(
        self, activity: Activity, rows: Rows, floors: Mapping[str, float]
    ) -> dict[str, FeatureScores]:
        """It raises the verdicts of the rows that stand out. `floors` go by detector."""
        features, rules = self.features, self._rules
        if not features:
            return {}
        if self._hour != self.age.hour:
            self._refresh(activity.edges.step)
        scores = np.empty((len(features), len(rows)), SCORE)
        for feature, amounts in zip(features, scores["amount"], strict=True):
            amounts[:] = feature.amounts(activity).reshape(len(rows), -1)
        rules["prior"] = [feature.prior_in(activity) for feature in features]
        rules["is_warm"] = [floors[feature.detector] < math.inf for feature in features]
        # Where most sources are new, a target with many new ones is merely a busy target.
        rules["target_caution"] = 1 / max(activity.surprise, 0.01)
        strengths, highest = np.empty(scores.shape), np.zeros(len(features))
        _score_rows(
            rows, self._table.rows, rules, activity.factors, self._limits, self.age.slow_steps,
            self._highs, self._holders, scores, strengths, highest,
        )  # fmt: skip
        self._scored = rows, scores, strengths
        return {
            feature.name: FeatureScores(feature, rows, scores[at], strengths[at], most, self)
            for at, (feature, most) in enumerate(zip(features, highest.tolist(), strict=True))
        }

    def learn(self, rows: Rows, step: int) -> None:
        """Take in what was last scored, now that the verdicts are final."""
        if self._scored:
            (_, scores, strengths), self._scored = self._scored, None
            patience = PATIENCE * self.age.hour_steps
            if _learn_rows(rows, self._table.rows, self._rules, step, patience, scores, strengths):
                stands_out = strengths >= self._rules["unusual_from"][:, np.newaxis]
                columns, places = stands_out.nonzero()
                self.excluded.add(rows[places], columns, scores[columns, places], step)
        if np.count_nonzero(rows["verdict"]) and len(serials := self._slots.learn(rows)):
            for thresholds in self._thresholds:
                thresholds.retract(serials)
            self._hour = None

    def copy_of(self, column: int) -> Floats:
        """By slot, one feature's sums and then its usual highs."""
        return self._as_floats()[:, column, : 2 * SPANS].copy()

    def state(self) -> State:
        return {
            feature.name: {
                "table": self._as_floats()[:, at],
                "excluded": self.excluded.state_of(at),
                "thresholds": self._thresholds[at].state(),
                "peers": [self._peers_found[at], self._rules["peers"].item(at)],
            }
            for at, feature in enumerate(self.features)
        }

    def restore(self, state: State) -> None:
        """After the slot table. A feature that was not stored starts anew."""
        self._table.resize(len(self._slots))
        for at, feature in enumerate(self.features):
            if stored := state.get(feature.name):
                self._as_floats()[: len(stored["table"]), at] = stored["table"]
                self.excluded.restore_to(at, stored["excluded"])
                self._thresholds[at].restore(stored["thresholds"])
                self._peers_found[at], self._rules["peers"][at] = stored["peers"]

    def _as_floats(self) -> Floats:
        """Not a copy."""
        return structured_to_unstructured(self._table.rows)

    def _rule(self, feature: Feature) -> tuple[object, ...]:
        spans = feature.spans(self.age.slow_steps) if callable(feature.spans) else feature.spans
        unusual_from = WARNING if feature.is_suspicious else math.inf
        return spans, unusual_from, 0, 0, 0, False, feature.of_novelty, feature.by_peers

    def _refresh(self, step: int) -> None:
        self._hour, all_thresholds = self.age.hour, self._thresholds
        self._limits = np.array([thresholds.at(step) for thresholds in all_thresholds])
        self._highs = np.array([thresholds.current for thresholds in all_thresholds])
        self._holders = np.array([thresholds.holders for thresholds in all_thresholds])
        for at, thresholds in enumerate(all_thresholds):
            thresholds.current, thresholds.holders = self._highs[at], self._holders[at]
            if self._peers_found[at] != self.age.day:
                self._peers_found[at] = self.age.day
                self._find_peers(at)

    def _find_peers(self, column: int) -> None:
        rule = self._rules[column]
        if rule["spans"][SLOW] < math.inf and not rule["by_peers"]:
            usual = self._table.rows["usual"][:, column, SLOW]
            if len(usual := usual[(usual > 0) & (self._slots.facts["role"] == SOURCE)]):
                rule["peers"] = np.median(usual)


@kernel
def _score_rows(
    rows: Written[Rows], table: Written[Matrix[_Baselines]], rules: _Rules, factors: Floats,
    limits: Matrix[Floats], slow_steps: int, highs: Written[Matrix[Floats]],
    holders: Written[Matrix[Ints]], scores: Written[Matrix[ScoreRecords]],
    strengths: Written[Matrix[Floats]], highest: Written[Floats],
) -> None:  # fmt: skip
    """Time passes for each row's baselines, but nothing of this step enters them."""
    for at, row in enumerate(rows):
        prefetch_row(table, rows[min(at + AHEAD, len(rows) - 1)]["slot"])
        for feature, rule in enumerate(rules):
            baseline, score, strength = table[row["slot"], feature], scores[feature, at], 0.0
            _pass_time(baseline, row, rule["of_novelty"])
            for span in range(SPANS):
                group, last_sum = group_of(row, span, rule["by_peers"]), baseline["sum"][span]
                baseline["sum"][span] = last_sum * row["retained"][span]
                _observe(baseline, row, span, slow_steps, score)
                limit = limits[feature, group]
                level = _judge(row, rule, span, factors[span], limit, score)
                if _is_over(row, rule, span, slow_steps, last_sum, score):
                    score["observed"][span] = min(baseline["sum"][span], baseline["usual"][span])
                    score["strength"][span] = level = 0.0
                if level > highs[feature, group] and row["alarm"] != ONGOING and limit < math.inf:
                    highs[feature, group], holders[feature, group] = level, row["serial"]
                strength = max(strength, score["strength"][span])
            strengths[feature, at], highest[feature] = strength, max(highest[feature], strength)
            if rule["is_warm"] and strength >= rule["unusual_from"]:
                row["verdict"] = max(row["verdict"], CRITICAL if strength >= 1 else UNUSUAL)


@subroutine
def _pass_time(baseline: np.void, row: np.void, of_novelty: bool) -> None:
    """The highs of hours and days that have ended become usual."""
    usual, high = baseline["usual"], baseline["high"]
    if row["hours_begun"]:
        # The long span's high waits an hour more, or a rise would be its own measure.
        waited, baseline["long_waiting"] = baseline["long_waiting"], high[LONG]
        high[LONG] = max(waited, high[LONG if row["hours_begun"] > 1 else SHORT])
        fading = row["fading"]
        if of_novelty and row["experience"] < VETERAN:
            fading *= 1 - 1 / (2 + row["experience"])
        for span in range(SLOW):
            usual[span], high[span] = max(usual[span] * fading, high[span]), 0
        usual[SLOW] *= row["fading"]
    for _ in range(row["days_begun"]):
        # The slow span's waits a whole day, so that no ramp can keep pace with its measure.
        usual[SLOW] = max(usual[SLOW], baseline["slow_waiting"])
        baseline["slow_waiting"], high[SLOW] = high[SLOW], 0


@subroutine
def _observe(baseline: np.void, row: np.void, span: int, slow_steps: int, score: np.void) -> None:
    amount = score["amount"][span]
    observed = baseline["sum"][span] + amount
    if row["elapsed"] < 0:
        # A late amount has leaked since its own step, so a producer that catches up brings no sum
        # higher than it would have been. It is also judged whole, for what it was in that step.
        left = retained_in_any(span, -row["elapsed"], slow_steps)
        score["amount"][span] = amount * left
        observed = max(baseline["sum"][span] + amount * left, amount) if left > 0 else amount
    score["observed"][span], score["usual"][span] = observed, baseline["usual"][span]


@subroutine
def _judge(
    row: np.void, rule: np.void, span: int, factor: float, limit: float, score: np.void
) -> float:
    """Returns the level, which is what thresholds are learnt from."""
    observed, usual = score["observed"][span], score["usual"][span]
    prior = rule["prior"] * rule["spans"][span]
    if span == SLOW and row["is_recent"] and row["role"] == SOURCE:
        # A new workstation may do as the others do.
        prior = max(rule["prior"] * rule["spans"][SLOW + 1], rule["peers"])
    ratio: float = observed / ((usual + prior) * factor)
    # While a new normal is being learnt, the longer sums rise for no new reason.
    is_rising = span == LONG or (span == SLOW and row["alarm"] != CLEAR)
    score["is_news"][span] = ratio > LEAST_RATIO and not (is_rising and row["phase"] != NORMAL)
    if not rule["by_peers"]:
        score["strength"][span] = ratio / limit
        return ratio
    # One that is always large, as a crawler is, neither stands out nor sets the threshold.
    level: float = observed / (prior * factor) if observed > LEAST_RATIO * usual else 0.0
    if row["role"] == TARGET:
        limit *= rule["target_caution"]
    score["strength"][span] = min(level / limit, ratio / LEAST_RATIO**2)
    return level


@subroutine
def _is_over(
    row: np.void, rule: np.void, span: int, slow_steps: int, last_sum: float, score: np.void
) -> bool:
    """Whether a sum is only the remains of an alarm, which the next harmless edge would revive."""
    score["is_over"][span], strength = False, score["strength"][span]
    if span == 0 or strength < rule["unusual_from"] or not rule["is_warm"]:
        return False
    steps, shorter = float(slow_steps) if span == SLOW else SPAN_STEPS[span], span - 1
    while 4 * SPAN_STEPS[shorter] > steps:
        shorter -= 1
    observed, pace = score["observed"][span], score["observed"][shorter] / SPAN_STEPS[shorter]
    was_critical = row["alarm"] == ONGOING or strength * last_sum >= observed
    has_stopped = pace * steps < observed / 2 and (span == SLOW or row["elapsed"] >= _PAUSE)
    score["is_over"][span] = was_critical and has_stopped
    return bool(score["is_over"][span])


@kernel
def _learn_rows(
    rows: Rows, table: Written[Matrix[_Baselines]], rules: _Rules, step: int, patience: int,
    scores: Written[Matrix[ScoreRecords]], strengths: Matrix[Floats],
) -> bool:  # fmt: skip
    """Returns whether anything stood out."""
    any_stood_out = False
    for at, row in enumerate(rows):
        prefetch_row(table, rows[min(at + AHEAD, len(rows) - 1)]["slot"])
        is_critical = False
        for feature, rule in enumerate(rules):
            baseline, score, is_excluded = table[row["slot"], feature], scores[feature, at], False
            if strengths[feature, at] >= rule["unusual_from"]:
                is_critical |= rule["is_warm"] and strengths[feature, at] >= 1
                any_stood_out, is_excluded = (
                    True,
                    _is_excluded(baseline, row, step, patience, is_critical),
                )
            _add(baseline, score, is_excluded)
            if is_excluded:
                _unlearn_lead_up(baseline, score)
            else:
                _raise_highs(baseline, row, score)
    return any_stood_out


@subroutine
def _is_excluded(
    baseline: np.void, row: np.void, step: int, patience: int, is_critical: bool
) -> bool:
    """Of what stands out. What came in the warm-up, or only warned, is learnt when it returns."""
    baseline["repeat_from"] = baseline["repeat_from"] or step + patience
    is_mild = not is_critical and row["alarm"] != ONGOING
    return not (row["phase"] == ACCEPTED or (is_mild and step >= baseline["repeat_from"]))


@subroutine
def _add(baseline: np.void, score: np.void, is_excluded: bool) -> None:
    is_caught = False  # what a short span has caught stays out of longer ones, or it would echo
    for span in range(SPANS):
        if score["is_over"][span]:
            baseline["sum"][span] = score["observed"][span]
        if not is_caught:
            baseline["sum"][span] += score["amount"][span]
            score["amount"][span] = 0
        is_caught |= is_excluded and score["strength"][span] >= 1


@subroutine
def _unlearn_lead_up(baseline: np.void, score: np.void) -> None:
    """What a span has caught had been rising for a while, and that was no usual high."""
    if score["strength"][LONG] >= 1:
        baseline["high"][LONG] = baseline["long_waiting"] = 0
    if score["strength"][SLOW] >= 1:
        baseline["high"][SLOW] = baseline["slow_waiting"] = 0


@subroutine
def _raise_highs(baseline: np.void, row: np.void, score: np.void) -> None:
    # The slow sum holds the remains of an alarm for hours.
    for span in range(SLOW if row["alarm"] == ONGOING else SPANS):
        baseline["high"][span] = max(baseline["high"][span], score["observed"][span])
    if row["phase"] != NORMAL and row["alarm"] != CLEAR:  # warnings alone settle no slow span
        baseline["usual"][SLOW] = max(baseline["usual"][SLOW], score["observed"][SLOW])
