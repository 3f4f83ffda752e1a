"""The compiled baselines against plain Python that keeps a record for each member."""

import math
from collections import Counter, defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from graphtide.models.anomalies.age import HALF_LIFE, PATIENCE, SPAN_STEPS
from graphtide.models.anomalies.features import FEATURES, Spans
from graphtide.models.anomalies.graph_wide import count_newcomers, familiar_crowd, sum_logs
from graphtide.models.anomalies.patterns import dense, drops
from graphtide.models.anomalies.patterns.distant import heaviest_new_pair
from graphtide.models.anomalies.scale import WARNING
from graphtide.models.anomalies.slots import SETTLING_HOURS, UNUSUAL
from graphtide.models.anomalies.thresholds import FLOOR, follow_tails
from graphtide.models.graph.edges import StepEdges
from tests.support.monitoring import OneFeature, history_of

PRIOR = 10
LEAKS = [1 - 1 / steps for steps in SPAN_STEPS]


class PlainMember:
    """One slot, with its baseline of one feature. The spans are 1, 10, 60 and 32 steps."""

    def __init__(self, step, age):
        self.first = self.last = self.opened = step
        self.hour, self.day = age.hour, age.day
        self.experience = self.streak = self.waiting = self.slow_waiting = self.alarm_ends = 0
        self.flagged, self.repeat_from = False, None
        self.sums, self.usual, self.highs = [0.0] * 4, [0.0] * 4, [0.0] * 4

    def turn(self, step, age, of_novelty):
        ageing = 0.5 ** ((age.hour - self.hour) / HALF_LIFE)
        if self.flagged or self.streak < 0:
            self.streak += 1
        else:
            self.streak = -SETTLING_HOURS if self.streak >= PATIENCE else 0
        self.experience = self.experience * ageing + (not self.flagged or self.streak >= PATIENCE)
        self.usual[3] *= ageing
        if of_novelty and self.experience < 24:
            ageing *= 1 - 1 / (2 + self.experience)
        rested = (step - self.opened) / age.hour_steps >= min(age.hour_steps, 2)
        due = [*self.highs[:2], max(self.waiting, self.highs[2 if rested else 1])]
        self.usual[:3] = [max(self.usual[span] * ageing, due[span]) for span in range(3)]
        self.waiting, self.highs[:3], self.flagged = self.highs[2], [0.0] * 3, False
        self.opened, self.hour = step, age.hour

    def measure(self, step, age, amount, factor, thresholds, peers, of_novelty):
        last_sums, elapsed = self.sums, step - self.last
        if step - self.opened >= age.hour_steps:
            self.turn(step, age, of_novelty)
        for _ in range(age.day - self.day):
            self.usual[3] = max(self.usual[3], self.slow_waiting)
            self.slow_waiting, self.highs[3] = self.highs[3], 0.0
        leaks = [*LEAKS, 1 - 1 / 32]
        self.sums = [self.sums[span] * leaks[span] ** (step - self.last) for span in range(4)]
        self.last, self.day, seen = step, age.day, [total + amount for total in self.sums]

        classes = [sum(self.experience > bound for bound in (0.5, 4, 24))] * 4
        classes[3] = max(classes[3], 1) * (self.first < age.day_starts[0])
        priors = [
            PRIOR,
            PRIOR,
            PRIOR,
            PRIOR if self.first < age.day_starts[0] else max(PRIOR, peers),
        ]
        strengths = [
            seen[span]
            / (self.usual[span] + priors[span])
            / factor
            / thresholds[span, classes[span]]
            for span in range(4)
        ]
        is_lasting = self.streak >= PATIENCE
        is_alarmed = age.hour < self.alarm_ends and not is_lasting
        for span, shorter, ratio in (1, 0, 10), (2, 1, 6), (3, 0, 32):
            was_critical = is_alarmed or strengths[span] * last_sums[span] >= seen[span]
            has_stopped = ratio * seen[shorter] < seen[span] / 2 and (span == 3 or elapsed >= 3)
            if strengths[span] >= WARNING and was_critical and has_stopped:
                self.sums[span] = seen[span] = min(self.sums[span], self.usual[span])
                strengths[span] = 0
        self.learn(age, amount, seen, strengths, is_lasting, is_alarmed)
        return strengths

    def learn(self, age, amount, seen, strengths, is_lasting, is_alarmed):
        is_suspect, is_critical = max(strengths) >= WARNING, max(strengths) >= 1
        if is_suspect:
            self.flagged = True
            self.repeat_from = self.repeat_from or self.last + PATIENCE * age.hour_steps
            is_repeat = self.last >= self.repeat_from
            is_suspect = not is_lasting and (is_critical or is_alarmed or not is_repeat)
        has_paged = self.alarm_ends and age.hour - 24 < self.alarm_ends
        if is_critical:
            self.alarm_ends = age.hour + 2
        for span in range(4):
            is_caught = is_suspect and any(strength >= 1 for strength in strengths[:span])
            self.sums[span] += 0 if is_caught else amount
            if not is_suspect and not (span == 3 and is_alarmed):
                self.highs[span] = max(self.highs[span], seen[span])
        if is_suspect and strengths[2] >= 1:
            self.highs[2] = self.waiting = 0
        if is_suspect and strengths[3] >= 1:
            self.highs[3] = self.slow_waiting = 0
        if not is_suspect and has_paged and (is_lasting or self.streak < 0):
            self.usual[3] = max(self.usual[3], seen[3])


@pytest.mark.parametrize("of_novelty", [False, True])
def test_baselines_learn_and_judge_as_their_definition_says(of_novelty):
    feature = OneFeature(900, spans=Spans(1, 1, 1, 1, 1), of_novelty=of_novelty, keeps_all=True)
    random, age = np.random.default_rng(0), feature.age
    plain, streaks, catchers, peers = {}, set(), set(), 0
    for step in np.cumsum(random.choice([1, 1, 1, 2, 12], 700)).tolist():
        day = age.day
        age.tick(step)
        if age.day != day and (known := [m.usual[3] for m in plain.values() if m.usual[3]]):
            peers = np.median(known)
        keys = random.choice(min(step + 5, 30), 5, replace=False)
        keys[0] = 99  # it floods for a while, long enough for that to become normal
        amounts = random.integers(1, 9, 5) * np.where(random.random(5) < 0.02, 40.0, 1.0)
        amounts[0] *= 1e4 if 900 < step < 1_100 else 1
        keys[1], amounts[1] = 98, 1.04 ** np.clip(step - 500, 0, 300)  # a ramp
        keys[2], amounts[2] = 97, 100 * (step % 150 < 10 or step > 1_400)  # spells that join up
        keys[3], amounts[3] = (96, 20) if step > 1_200 else (95, 1)  # and a busy newcomer
        factor = random.uniform(1, 1.5)
        measured = feature.score(step, keys, amounts, factor, floor=WARNING)
        thresholds = feature.baselines._thresholds[0].now().reshape(4, 2, 4)[:, 0].copy()
        assert thresholds.min() >= FLOOR
        thresholds[3] *= [1, 2, 2, 2] if age.day_starts[1] > 96 else np.inf
        for place, key in enumerate(keys.tolist()):
            member = plain.setdefault(key, PlainMember(step, age))
            strengths = member.measure(
                step, age, amounts[place], factor, thresholds, peers, of_novelty
            )
            assert measured.by_span["strength"][place] == pytest.approx(strengths, rel=1e-5)
            assert math.isclose(measured.rows["experience"][place], member.experience)
            streaks.add(member.streak)
            catchers.add(next((span for span in range(4) if strengths[span] >= 1), None))
        feature.baselines.learn(measured.rows, step)
    assert {-SETTLING_HOURS, PATIENCE} <= streaks
    assert catchers == {None, 0, 1, 2, 3}


def test_tails_are_followed_up_from_the_bulk():
    highs = np.sort(np.random.default_rng(0).pareto(0.7, (160, 40)), axis=0)
    tails = np.empty(40)
    follow_tails(highs, np.full(40, 3.0), 0.75, 2.5, tails)
    for column, found in zip(highs.T, tails, strict=True):
        tail = column[120]
        for _ in range(3):
            tail = column[int(0.99 * sum(column <= max(2.5 * tail, 3)))]
        assert found == tail


@pytest.fixture(params=["directed", "undirected"])
def step(request):
    """The last of many steps, and its rows as plain records."""
    random, history = np.random.default_rng(1), history_of(request.param, 3_600)
    for number in range(12):
        names = random.integers(20 + 3 * number, size=(2, 300)).astype(str)
        weights = random.uniform(0.1, 9, 300)
        edges = StepEdges.of(number, *names, weights, undirected=request.param == "undirected")
        activity = history.observe(edges)
    ends, pairs = activity.ends, activity.pairs
    assert history.ends.ids(ends["slot"][activity.ends_of[0]]).tolist() == list(edges.sources)
    assert history.ends.ids(ends["slot"][activity.ends_of[1]]).tolist() == list(edges.targets)
    rows = [
        SimpleNamespace(
            ends=its_ends, weight=weight, count=count, met=pair["experience"], pair=pair
        )
        for its_ends, weight, count, pair in zip(
            activity.ends_of.T.tolist(), edges.weights, edges.counts, pairs, strict=True
        )
    ]
    return SimpleNamespace(**vars(activity), activity=activity, rows=rows)


def by_end(step, value):
    totals = defaultdict(float)
    for row in step.rows:
        for end in row.ends:
            totals[end] += value(row)
    return [totals[end] for end in range(len(step.ends))]


def test_the_crowd_leaves_out_the_busiest_and_the_unfamiliar(step):
    loads = by_end(step, lambda row: row.weight * (row.met > 0))
    busiest = [max(loads[row.ends[role]] for row in step.rows) for role in (0, 1)]
    logs = [
        math.log1p(row.weight / 2)
        for row in step.rows
        if row.met and all(loads[row.ends[role]] < busiest[role] for role in (0, 1))
    ]
    given = step.edges.weights, step.pairs, step.ends_of
    crowd = familiar_crowd(*given, np.zeros(len(step.ends)), 2.0, 1.0)
    assert crowd == pytest.approx(2 * len(logs) * math.expm1(np.mean(logs)))
    assert familiar_crowd(*given, np.zeros(len(step.ends)), 2.0, sum(loads) / 2 + 1) == 0


def test_unusual_pairs_and_ends_teach_nothing(step):
    step.pairs["verdict"][::3] = step.ends["verdict"][::4] = UNUSUAL
    logs = np.log([row.weight / row.count for row in step.rows if not row.pair["verdict"]])
    found = sum_logs(step.edges.weights, step.edges.counts, step.pairs, 1e-100)
    heaviest = max(
        r.weight / r.count for r in step.rows if r.pair["elapsed"] > 99 and not r.pair["verdict"]
    )
    assert found == pytest.approx((len(logs), logs.sum(), logs @ logs, heaviest))
    heard = [step.ends["experience"][r.ends[0]] for r in step.rows if not r.pair["verdict"]]
    assert count_newcomers(step.pairs, step.ends, step.ends_of) == (heard.count(0), len(heard))
    pattern, verdicts = drops.Drops(step.history), step.ends["verdict"]
    pattern._totals.resize(len(step.history.ends))
    pattern.learn(step.activity)
    counts = by_end(
        step, lambda row: row.count * (not row.pair["verdict"] | verdicts[row.ends].any())
    )
    assert pattern.state()["totals"][step.ends["slot"]].tolist() == counts


def feature_of(step, name):
    """Its amounts, and its hints."""
    [feature] = [feature for feature in FEATURES if feature.name == name]
    amounts = feature.amounts(step.activity)
    return amounts, feature.hint and feature.hint(step.activity, None)


def test_what_detectors_take_from_the_pairs(step):
    step.activity.surprise = 1.0
    totals, hints = feature_of(step, "unfamiliar_weight")
    assert totals == pytest.approx(by_end(step, lambda row: row.weight / (1 + row.met)))
    assert hints == pytest.approx(0.4 / np.sqrt(1 + step.ends["experience"][step.ends_of[0]]))

    given, settled = (step.pairs, step.ends, step.ends_of), step.ends["experience"] >= 4
    new = [row for row in step.rows if row.pair["elapsed"] > 99 and settled[row.ends].all()]
    row, weight = heaviest_new_pair(step.edges.weights, *given)
    assert step.rows[row].weight == weight == max(row.weight for row in new)

    listed = np.zeros(len(step.rows), dense.RARE_PAIR)
    count = dense.list_rare(*given, 11, listed)
    rare = [(11, *step.ends["slot"][r.ends], 1 / (1 + r.met), 0) for r in step.rows if r.met <= 4]
    assert listed[:count].tolist() == rare
    assert count < len(step.rows)
    fresh = by_end(step, lambda row: (row.met <= 4) * (1 - 0.9 ** row.pair["elapsed"]))
    assert feature_of(step, "rare_partners")[0] == pytest.approx(fresh)


def test_edges_and_strangers_are_counted_by_end(step):
    totals, hints = feature_of(step, "edges")
    assert totals.tolist() == by_end(step, lambda row: row.count)
    expected = [1.2 * (1 - row.count**-0.5) / (1 + row.met) ** 0.5 for row in step.rows]
    assert hints == pytest.approx(expected)

    is_new, step.history.calendar.step_seconds = np.isinf(step.ends["elapsed"]), 60
    met = Counter(near for r in step.rows for near, far in (r.ends, r.ends[::-1]) if is_new[far])
    expected = [met[end] for end in range(len(step.ends))]
    counts, _ = feature_of(step, "strangers")
    assert counts.tolist() == [*[expected] * 3, np.minimum(expected, 1).tolist()]
    assert max(expected) > 1


def test_followed_ends_are_counted_beside_the_graph(step):
    followed, counts = np.array([step.ends["slot"][7], -1, step.ends["slot"][2]]), np.zeros(4)
    drops.count_series(step.activity.counts_by_end, step.ends, followed, counts)
    own = Counter(dict(enumerate(by_end(step, lambda row: row.count))))
    assert counts.tolist() == [300, own[7], 0, own[2]]


def test_shortfalls_come_from_leaking_sums_of_what_came_and_what_was_expected():
    random, sums, past = np.random.default_rng(2), np.zeros((9, 4)), []
    rates, trust, thresholds = random.uniform(50, 90, 4), np.full(4, 0.6), random.uniform(1, 4, 6)
    for gap in random.integers(1, 4, 60).tolist():
        past += [np.zeros(4)] * (gap - 1) + [counts := random.integers(0, 40, 4).astype(float)]
        highs, strengths = np.full(6, -np.inf), np.zeros((3, 4))
        worst = drops.advance_sums(sums, counts, rates, trust, gap, gap, thresholds, highs)
        drops.fill_strengths(sums, counts, rates, thresholds, strengths)

        left = np.array(LEAKS)[:, None] ** np.arange(len(past))[::-1]
        observed, expected = left @ past, left.sum(axis=1, keepdims=True) * rates
        share = np.minimum((observed[:, :1] + 1) / (expected[:, :1] + 1), 1) ** np.sign(range(4))
        full, trusted = (
            (due - observed - 2 * np.sqrt(due)) / (observed + drops.PRIOR)
            for due in (expected * share, expected * share * trust)
        )
        assert highs == pytest.approx([*full[:, 0], *full[:, 1:].max(axis=1)])
        assert worst == pytest.approx(max(highs / thresholds))
        trusted /= thresholds.reshape(2, 3).T.repeat([1, 3], axis=1)
        assert strengths == pytest.approx(trusted * (counts < rates * share[0] / 1.5))
