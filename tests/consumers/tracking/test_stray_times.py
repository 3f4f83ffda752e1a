"""No one record drags a graph's time forward, and no honest time is changed or left waiting."""

import random

import pytest

from graphtide.consumers.tracking.events import GraphAdvanced
from graphtide.stream.records import Rejected, Snapshot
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
