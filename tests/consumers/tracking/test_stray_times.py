"""No one record drags a graph's time forward, and no honest time is changed or left waiting."""

import random

import pytest

from graphtide.consumers.tracking.events import GraphAdvanced, StrayTime
from graphtide.stream import journal, leaps
from graphtide.stream.records import Alert, Rejected, Snapshot
from graphtide.stream.settings.base import SECOND
from tests.support.tracking import NOW, Driven

PAST = NOW - 400 * 86_400
UNDATED, FAST = ("stray", "x", NOW, "undated"), ("stray", "x", NOW + 3_000)


def minutes(first, last, start=PAST):
    return [("a", "x", start + 60 * minute + 10) for minute in range(first, last)]


def redated(driven):
    return sum(advanced.redated for advanced in driven.of(GraphAdvanced))


PAUSES = {
    "at once": lambda driven: None,
    "after a pause": lambda driven: driven.wait(120),
    "after a flush": Driven.flush,
    "after a restart": Driven.restart,
}


@pytest.mark.parametrize("pause", PAUSES.values(), ids=PAUSES)
@pytest.mark.parametrize("stray", [UNDATED, FAST], ids=["undated", "fast"])
@pytest.mark.parametrize("before", [1, 30])
def test_what_follows_a_stray_is_on_time(before, stray, pause):
    driven = Driven()
    driven.send(*minutes(0, before))
    driven.send(stray)
    pause(driven)
    driven.send(*minutes(before, 40))
    driven.flush()
    assert (driven.late(), driven.of(Rejected), redated(driven)) == (0, [], 1)
    assert driven.weights() == {("a", "x"): 40, ("stray", "x"): 1}
    assert driven.closed() == [PAST + 60 * minute for minute in range(40)]


@pytest.mark.parametrize("stray", [UNDATED, FAST], ids=["undated", "fast"])
def test_nor_does_a_stray_that_comes_first_set_the_time(stray):
    driven = Driven()
    driven.send(stray)
    for edge in minutes(0, 20):
        driven.send(edge)
    driven.flush()
    assert (driven.late(), driven.weights()) == (0, {("a", "x"): 20, ("stray", "x"): 1})


def test_a_producer_with_a_fast_clock_and_then_a_flush_leave_the_next_step_open():
    driven = Driven()
    for _ in range(30):
        driven.send(("a", "x", driven.wall), *[("fast", "x", driven.wall + 600)] * 3)
        driven.wait(30, beat=3)
    driven.flush()
    driven.wait(60)
    driven.send(("a", "x", driven.wall))
    assert driven.late() == 0
    assert driven.weights() == {("a", "x"): 30, ("fast", "x"): 90}


@pytest.mark.parametrize("ahead", [40, 3_000])
def test_so_does_one_record_from_a_clock_that_is_a_little_fast(ahead):
    driven = Driven()
    driven.wait(30)
    driven.send(("a", "x", NOW + 29), ("a", "x", NOW + 30), ("fast", "x", NOW + 30 + ahead))
    driven.flush()
    driven.wait(30)
    driven.send(("a", "x", NOW + 60))
    assert (driven.late(), driven.weights()) == (0, {("a", "x"): 2, ("fast", "x"): 1})


@pytest.mark.parametrize("first", [-20, 5])
def test_a_flush_believes_a_whole_stream_that_runs_into_the_future(first):
    driven = Driven()
    for edge in minutes(first, 20, NOW):
        driven.send(edge)
    driven.flush()
    assert (driven.closed(), redated(driven)) == (list(range(NOW + 60 * first, NOW + 1_200, 60)), 0)


def test_a_wrong_date_in_the_past_is_refuted_by_the_records_after_it():
    driven = Driven()
    driven.send(*minutes(0, 10))
    driven.send(*[("stray", "x", PAST + 30 * 86_400)] * 50, as_one_record=True)
    driven.send(*minutes(10, 20))
    driven.wait(60)
    driven.flush()
    driven.send(*minutes(20, 30))
    driven.flush()
    assert driven.weights() == {("a", "x"): 30, ("stray", "x"): 50}
    assert driven.closed() == [PAST + 60 * minute for minute in range(30)]


@pytest.mark.parametrize("time", [PAST + 30 * 86_400, NOW - 3_600, NOW])
@pytest.mark.parametrize("records", [1, 5])
def test_a_few_records_beyond_the_window_and_a_pause_lose_nothing(records, time):
    driven = Driven()
    driven.send(*minutes(0, 20))
    driven.send(*[("stray", "x", time)] * records)
    driven.wait(120)
    driven.send(*minutes(20, 30))
    driven.flush()
    assert driven.weights() == {("a", "x"): 30, ("stray", "x"): records}


@pytest.mark.parametrize("partition", [0, 1])
@pytest.mark.parametrize("records", [1, 2])
@pytest.mark.parametrize("place", [0, 1, 5])
def test_nor_do_they_among_a_graphs_first_records(place, records, partition):
    driven, strays = Driven(partitions=2), [("stray", "x", PAST + 30 * 86_400)] * records
    if place:
        driven.send(*minutes(0, place))
    driven.send(*strays, partition=partition)
    driven.send(*minutes(place, 20))
    driven.wait(20)
    driven.send(*minutes(20, 30))
    driven.wait(20)
    assert (driven.weights(), driven.of(Rejected)) == ({("a", "x"): 30}, [])


def test_edges_that_wait_for_the_wall_clock_are_counted():
    driven = Driven()
    driven.send(("a", "x", NOW), ("a little fast", "x", NOW + 30), FAST)
    assert sum(advanced.early for advanced in driven.of(GraphAdvanced)) == 1


def test_edges_without_a_time_take_that_of_their_neighbours_and_make_no_heap():
    driven = Driven()
    driven.send(*(edge for dated in minutes(0, 30) for edge in (UNDATED, dated)))
    driven.flush()
    assert driven.closed() == [PAST + 60 * minute for minute in range(30)]
    assert {step.events for step in driven.steps()} == {2}


@pytest.mark.parametrize("history", [0, 30])
def test_producers_that_state_no_time_run_by_kafkas_clock(history):
    driven = Driven()
    if history:
        driven.send(*minutes(0, history))
    for _ in range(65):
        driven.send(("b", "x", driven.wall, "undated"))
        driven.wait(2)
    assert (driven.closed()[history:], redated(driven)) == ([NOW, NOW + 60], 0)


@pytest.mark.parametrize("end", [Driven.flush, lambda driven: driven.wait(300)])
def test_a_last_record_after_a_long_gap_is_believed(end):
    driven = Driven()
    driven.send(*minutes(0, 30))
    driven.send(("b", "y", PAST + 3 * 86_400))
    end(driven)
    assert (driven.weights(), redated(driven)) == ({("b", "y"): 1}, 0)


def test_when_every_clock_jumps_ahead_steps_close_as_the_wall_clock_gets_there():
    driven = Driven()
    for second in range(0, 1_500, 5):
        driven.send(("a", "x", driven.wall + (600 if second >= 120 else 0)))
        driven.wait(5, beat=5)
    assert driven.closed() == [NOW, NOW + 60, *range(NOW + 720, NOW + 1_440, 60)]


@pytest.mark.parametrize("seed", range(3))
def test_sparse_edges_on_uneven_partitions_keep_their_times(seed):
    draw, driven = random.Random(seed), Driven(partitions=4, graph__aggregation="global")
    times = sorted(PAST + draw.randrange(10**7) for _ in range(80))
    homes = draw.choices(range(4), [1, 3, 10, 30], k=len(times))
    driven.backlog = dict.fromkeys(range(4), 1)
    for partition in draw.sample(range(4), 4):
        if own := [
            ("a", "x", t) for t, home in zip(times, homes, strict=True) if home == partition
        ]:
            driven.send(*own, partition=partition)
    driven.backlog = {}
    driven.flush()
    assert (driven.closed(), redated(driven)) == (sorted({t // 60 * 60 for t in times}), 0)
    assert driven.of(Snapshot)[-1].time.timestamp() == times[-1] // 60 * 60 + 60


LEAPT = PAST + 200 * 86_400
RUNS = {
    "one": [LEAPT],
    "eight alike": [LEAPT] * 8,
    "a wrong month": [LEAPT + 60 * minute for minute in range(40)],
    "eight dates": [LEAPT + 9 * 86_400 * n for n in range(8)],
    "within the window": [PAST + 20 * 3_600] * 3,
}
RESTS = PAUSES | {
    "after five minutes": lambda driven: driven.wait(305, beat=5),
    "after a flush and a restart": lambda driven: (driven.flush(), driven.restart()),
}


def one_by_one(driven, edges, partition=0):
    for edge in edges:
        driven.send(edge, partition=partition)


@pytest.mark.parametrize("rest", RESTS.values(), ids=RESTS)
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
@pytest.mark.parametrize("before", [2, 30])
def test_time_goes_back_on_a_leap_if_the_old_time_carries_on(before, run, rest):
    driven = Driven(alerts__detectors=[])
    driven.send(*minutes(0, before))
    one_by_one(driven, [("stray", "x", time) for time in run])
    rest(driven)
    one_by_one(driven, minutes(before, 80))
    driven.flush()
    assert (driven.weights()["a", "x"], driven.of(Rejected)) == (80, [])
    assert driven.of(Snapshot)[-1].time.timestamp() == PAST + 80 * 60
    assert [stray.time for stray in driven.of(StrayTime)] == [run[0] * SECOND]
    charted = driven.tracker.graph("default").incident_history.view()["steps"]["time"]
    assert charted == [1_000 * (PAST + 60 * minute) for minute in range(80)]


@pytest.mark.parametrize("aggregation", ["window", "global", "decay"])
def test_a_stray_alone_in_its_partition_is_outvoted_by_the_others(aggregation):
    driven = Driven(partitions=2, graph__aggregation=aggregation, graph__half_life="9h")
    undisturbed = Driven(graph__aggregation=aggregation, graph__half_life="9h")
    driven.send(*minutes(0, 30))
    driven.send(("stray", "x", LEAPT), partition=1)
    driven.wait(20)
    assert driven.closed()[-1] == LEAPT
    driven.send(*minutes(30, 40))
    undisturbed.send(*minutes(0, 40))
    for each in (driven, undisturbed):
        each.wait(20)
    assert driven.weights() == pytest.approx(undisturbed.weights(), rel=1e-12)
    assert (driven.late(), driven.of(Rejected)) == (0, [])


def office(first, last):
    return [
        (f"pc-{pc}", f"server-{pc % 3}", PAST + 60 * minute + pc)
        for minute in range(first, last)
        for pc in range(10)
    ]


def scan(by, minute):
    return [(by, f"{by}-host-{n}", PAST + 60 * minute + 30) for n in range(254)]


def test_what_was_learnt_and_set_comes_back_and_what_was_published_ends_once():
    driven = Driven()
    driven.send(*office(0, 301), *scan("pc-1", 300), *office(301, 303))
    driven.send(("stray", "x", LEAPT))
    driven.flush()
    signature = journal.Signature(at=NOW * SECOND)
    driven.apply(journal.Watch(graph="default", watched=True, nodes=[{"node": "pc-2"}]))
    driven.apply(
        journal.Mute(graph="default", pattern="pc-3", until=2 * NOW * SECOND, signature=signature)
    )
    driven.restart()
    driven.send(*office(303, 311), *scan("pc-3", 310), *scan("pc-7", 310), *office(311, 360))
    driven.flush()
    pages = [a.node for a in driven.alerts() if a.kind == "fan_out"]
    assert (pages, driven.weights()["pc-0", "server-0"]) == (["pc-1", "pc-7"], 360)
    assert [watched.node for watched in driven.of(Snapshot)[-1].proximity] == ["pc-2"]
    for key in {alert.id for alert in driven.of(Alert)}:
        statuses = [alert.status for alert in driven.of(Alert) if alert.id == key]
        assert statuses in (["firing", "resolved"], ["firing", "firing", "resolved"])


def test_a_real_gap_and_then_a_stray_goes_back_only_to_after_the_gap():
    driven, later = Driven(), PAST + 5 * 86_400
    one_by_one(
        driven, [*minutes(0, 20), *(("b", "x", time) for _, _, time in minutes(0, 20, later))]
    )
    one_by_one(driven, [("stray", "x", LEAPT)] * 3)
    driven.wait(20)
    one_by_one(driven, [("b", "x", time) for _, _, time in minutes(20, 30, later)])
    driven.wait(20)
    assert (driven.weights(), driven.of(Rejected)) == ({("b", "x"): 30}, [])
    assert driven.closed().count(later) == 1


@pytest.mark.parametrize("end", [Driven.flush, lambda d: d.send(*minutes(20, 21, LEAPT))])
def test_stragglers_do_not_undo_a_real_gap_and_are_rejected(end):
    driven = Driven()
    driven.send(*minutes(0, 20), *minutes(0, 20, LEAPT))
    driven.wait(20)
    one_by_one(driven, [("old", "x", PAST + 1_200 + second) for second in range(5)])
    end(driven)
    assert [rejected.code for rejected in driven.of(Rejected)] == ["too_old"] * 5
    assert (list(driven.weights()), driven.of(StrayTime)) == ([("a", "x")], [])


def test_edges_that_were_set_aside_count_at_their_own_time_if_it_comes():
    driven = Driven()
    driven.send(*minutes(0, 20), ("early", "x", LEAPT), *minutes(20, 30))
    driven.send(*minutes(1, 5, LEAPT))
    driven.flush()
    assert (driven.weights(), redated(driven)) == ({("early", "x"): 1, ("a", "x"): 4}, 0)


@pytest.mark.parametrize("limit", [{}, {"limits__open_edges": 25}], ids=["votes", "edges"])
def test_a_leap_that_has_proved_itself_is_kept_for_good_and_costs_nothing(limit, monkeypatch):
    monkeypatch.setattr(leaps, "TO_PROVE", 10_000 if limit else 25)
    driven = Driven(**limit)
    one_by_one(driven, [*minutes(0, 10), *minutes(0, 20, LEAPT)])
    assert driven.tracker.graph("default").state()["fallbacks"]
    one_by_one(driven, minutes(20, 30, LEAPT))
    assert driven.tracker.graph("default").state()["fallbacks"] == []
    driven.send(*minutes(10, 100))
    assert len(driven.of(Rejected)) == 90


@pytest.mark.parametrize("seed", range(6))
def test_runs_of_wrong_dates_at_random_lose_no_edge(seed):
    draw, driven = random.Random(seed), Driven(partitions=2, alerts__detectors=[])
    rests = [*RESTS.values()][:4]
    for first in range(0, 200, 20):
        for edge in minutes(first, first + 20):
            driven.send(edge, partition=edge[2] // 60 % 2)
        draw.choice(rests)(driven)
        wrong = PAST + draw.randrange(3, 300) * 86_400
        run = [("stray", "x", wrong + draw.randrange(90)) for _ in range(draw.randrange(1, 9))]
        one_by_one(driven, run, partition=draw.randrange(2))
        draw.choice(rests)(driven)
    for edge in minutes(200, 220):
        driven.send(edge, partition=edge[2] // 60 % 2)
    driven.flush()
    assert (driven.weights()["a", "x"], driven.of(Rejected)) == (220, [])


@pytest.mark.parametrize("before", [[], minutes(0, 20, PAST - 60 * 86_400)], ids=["first", "a gap"])
@pytest.mark.parametrize("records", [1, 8])
def test_strays_are_outvoted_by_a_time_that_begins_after_them_in_the_same_batch(before, records):
    driven = Driven()
    driven.send(*before, *[("stray", "x", NOW - 60)] * records, *minutes(0, 30))
    driven.flush()
    assert driven.weights() == {("a", "x"): 30, ("stray", "x"): records}


def test_history_does_not_outvote_a_graphs_first_closed_step():
    driven = Driven()
    driven.send(("live", "x", NOW))
    driven.flush()
    one_by_one(driven, minutes(0, 30))
    assert (len(driven.of(Rejected)), driven.of(StrayTime)) == (30, [])
