"""When steps close, and what becomes of edges that miss them."""

import json

from graphtide.consumers.tracking.events import StepClosed
from graphtide.stream import journal
from graphtide.stream.records import Rejected, Snapshot
from graphtide.stream.settings.base import SECOND
from tests.support.tracking import NOW, Driven, table


def test_a_step_closes_once_every_partition_has_passed_it_by_the_lateness():
    driven = Driven(partitions=2)
    driven.send(("a", "x", 10), ("a", "x", 200), partition=0)
    driven.send(("b", "x", 64), partition=1)
    assert driven.closed() == []
    driven.send(("b", "x", 65), partition=1)
    assert driven.closed() == [0]


def test_steps_are_aligned_to_the_epoch_not_to_the_first_edge():
    driven = Driven(graph__step="7s", graph__aggregation="global")
    driven.send(("a", "x", 1000), ("a", "x", 1001))
    driven.flush()
    assert driven.closed() == [994, 1001]


def test_an_idle_partition_stops_holding_time_back():
    driven = Driven(partitions=2)
    for second in range(12):
        assert bool(driven.closed()) == (second >= 10)
        driven.send(("a", "x", 100 * second))
        driven.wait(1)


def test_a_backlog_is_not_idle_even_if_nothing_was_read():
    driven = Driven(partitions=2)
    driven.backlog[1] = 5
    driven.send(("a", "x", 0), ("a", "x", 6000))
    driven.wait(60)
    assert driven.closed() == []


def test_after_a_silence_every_partition_gets_time_to_join_in():
    driven = Driven(partitions=2)
    driven.wait(60)
    driven.send(("a", "x", 0), ("a", "x", 6000), partition=0)
    driven.wait(2)
    driven.send(("b", "x", 1), ("b", "x", 6000), partition=1)
    assert (driven.closed(), driven.late()) == ([0], 0)


def test_a_quiet_topic_closes_the_steps_that_hold_data_and_no_more():
    driven = Driven()
    driven.send(("a", "x", 10))
    driven.wait(600)
    assert driven.closed() == [0]
    driven.send(("a", "x", 70), ("a", "x", 130))
    assert (driven.closed(), driven.late()) == ([0, 60], 0)


def test_the_current_step_waits_for_the_wall_clock_however_quiet_the_topic():
    driven = Driven()
    driven.send(("a", "x", NOW))
    driven.wait(64)
    assert driven.closed() == []
    driven.wait(1)
    assert driven.closed() == [NOW]


def test_an_outage_of_the_broker_is_not_idleness():
    driven = Driven()
    driven.send(("a", "x", 10))
    driven.wall += 3600
    driven.progress()
    assert driven.closed() == []


def test_a_fast_clock_does_not_make_the_other_producers_late():
    driven = Driven()
    driven.send(("a", "x", NOW), ("fast", "x", NOW + 3000))
    driven.wait(70)
    driven.send(("a", "x", NOW + 70))
    assert (driven.closed(), driven.late()) == ([NOW], 0)


def test_a_backfill_is_not_overtaken_by_another_graphs_live_traffic():
    driven = Driven(partitions=2)
    for second in range(30):
        for partition in (0, 1):
            driven.send(("a", "x", driven.wall), partition=partition, graph="live")
            driven.send(("a", "x", 600 * second + partition), partition=partition, graph="old")
        driven.wait(1)
    assert driven.late() == 0
    assert driven.closed("old") == [600 * second for second in range(29)]


def test_nor_is_it_overtaken_while_a_dead_workers_partition_waits_for_a_new_one():
    driven = Driven(partitions=2)
    driven.send(("a", "x", 0), partition=1, graph="old")
    driven.send(("a", "x", driven.wall), partition=1, graph="live")
    driven.backlog[1] = 1
    for second in range(20):
        driven.wall += 1
        edges = table([("a", "x", 600 * second)])
        driven.apply(journal.Edges(graph="old", partition=0, table=edges))
        reached = {0: journal.Reached(position=second + 1, time=600 * second * SECOND)}
        ends = {0: second + 1, 1: 3}
        driven.apply(journal.Progress(wall=driven.wall * SECOND, ends=ends, reached=reached))
        driven.restart()
    driven.positions[0], driven.backlog[1] = 20, 0
    driven.send(("b", "x", 1), partition=1, graph="old")
    assert driven.late() == 0
    driven.wait(11)
    assert len(driven.closed("old")) == 20


def test_a_graph_that_keeps_to_one_partition_moves_with_the_others():
    driven = Driven(partitions=2)
    driven.backlog = {0: 9, 1: 9}
    for second in range(15):
        driven.send(("a", "x", 60 * second), partition=0, graph="left")
        driven.send(("a", "x", 60 * second), partition=1, graph="right")
        driven.wait(1)
    assert len(driven.closed("left")) == len(driven.closed("right")) == 13


def test_a_late_edge_enters_at_its_own_time():
    driven = Driven(graph__window="5m")
    driven.send(("a", "x", 0), ("b", "x", 185), ("b", "x", 185))
    driven.send(("late", "x", 61))
    assert (driven.late(), driven.closed()) == (1, [0])
    driven.send(("c", "x", 300), ("c", "x", 330), ("c", "x", 365))
    assert set(driven.weights()) == {("late", "x"), ("b", "x"), ("c", "x")}
    driven.flush()
    assert ("late", "x") not in driven.weights()


def test_an_edge_older_than_the_window_is_rejected_with_its_origin():
    driven = Driven(graph__window="5m")
    driven.send(*(("a", "x", time) for time in range(5, 606, 60)))
    driven.send(("just in", "x", 300), ("old", "x", 299, 2.5))
    [rejected] = driven.of(Rejected)
    assert (rejected.code, rejected.partition, rejected.offset) == ("too_old", 0, 12)
    assert "window of 5m" in rejected.reason
    assert json.loads(rejected.original).items() >= {"source": "old", "weight": 2.5}.items()
    assert driven.late() == 1


def test_a_gap_of_ten_years_takes_a_handful_of_steps():
    driven = Driven(graph__step="1s")
    driven.send(("a", "x", 0), ("b", "y", 315_360_000))
    driven.flush()
    assert len(driven.of(StepClosed)) < 10
    assert set(driven.weights()) == {("b", "y")}


def test_a_flush_waits_for_the_edges_that_were_sent_before_it():
    driven = Driven(partitions=2)
    driven.send(("a", "x", 0))
    driven.backlog[1] = 1
    driven.flush()
    driven.restart()
    assert driven.of(Snapshot) == []
    driven.backlog[1] = 0
    driven.send(("b", "x", 1), partition=1)
    assert [snapshot.edges for snapshot in driven.of(Snapshot)] == [2]


def test_too_many_waiting_edges_close_the_oldest_step_and_lose_none():
    driven = Driven(partitions=2, limits__open_edges=3)
    edges = [(f"s{minute}", "x", 60 * minute) for minute in range(5)]
    driven.apply(journal.Edges(graph="default", partition=0, table=table(edges)))
    assert driven.closed() == [0, 60]
    driven.flush()
    assert len(driven.weights()) == 5
