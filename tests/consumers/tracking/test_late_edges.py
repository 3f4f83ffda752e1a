"""Late edges are scored at their own step, and hold nothing up."""

import random

import pytest

from graphtide.consumers.tracking.events import GraphAdvanced
from graphtide.models.state import in_full
from tests.support.stateful import assert_same
from tests.support.tracking import NOW, Driven

START = NOW - 86_400
WARM = 40


def at(minute):
    return START + 60 * minute


def office(first, last, site="pc"):
    return [
        (f"{site}-{pc}", f"server-{pc % 2}", at(minute) + 10)
        for minute in range(first, last)
        for pc in range(6)
        for _ in range(4)
    ]


def scan(minute, source="pc-1", first=0, count=200):
    return [(source, f"host-{n}", at(minute) + 20) for n in range(first, first + count)]


def flood(minute):
    return [(f"forged-{n}", "server-0", at(minute) + 20) for n in range(500)]


def burst(minute):
    return [("pc-2", "server-0", at(minute) + 20)] * 400


def ring(minute):
    return [
        (f"mule-{a}", f"shop-{b}", at(minute + (a + b) % 3)) for a in range(12) for b in range(12)
    ]


def trickle(minute):
    return [("pc-3", "vault", at(minute + n)) for n in range(60)]


def warmed(**settings):
    driven = Driven(alerts__warm_up="30m", **settings)
    driven.send(*office(0, WARM))
    return driven


def in_time_order(edges):
    return sorted(edges, key=lambda edge: edge[2])


def told(alerts):
    return [(a.id, a.severity, a.kind, a.node, a.time) for a in alerts if a.severity == "critical"]


@pytest.mark.parametrize("late_by", [2, 15, 90])
@pytest.mark.parametrize("attack", [scan, flood, burst, ring])
def test_a_late_attack_raises_the_page_that_it_would_have_on_time(attack, late_by):
    ordered, late = warmed(), warmed()
    ordered.send(*in_time_order(office(WARM, 53 + late_by) + attack(50)))
    late.send(*office(WARM, 53 + late_by))
    assert late.alerts() == []
    late.send(*attack(50))
    assert late.late() == len(attack(50))
    assert len(told(ordered.alerts())) == 1
    assert told(late.alerts()) == told(ordered.alerts())


def test_a_slow_attack_that_is_logged_late_adds_up():
    ordered, late = (Driven(alerts__detectors=["persistence"]) for _ in range(2))
    ordered.send(*in_time_order(office(0, 565) + trickle(500)))
    late.send(*office(0, 565))
    late.send(*trickle(500))
    assert [alert.kind for alert in ordered.alerts()][-1:] == ["persistent_pair"]
    assert told(late.alerts()) == told(ordered.alerts()) != []


def test_an_attack_that_comes_in_late_pieces_is_one_incident_even_after_it_has_ended():
    driven = warmed()
    driven.send(*office(WARM, 55))
    for piece in range(4):
        driven.send(*scan(50, first=100 * piece, count=100))
        driven.restart()
        driven.send(*office(55 + 15 * piece**2, 55 + 15 * (piece + 1) ** 2))
    driven.send(*scan(50, first=400))
    assert len(driven.alerts()) == len(driven.alerts("resolved")) == 1


def test_a_second_attack_on_an_old_step_gets_an_id_of_its_own():
    driven = warmed()
    driven.send(*in_time_order(office(WARM, 90) + scan(50)))
    driven.send(*scan(50, "pc-4", first=500))
    first, second = driven.alerts()
    assert (first.time, first.node, second.node) == (second.time, "pc-1", "pc-4")
    assert first.id != second.id


@pytest.mark.parametrize("outage", [5, 45, 180])
def test_a_producer_that_catches_up_is_no_burst(outage):
    driven = Driven(alerts__warm_up="30m")
    driven.send(*in_time_order(office(0, WARM) + office(0, WARM, "branch")))
    driven.send(*office(WARM, WARM + outage))
    driven.send(*office(WARM, WARM + outage, "branch"))
    back = WARM + outage
    driven.send(*in_time_order(office(back, back + 5) + office(back, back + 5, "branch")))
    assert driven.late() >= 24 * (outage - 2)
    assert [alert for alert in driven.alerts() if alert.kind != "drop"] == []


def test_late_traffic_does_not_hold_up_an_attack_that_is_on_time():
    driven = Driven(alerts__warm_up="30m")
    for minute in range(60):
        driven.send(*office(minute - 9, minute - 8, "branch"), *office(minute, minute + 1))
    driven.send(*scan(59), *office(51, 52, "branch"), *office(60, 61))
    assert [(alert.node, alert.time.timestamp()) for alert in driven.alerts()] == [("pc-1", at(59))]


@pytest.mark.parametrize("backlog", [0, 50])
def test_live_edges_wait_for_a_backlog_but_not_for_a_partition_whose_producer_lags(backlog):
    driven = Driven(partitions=2)
    for second in range(0, 310, 2):
        driven.backlog[1] = backlog * second
        driven.send(("a", "x", driven.wall), partition=0)
        driven.send(("b", "x", driven.wall - 200), partition=1)
        driven.wait(2, beat=2)
    assert driven.closed()[-1] == NOW + (0 if backlog else 240)
    assert bool(driven.late()) != bool(backlog)


@pytest.mark.parametrize("behind", [600, 2 * 86_400], ids=["late", "too old"])
def test_a_trickle_of_old_records_does_not_hold_the_last_step_open(behind):
    driven = warmed()
    driven.send(*scan(WARM))
    for _ in range(3):
        driven.send(("slow", "server-0", at(WARM) - behind))
        driven.wait(5)
    assert [alert.node for alert in driven.alerts()] == ["pc-1"]


@pytest.mark.parametrize("warm_up", [None, "4h"])
def test_late_edges_of_the_warm_up_are_only_learnt(warm_up):
    driven = Driven(alerts__warm_up=warm_up, alerts__detectors=["burst", "unfamiliar"])
    driven.send(*office(0, 260))
    driven.send(*((source, "branch server", time) for source, _, time in office(0, 250, "branch")))
    assert driven.alerts() == []
    driven.send(*burst(245))
    assert len(driven.alerts()) == 1


def test_a_sensor_that_is_always_late_is_learnt():
    driven = Driven(alerts__warm_up="30m")
    for minute in range(0, 150, 5):
        driven.send(*office(minute, minute + 5))
        driven.send(*office(minute - 10, minute - 5, "branch") * 5)
    assert driven.alerts() == []


def test_how_late_is_measured_from_the_newest_edge():
    driven = warmed()
    driven.send(("a", "x", at(WARM - 1) + 10 - 300))
    assert driven.of(GraphAdvanced)[-1].lateness.tolist() == [300]


def test_a_restart_anywhere_changes_nothing():
    draw = random.Random(0)
    edges = office(0, 70) + scan(40) + ring(50) + burst(55)
    edges.sort(key=lambda edge: edge[2] + draw.lognormvariate(3, 1.5))
    steady, restarted = Driven(alerts__warm_up="30m"), Driven(alerts__warm_up="30m")
    for start in range(0, len(edges), 60):
        for driven in (steady, restarted):
            driven.send(*edges[start : start + 60])
        restarted.restart()
    assert len(steady.alerts()) >= 3 < steady.late()
    assert restarted.alerts() == steady.alerts()
    assert_same(
        in_full(restarted.tracker.state())["graphs"][0]["engine"]["monitor"],
        in_full(steady.tracker.state())["graphs"][0]["engine"]["monitor"],
    )
