"""The baselines against slow and obvious computations."""

import numpy as np
import pytest

from graphtide.models.anomalies.age import SPAN_STEPS, Age
from graphtide.models.anomalies.baselines import Baselines
from graphtide.models.anomalies.features import FEATURES
from graphtide.models.anomalies.patterns.dense import dense_block
from graphtide.models.anomalies.patterns.rhythm import Rhythm
from graphtide.models.anomalies.seasons import Calendar
from graphtide.models.anomalies.thresholds import MARGIN, Thresholds
from tests.support.monitoring import edges_of, history_of, steady


def test_leaking_sums_and_counts_of_partners_match_their_definitions():
    history, past = history_of("bipartite", 60), []
    baselines = Baselines(history.ends, [f for f in FEATURES if f.name in ("weight", "partners")])
    for step in np.cumsum(np.random.default_rng(0).integers(1, 5, 40)).tolist():
        rows = steady(step, 30)
        past += [(step, source, target) for source, target, _ in rows]
        activity = history.observe(edges_of(step, rows))
        baselines.score(activity, activity.ends, {"burst": np.inf, "fan": np.inf})
        baselines.learn(activity.ends, step)
        end, target = activity.ends_of[1, 0], activity.edges.targets[0]
        ages = [(step - then, source) for then, source, other in past if other == target]
        slot = activity.ends["slot"][end]
        newest = {source: age for age, source in ages}
        for index, span in enumerate(SPAN_STEPS):
            volume = sum((1 - 1 / span) ** age for age, _ in ages)
            partners = sum((1 - 1 / span) ** age for age in newest.values())
            assert baselines.copy_of(0)[slot, index] == pytest.approx(volume)
            assert baselines.copy_of(1)[slot, index] == pytest.approx(partners)


def threshold_after(highs):
    age = Age(Calendar(3_600))
    thresholds = Thresholds(age, 1, floor=1.0)
    for step, high in enumerate([*highs, 0.0, 0.0]):
        age.tick(step)
        threshold = thresholds.observe(high)
    return threshold


def test_a_threshold_follows_a_heavy_tail_but_not_attacks():
    ordinary = np.linspace(1, 2, 140)
    assert threshold_after(ordinary) == pytest.approx(2 * MARGIN, rel=0.01)
    assert threshold_after([*ordinary, *[100.0] * 27]) == pytest.approx(2 * MARGIN, rel=0.02)
    assert threshold_after([*ordinary, *np.geomspace(2, 12, 28)]) > 10 * MARGIN


def test_what_fills_a_third_of_all_hours_is_ordinary():
    assert threshold_after([1.0, 1.0, 100.0] * 50) == 100 * MARGIN


def test_an_alarm_and_the_hours_around_it_leave_the_threshold_as_it_was():
    def threshold(is_alarm):
        thresholds = Thresholds(age := Age(Calendar(3_600)), 1, floor=1.0)
        for step, high in enumerate([*[1.0] * 50, 2.0, 2.4, 2.0, *[1.0] * 5]):
            age.tick(step)
            found = thresholds.observe(high)
            if is_alarm and high == 2.4:
                thresholds.alarm()
        return found

    assert (threshold(True), threshold(False)) == (MARGIN, 2.4 * MARGIN)


def block_of(pairs, novelty=None):
    return pairs[:, dense_block(pairs, np.ones(pairs.shape[1]) if novelty is None else novelty)]


def test_peeling_leaves_out_the_targets_that_everyone_knew():
    pairs = np.array([(source, target) for source in range(10) for target in range(10, 22)]).T
    found = block_of(pairs, np.where(pairs[1] < 18, 1.0, 0.25))
    assert found.shape[1] == 80
    assert set(found[1].tolist()) == set(range(10, 18))


@pytest.mark.parametrize("seed", range(5))
def test_peeling_finds_a_planted_block_and_nothing_in_noise(seed):
    noise = np.random.default_rng(seed).integers(0, 200, (2, 1_000)) + np.array([[0], [200]])
    block = {(source, target) for source in range(15) for target in range(200, 212)}
    assert block_of(noise).size == 0
    found = block_of(np.hstack((noise, np.array(sorted(block)).T)))
    assert set(map(tuple, found.T.tolist())) == block


@pytest.mark.parametrize("seed", range(40))
def test_every_member_of_a_block_meets_most_of_the_other_side(seed):
    links = np.random.default_rng(seed).random((10, 15)) < 0.7
    sources, targets = block_of(np.array(np.nonzero(links)) + np.array([[0], [10]]))
    degrees = [np.unique(side, return_counts=True)[1] for side in (sources, targets)]
    assert links[sources, targets - 10].all()
    assert (degrees[0] / len(degrees[1]) >= 0.6).all()
    assert (degrees[1] / len(degrees[0]) >= 0.6).all()


def test_a_rhythm_remembers_counts_and_empty_slots_but_not_what_it_forgot():
    rhythm, draw = Rhythm(Calendar(86_400), series=2), np.random.default_rng(0)
    slot, owed = 100, [{}, {}]
    rhythm.turn_to(slot)
    for turn in range(60):
        rhythm.current += draw.integers(0, 2, 2)
        if turn == 30:
            rhythm.forget(1)
            owed[1].clear()
        following = slot + int(draw.choice([1, 1, 2, 5]))
        for series, count in enumerate(rhythm.current.tolist()):
            owed[series] |= {slot: count} | dict.fromkeys(range(slot + 1, following), 0)
        rhythm.turn_to(slot := following)
        for series, counts in enumerate(owed):
            recent = {at: n for at, n in counts.items() if at >= slot - 30 and not np.isnan(n)}
            bins = np.arange(slot - 30, slot)
            known = zip(bins.tolist(), rhythm.counts_in(bins, slice(None))[:, series], strict=True)
            assert {at: n for at, n in known if not np.isnan(n)} == recent
    assert len(rhythm.state()["counts"]) <= 30
