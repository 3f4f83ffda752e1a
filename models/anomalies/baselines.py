"""Each end's and pair's usual high of every feature. `score` reads them, and `learn` raises them.

    strength = observed / ((usual + prior) × graph factor × threshold)

`observed` is a leaking sum, and `usual` the highest such sum of earlier hours. That fades over
weeks, so the busiest hour of a day or a week is not news. What stands out is not learnt.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.age import (
    LONG,
    PATIENCE,
    SHORT,
    SLOW,
    SPAN_STEPS,
    SPANS,
    STEP,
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
from graphtide.models.anomalies.thresholds import GROUPS, VETERAN, FeatureThresholds, groups_of
from graphtide.models.arrays import Floats, Ints, constant
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch_row
from graphtide.models.state import State

_MOST_READINGS = 32
_PAUSE = 3  # steps

# Of one feature of one end or pair. These are most of a large graph's memory, hence single floats.
BASELINE = np.dtype(
    [
        ("sum", np.float32, SPANS),
        ("usual", np.float32, SPANS),
        ("high", np.float32, SPANS),  # of its present hour; for the slow span, of the day
        ("long_waiting", np.float32),  # the high before that, which is not yet usual
        ("slow_waiting", np.float32),
        ("repeat_from", np.int64),  # once it has stood out, the step from which that is a repeat
    ]
)
_Baselines = Annotated[NDArray[np.void], BASELINE]
_LARGEST = float(np.finfo(np.float32).max)

# Of one feature of one row, in one step.
SCORE = np.dtype(
    [
        ("observed", np.float64, SPANS),
        ("usual", np.float64, SPANS),
        ("strength", np.float64, SPANS),
        ("alerting", np.float64, SPANS),  # the strength, where that may raise an alert; else 0
        ("excluded", np.float64, SPANS),  # once the step is learnt, what each sum did not gain
    ]
)
ScoreRecords = Annotated[NDArray[np.void], SCORE]

# Of one feature.
_RULE = np.dtype(
    [
        ("spans", np.float64, SPANS + 1),
        ("unusual_from", np.float64),  # a strength
        ("peers", np.float64),  # the slow usual high of the median source
        ("amounts_at", np.int64, SPANS),  # rows of the step's amounts
        ("prior", np.float64),  # in this step, like the next two
        ("floor", np.float64),
        ("target_caution", np.float64),
        ("keeps_all", np.bool_),
        ("of_novelty", np.bool_),
        ("by_peers", np.bool_),
    ],
    align=True,
)
_Rules = Annotated[NDArray[np.void], _RULE]


def as_stored(value: float) -> float:
    """Without the digits that a baseline does not keep.

    >>> as_stored(np.float32(1_234_567_890))
    1234568000.0
    """
    return float(f"{value:.7g}")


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
    by_span: ScoreRecords  # only of the rows that stand out, unless the feature keeps all
    strengths: Floats  # each row's highest
    highest: float
    baselines: "Baselines"

    def readings(self, floor: float) -> list[Reading]:
        """The strongest rows that reach `floor`."""
        if self.highest < floor:
            return []
        places = np.flatnonzero(self.strengths >= floor)
        by_span = self.by_span["alerting"][places]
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
        figures = float(score["observed"][span]), as_stored(score["usual"][span])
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
        self._scored: tuple[Floats, ScoreRecords, Floats] | None = None  # until it is learnt

    def score(
        self, activity: Activity, rows: Rows, floors: Mapping[str, float]
    ) -> dict[str, FeatureScores]:
        """It raises the verdicts of the rows that stand out. `floors` go by detector."""
        features, rules = self.features, self._rules
        if not features:
            return {}
        parts = [feature.amounts(activity).reshape(-1, len(rows)) for feature in features]
        if self._hour != self.age.hour:
            self._refresh(activity.edges.step, [len(part) for part in parts])
        amounts = np.concatenate(parts, dtype=np.float64)
        rules["prior"] = [feature.prior_in(activity) for feature in features]
        rules["floor"] = [floors[feature.detector] for feature in features]
        # Where most sources are new, a target with many new ones is merely a busy target.
        rules["target_caution"] = 1 / max(activity.surprise, 0.01)
        shape = len(features), len(rows)
        scores, strengths, highest = np.empty(shape, SCORE), np.empty(shape), np.zeros(len(rules))
        _score_rows(
            rows, amounts, self._table.rows, rules, activity.factors, self._limits,
            self.age.slow_steps, self._highs, self._holders, np.empty(1, SCORE), scores, strengths,
            highest,
        )  # fmt: skip
        self._scored = amounts, scores, strengths
        return {
            feature.name: FeatureScores(feature, rows, scores[at], strengths[at], most, self)
            for at, (feature, most) in enumerate(zip(features, highest.tolist(), strict=True))
        }

    def learn(self, rows: Rows, step: int) -> None:
        """Take in what was last scored, now that the verdicts are final."""
        if self._scored:
            (amounts, scores, strengths), self._scored = self._scored, None
            patience, rules = PATIENCE * self.age.hour_steps, self._rules
            if _learn_rows(
                rows, amounts, self._table.rows, rules, step, patience, self.age.slow_steps,
                scores, strengths,
            ):  # fmt: skip
                columns, places = (strengths >= rules["unusual_from"][:, np.newaxis]).nonzero()
                self.excluded.add(rows[places], columns, scores[columns, places], step)
        if np.count_nonzero(rows["verdict"]) and len(serials := self._slots.learn(rows)):
            for thresholds in self._thresholds:
                thresholds.retract(serials)
            self._hour = None

    def copy_of(self, column: int) -> NDArray[np.float32]:
        """By slot, one feature's sums and then its usual highs."""
        return self._as_words()[:, column, : 2 * SPANS].view(np.float32).copy()

    def state(self) -> State:
        return {
            feature.name: {
                "table": self._as_words()[:, at],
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
                self._as_words()[: len(stored["table"]), at] = stored["table"]
                self.excluded.restore_to(at, stored["excluded"])
                self._thresholds[at].restore(stored["thresholds"])
                self._peers_found[at], self._rules["peers"][at] = stored["peers"]

    def _as_words(self) -> NDArray[np.uint32]:
        """Not a copy. Taken field by field, a large table would be read six times."""
        words: NDArray[np.uint32] = self._table.rows[..., np.newaxis].view(np.uint32)
        return words

    def _rule(self, feature: Feature) -> tuple[object, ...]:
        spans = feature.spans(self.age.slow_steps) if callable(feature.spans) else feature.spans
        unusual_from = WARNING if feature.is_suspicious else math.inf
        flags = feature.keeps_all, feature.of_novelty, feature.by_peers
        return spans, unusual_from, 0, 0, 0, 0, 0, *flags

    def _refresh(self, step: int, amount_rows: list[int]) -> None:
        """Each feature has one row of amounts, or one for each span."""
        self._hour, all_thresholds = self.age.hour, self._thresholds
        self._limits = np.array([thresholds.at(step) for thresholds in all_thresholds])
        self._highs = np.array([thresholds.current for thresholds in all_thresholds])
        self._holders = np.array([thresholds.holders for thresholds in all_thresholds])
        self._rules["amounts_at"] = [
            [end - count + span % count for span in range(SPANS)]
            for end, count in zip(accumulate(amount_rows), amount_rows, strict=True)
        ]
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
                rule["peers"] = np.median(usual.astype(np.float64))


@kernel
def _score_rows(
    rows: Written[Rows], amounts: Matrix[Floats], table: Written[Matrix[_Baselines]], rules: _Rules,
    factors: Floats, limits: Matrix[Floats], slow_steps: int, highs: Written[Matrix[Floats]],
    holders: Written[Matrix[Ints]], scratch: Written[ScoreRecords],
    scores: Written[Matrix[ScoreRecords]], strengths: Written[Matrix[Floats]],
    highest: Written[Floats],
) -> None:  # fmt: skip
    """Time passes for each row's baselines, but nothing of this step enters them."""
    score = scratch[0]
    for at, row in enumerate(rows):
        prefetch_row(table, rows[min(at + AHEAD, len(rows) - 1)]["slot"])
        for feature, rule in enumerate(rules):
            baseline, strength = table[row["slot"], feature], 0.0
            _pass_time(baseline, row, rule["of_novelty"])
            groups = groups_of(row, rule["by_peers"])
            for span in range(SPANS):
                last_sum, group = baseline["sum"][span], groups[span]
                baseline["sum"][span] = total = last_sum * row["retained"][span]
                amount, limit = amounts[rule["amounts_at"][span], at], limits[feature, group]
                score["observed"][span] = _with_amount(total, amount, row, span, slow_steps)[1]
                score["usual"][span] = baseline["usual"][span]
                level = _judge(row, rule, span, factors[span], limit, score)
                if _is_over(row, rule, span, slow_steps, last_sum, score):
                    baseline["sum"][span] = min(total, score["usual"][span])
                    score["observed"][span] = baseline["sum"][span]
                    score["strength"][span] = score["alerting"][span] = level = 0.0
                if level > highs[feature, group] and row["alarm"] != ONGOING and limit < math.inf:
                    highs[feature, group], holders[feature, group] = level, row["serial"]
                strength = max(strength, score["strength"][span])
            strengths[feature, at], highest[feature] = strength, max(highest[feature], strength)
            if rule["keeps_all"] or strength >= min(rule["unusual_from"], rule["floor"]):
                scores[feature, at] = score
            if strength >= rule["unusual_from"] and rule["floor"] < math.inf:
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
def _with_amount(
    total: float, amount: float, row: np.void, span: int, slow_steps: int
) -> tuple[float, float]:
    """What a sum gains, and what is observed."""
    if row["elapsed"] >= 0:
        return amount, total + amount
    # A late amount has leaked since its own step, so a producer that catches up brings no sum
    # higher than it would have been. It is also judged whole, for what it was in that step.
    left = retained_in_any(span, -row["elapsed"], slow_steps)
    return amount * left, max(total + amount * left, amount) if left > 0 else amount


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
    level, strength = ratio, ratio / limit
    if rule["by_peers"]:
        # One that is always large, as a crawler is, neither stands out nor sets the threshold.
        level = observed / (prior * factor) if observed > LEAST_RATIO * usual else 0.0
        limit *= rule["target_caution"] if row["role"] == TARGET else 1.0
        strength = min(level / limit, ratio / LEAST_RATIO**2)
    # While a new normal is being learnt, the longer sums rise for no new reason.
    is_rising = row["phase"] != NORMAL and (
        span == LONG or (span == SLOW and row["alarm"] != CLEAR)
    )
    score["strength"][span] = strength
    score["alerting"][span] = strength if ratio > LEAST_RATIO and not is_rising else 0.0
    return level


@subroutine
def _is_over(
    row: np.void, rule: np.void, span: int, slow_steps: int, last_sum: float, score: np.void
) -> bool:
    """Whether a sum is only the remains of an alarm, which the next harmless edge would revive."""
    strength = score["strength"][span]
    if strength < rule["unusual_from"] or span == STEP or rule["floor"] == math.inf:
        return False
    steps, shorter = float(slow_steps) if span == SLOW else SPAN_STEPS[span], span - 1
    while 4 * SPAN_STEPS[shorter] > steps:
        shorter -= 1
    observed, pace = score["observed"][span], score["observed"][shorter] / SPAN_STEPS[shorter]
    was_critical = row["alarm"] == ONGOING or strength * last_sum >= observed
    has_stopped = pace * steps < observed / 2 and (span == SLOW or row["elapsed"] >= _PAUSE)
    return bool(was_critical and has_stopped)


@kernel
def _learn_rows(
    rows: Rows, amounts: Matrix[Floats], table: Written[Matrix[_Baselines]], rules: _Rules,
    step: int, patience: int, slow_steps: int, scores: Written[Matrix[ScoreRecords]],
    strengths: Matrix[Floats],
) -> bool:  # fmt: skip
    """Returns whether anything stood out."""
    any_stood_out = False
    for at, row in enumerate(rows):
        prefetch_row(table, rows[min(at + AHEAD, len(rows) - 1)]["slot"])
        for feature, rule in enumerate(rules):
            baseline, score = table[row["slot"], feature], scores[feature, at]
            stands_out = strengths[feature, at] >= rule["unusual_from"]
            is_excluded = stands_out and _is_excluded(baseline, row, step, patience)
            is_caught = False  # what one span has caught stays out of longer ones, or it would echo
            for span in range(SPANS):
                total, amount = baseline["sum"][span], amounts[rule["amounts_at"][span], at]
                gain, observed = _with_amount(total, amount, row, span, slow_steps)
                if stands_out:
                    score["excluded"][span] = gain if is_caught else 0.0
                if not is_caught:
                    baseline["sum"][span] = min(total + gain, _LARGEST)
                if not is_excluded:
                    _raise_high(baseline, row, span, min(observed, _LARGEST))
                elif score["strength"][span] >= 1:
                    is_caught = True
                    _unlearn_lead_up(baseline, span)
            any_stood_out |= stands_out
    return any_stood_out


@subroutine
def _is_excluded(baseline: np.void, row: np.void, step: int, patience: int) -> bool:
    """Of what stands out. What came in the warm-up, or only warned, is learnt when it returns."""
    baseline["repeat_from"] = baseline["repeat_from"] or step + patience
    is_mild = row["verdict"] != CRITICAL and row["alarm"] != ONGOING
    return not (row["phase"] == ACCEPTED or (is_mild and step >= baseline["repeat_from"]))


@subroutine
def _raise_high(baseline: np.void, row: np.void, span: int, observed: float) -> None:
    # The slow sum holds the remains of an alarm for hours.
    if span != SLOW or row["alarm"] != ONGOING:
        baseline["high"][span] = max(baseline["high"][span], observed)
    # A new normal enters the slow span at once, but not after warnings alone.
    if span == SLOW and row["phase"] != NORMAL and row["alarm"] != CLEAR:
        baseline["usual"][SLOW] = max(baseline["usual"][SLOW], observed)


@subroutine
def _unlearn_lead_up(baseline: np.void, span: int) -> None:
    """What a longer span has caught had been rising for a while, and that was no usual high."""
    if span == LONG:
        baseline["high"][LONG] = baseline["long_waiting"] = 0
    elif span == SLOW:
        baseline["high"][SLOW] = baseline["slow_waiting"] = 0
