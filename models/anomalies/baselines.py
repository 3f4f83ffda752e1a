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
    retained_by_span,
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
from graphtide.models.compiling.lanes import (
    Lanes,
    exceeds,
    larger,
    largest,
    of_four,
    only,
    read,
    smaller,
    splat,
    write,
)
from graphtide.models.compiling.prefetching import prefetch_row
from graphtide.models.state import State

_MOST_READINGS = 32
_PAUSE = 3  # steps
_MANY_SCORES = 50_000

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
        ("spans", np.float64, SPANS),  # how many priors each has
        ("slow_if_recent", np.float64),
        ("unusual_from", np.float64),  # a strength
        ("peers", np.float64),  # the slow usual high of the median source
        ("amounts_at", np.int64),  # its first row of the step's amounts
        ("amounts_stride", np.int64),  # 1 if each span has its own row, and else 0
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
    """One feature of a step's ends, or of its pairs. It holds until the next step is scored."""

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
        self._room: ScoreRecords | None = None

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
        scores, strengths, highest = self._room_for(*shape), np.empty(shape), np.zeros(len(rules))
        _score_rows(
            rows, amounts, self._table.rows, rules, activity.factors, self._limits,
            self.age.slow_steps, self._highs, self._holders, scores, strengths, highest,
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

    def _room_for(self, features: int, rows: int) -> ScoreRecords:
        """Large steps reuse it, as the system would clear new memory for each of them."""
        room, count = self._room, features * rows
        if room is None or not count <= len(room) <= 2 * count:
            room = np.empty(count + count // 8, SCORE)
        self._room = room if count > _MANY_SCORES else None
        return room[:count].reshape(features, rows)

    def _as_words(self) -> NDArray[np.uint32]:
        """Not a copy. Taken field by field, a large table would be read six times."""
        words: NDArray[np.uint32] = self._table.rows[..., np.newaxis].view(np.uint32)
        return words

    def _rule(self, feature: Feature) -> tuple[object, ...]:
        spans = feature.spans(self.age.slow_steps) if callable(feature.spans) else feature.spans
        unusual_from = WARNING if feature.is_suspicious else math.inf
        flags = feature.keeps_all, feature.of_novelty, feature.by_peers
        return spans[:SPANS], spans.slow_if_recent, unusual_from, 0, 0, 0, 0, 0, 0, *flags

    def _refresh(self, step: int, amount_rows: list[int]) -> None:
        """Each feature has one row of amounts, or one for each span."""
        self._hour, all_thresholds = self.age.hour, self._thresholds
        self._limits = np.array([thresholds.at(step) for thresholds in all_thresholds])
        self._highs = np.array([thresholds.current for thresholds in all_thresholds])
        self._holders = np.array([thresholds.holders for thresholds in all_thresholds])
        self._rules["amounts_at"] = [0, *accumulate(amount_rows[:-1])]
        self._rules["amounts_stride"] = [count > 1 for count in amount_rows]
        for at, thresholds in enumerate(all_thresholds):
            thresholds.current, thresholds.holders = self._highs[at], self._holders[at]
        if any(day != self.age.day for day in self._peers_found):
            self._find_peers()

    def _find_peers(self) -> None:
        # A large table is read once, and not for each feature.
        slow_highs = self._table.rows["usual"][:, :, SLOW].copy()
        is_source = self._slots.facts["role"] == SOURCE
        for at, (rule, usual) in enumerate(zip(self._rules, slow_highs.T, strict=True)):
            is_due, self._peers_found[at] = self._peers_found[at] != self.age.day, self.age.day
            is_wanted = is_due and rule["spans"][SLOW] < math.inf and not rule["by_peers"]
            if is_wanted and len(usual := usual[(usual > 0) & is_source]):
                rule["peers"] = np.median(usual.astype(np.float64), overwrite_input=True)


@kernel
def _score_rows(
    rows: Written[Rows], amounts: Matrix[Floats], table: Written[Matrix[_Baselines]], rules: _Rules,
    factors: Floats, thresholds: Matrix[Floats], slow_steps: int, highs: Written[Matrix[Floats]],
    holders: Written[Matrix[Ints]], scores: Written[Matrix[ScoreRecords]],
    strengths: Written[Matrix[Floats]], highest: Written[Floats],
) -> None:  # fmt: skip
    """Time passes for each row's baselines, but nothing of this step enters them.

    The lanes are the spans.
    """
    for at, row in enumerate(rows):
        prefetch_row(table, rows[min(at + AHEAD, len(rows) - 1)]["slot"])
        left = _left_of_amounts(row, slow_steps)
        for feature, rule in enumerate(rules):
            baseline, groups = table[row["slot"], feature], groups_of(row, rule["by_peers"])
            _pass_time(baseline, row, rule["of_novelty"])
            last_sums, usual = read(baseline["sum"]), read(baseline["usual"])
            sums = last_sums * read(row["retained"])
            write(baseline["sum"], sums)
            observed = _observed(sums, _amounts_of(amounts, rule, at), left)
            limits = _of_groups(thresholds, feature, groups)
            ratios, levels, by_span = _judge(row, rule, observed, usual, read(factors), limits)
            strength = largest(by_span)
            if rule["keeps_all"] or strength >= min(rule["unusual_from"], rule["floor"]):
                score = scores[feature, at]
                write(score["observed"], observed)
                write(score["usual"], usual)
                write(score["strength"], by_span)
                write(score["alerting"], only(by_span, _may_alert(row, ratios)))
                if strength >= rule["unusual_from"] and rule["floor"] < math.inf:
                    _drop_remains(baseline, row, rule, slow_steps, last_sums, score)
                    by_span = read(score["strength"])
                    levels, strength = only(levels, by_span), largest(by_span)
                    if strength >= rule["unusual_from"]:
                        row["verdict"] = max(row["verdict"], CRITICAL if strength >= 1 else UNUSUAL)
            strengths[feature, at], highest[feature] = strength, max(highest[feature], strength)
            levels = only(levels, exceeds(splat(math.inf), limits))
            is_highest = exceeds(levels, _of_groups(highs, feature, groups))
            if largest(is_highest) and row["alarm"] != ONGOING:
                for span, group in enumerate(groups):
                    if is_highest[span]:
                        highs[feature, group], holders[feature, group] = levels[span], row["serial"]


@subroutine
def _pass_time(baseline: np.void, row: np.void, of_novelty: bool) -> None:
    """The highs of hours and days that have ended become usual."""
    usual, high = baseline["usual"], baseline["high"]
    if row["hours_begun"]:
        # The long span's high waits an hour more, or a rise would be its own measure.
        waited, baseline["long_waiting"] = baseline["long_waiting"], high[LONG]
        long = max(waited, high[LONG if row["hours_begun"] > 1 else SHORT])
        fading = row["fading"]
        if of_novelty and row["experience"] < VETERAN:
            fading *= 1 - 1 / (2 + row["experience"])
        faded = read(usual) * of_four(fading, fading, fading, row["fading"])
        write(usual, larger(faded, of_four(high[STEP], high[SHORT], long, 0.0)))
        write(high, of_four(0.0, 0.0, 0.0, high[SLOW]))
    for _ in range(row["days_begun"]):
        # The slow span's waits a whole day, so that no ramp can keep pace with its measure.
        usual[SLOW] = max(usual[SLOW], baseline["slow_waiting"])
        baseline["slow_waiting"], high[SLOW] = high[SLOW], 0


@subroutine
def _amounts_of(amounts: Floats, rule: np.void, at: int) -> Lanes:
    first, stride = rule["amounts_at"], rule["amounts_stride"]
    return of_four(
        amounts[first, at],
        amounts[first + SHORT * stride, at],
        amounts[first + LONG * stride, at],
        amounts[first + SLOW * stride, at],
    )


@subroutine
def _of_groups(values: Floats, feature: int, groups: tuple[int, ...]) -> Lanes:
    own = values[feature]
    return of_four(own[groups[STEP]], own[groups[SHORT]], own[groups[LONG]], own[groups[SLOW]])


@subroutine
def _left_of_amounts(row: np.void, slow_steps: int) -> Lanes:
    """A late amount has leaked since its own step.

    So a producer that catches up brings no sum higher than it would have been.
    """
    return splat(1.0) if row["elapsed"] >= 0 else retained_by_span(-row["elapsed"], slow_steps)


@subroutine
def _observed(sums: Lanes, amounts: Lanes, left: Lanes) -> Lanes:
    """A late amount is also judged whole, for what it was in its own step."""
    return larger(only(sums + amounts * left, left), amounts)


@subroutine
def _judge(
    row: np.void, rule: np.void, observed: Lanes, usual: Lanes, factors: Lanes, limits: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The ratios to what is usual, the levels that thresholds are learnt from, the strengths."""
    priors: Lanes = rule["prior"] * read(rule["spans"])
    if row["is_recent"] and row["role"] == SOURCE:
        # A new workstation may do as the others do.
        slow = max(rule["prior"] * rule["slow_if_recent"], rule["peers"])
        priors = of_four(priors[STEP], priors[SHORT], priors[LONG], slow)
    ratios = observed / ((usual + priors) * factors)
    if not rule["by_peers"]:
        return ratios, ratios, ratios / limits
    # One that is always large, as a crawler is, neither stands out nor sets the threshold.
    levels = only(observed / (priors * factors), exceeds(observed, LEAST_RATIO * usual))
    caution = rule["target_caution"] if row["role"] == TARGET else 1.0
    return ratios, levels, smaller(levels / (caution * limits), ratios / splat(LEAST_RATIO**2))


@subroutine
def _may_alert(row: np.void, ratios: Lanes) -> Lanes:
    """While a new normal is being learnt, the longer sums rise for no new reason."""
    is_normal = row["phase"] == NORMAL
    spans = of_four(1.0, 1.0, is_normal, is_normal or row["alarm"] == CLEAR)
    return only(spans, exceeds(ratios, splat(LEAST_RATIO)))


@subroutine
def _drop_remains(
    baseline: np.void, row: np.void, rule: np.void, slow_steps: int, last_sums: Lanes,
    score: np.void,
) -> None:  # fmt: skip
    """A sum may be only the remains of an alarm, which the next harmless edge would revive."""
    observed = score["observed"]
    for span in range(SHORT, SPANS):
        steps, shorter = float(slow_steps) if span == SLOW else SPAN_STEPS[span], span - 1
        while 4 * SPAN_STEPS[shorter] > steps:
            shorter -= 1
        strength, pace = score["strength"][span], observed[shorter] / SPAN_STEPS[shorter]
        was_critical = row["alarm"] == ONGOING or strength * last_sums[span] >= observed[span]
        has_stopped = pace * steps < observed[span] / 2 and (
            span == SLOW or row["elapsed"] >= _PAUSE
        )
        if strength >= rule["unusual_from"] and was_critical and has_stopped:
            baseline["sum"][span] = min(baseline["sum"][span], baseline["usual"][span])
            observed[span] = baseline["sum"][span]
            score["strength"][span] = score["alerting"][span] = 0.0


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
        left = _left_of_amounts(row, slow_steps)
        for feature, rule in enumerate(rules):
            baseline, added = table[row["slot"], feature], _amounts_of(amounts, rule, at)
            sums, gains, is_excluded = read(baseline["sum"]), added * left, False
            if strengths[feature, at] >= rule["unusual_from"]:
                score, any_stood_out = scores[feature, at], True
                write(score["excluded"], splat(0.0))
                is_excluded = _is_excluded(baseline, row, step, patience)
                if is_excluded:
                    _exclude(baseline, gains, score)
                    gains = gains - read(score["excluded"])
            write(baseline["sum"], smaller(sums + gains, splat(_LARGEST)))
            if not is_excluded:
                _raise_highs(baseline, row, smaller(_observed(sums, added, left), splat(_LARGEST)))
    return any_stood_out


@subroutine
def _is_excluded(baseline: np.void, row: np.void, step: int, patience: int) -> bool:
    """Of what stands out. What came in the warm-up, or only warned, is learnt when it returns."""
    baseline["repeat_from"] = baseline["repeat_from"] or step + patience
    is_mild = row["verdict"] != CRITICAL and row["alarm"] != ONGOING
    return not (row["phase"] == ACCEPTED or (is_mild and step >= baseline["repeat_from"]))


@subroutine
def _exclude(baseline: np.void, gains: Lanes, score: np.void) -> None:
    """What one span has caught stays out of the longer ones, or it would echo there."""
    for span in range(SPANS):
        if score["strength"][span] >= 1:
            for longer in range(span + 1, SPANS):
                score["excluded"][longer] = gains[longer]
    # What a long span has caught had been rising for a while, and that was no usual high.
    if score["strength"][LONG] >= 1:
        baseline["high"][LONG] = baseline["long_waiting"] = 0
    if score["strength"][SLOW] >= 1:
        baseline["high"][SLOW] = baseline["slow_waiting"] = 0


@subroutine
def _raise_highs(baseline: np.void, row: np.void, observed: Lanes) -> None:
    # The slow sum holds the remains of an alarm for hours.
    counts = of_four(1.0, 1.0, 1.0, row["alarm"] != ONGOING)
    write(baseline["high"], larger(read(baseline["high"]), only(observed, counts)))
    # A new normal enters the slow span at once, but not after warnings alone.
    if row["phase"] != NORMAL and row["alarm"] != CLEAR:
        baseline["usual"][SLOW] = max(baseline["usual"][SLOW], observed[SLOW])
