"""What an earlier release has published stays true, though its journal now gives other alerts."""

from contextlib import contextmanager
from dataclasses import replace

import pytest

from graphtide.models.anomalies.suppressions import Suppressions
from graphtide.stream import journal
from tests.support.stepping import NOW, Service, edge

PAST = NOW - 10 * 86_400


def minutes(first, last):
    times = range(PAST + 60 * first, PAST + 60 * last, 60)
    return [edge(f"pc-{n}", "server", time) for time in times for n in range(5)]


def scan(minute):
    return [edge("pc-1", f"host-{minute}-{n}", PAST + 60 * minute) for n in range(200)]


@contextmanager
def a_release(judges, monkeypatch, is_earlier):
    """`judges` changes each step's signals."""
    heeded = Suppressions.screen
    with monkeypatch.context() as patch:
        patch.setattr(Suppressions, "screen", lambda *given: judges(heeded(*given), given[2].step))
        if is_earlier:
            patch.setattr(journal, "FORMAT", journal.FORMAT - 1)
        yield


def as_it_is(signals, step):
    return signals


def milder(signals, step):
    return [replace(signal.as_warning(), kind="burst") for signal in signals]


def blind(signals, step):
    return []


def upgraded(monkeypatch, old, new, killed_at):
    """The (status, severity, kind) of each incident's records, before the kill and in all."""
    service = Service(alerts__warm_up="10m", alerts__detectors=["fan"], kafka__input_partitions=1)

    def incidents():
        found = {}
        for alert in service.published("alerts"):
            told = alert["status"], alert["severity"], alert["kind"]
            found.setdefault(alert["id"], []).append(told)
        return list(found.values())

    with a_release(old, monkeypatch, is_earlier=True):
        worker = service.start()
        service.send(*minutes(0, 31), *scan(30), *minutes(31, killed_at))
        service.settle()
        service.kill(worker)
    before = incidents()
    with a_release(new, monkeypatch, is_earlier=False):
        for last in (killed_at + 1, 200):  # the first new worker leaves no checkpoint either
            worker = service.start()
            service.send(*minutes(killed_at, killed_at := last))
            service.settle()
            shown = worker.worker.tracker_of("default").graph("default").incident_history.view()
            service.kill(worker)
            latest = {a["id"]: (a["status"], a["severity"]) for a in service.published("alerts")}
            rows = {row["id"]: (row["status"], row["severity"]) for row in shown["incidents"]}
            assert rows.items() <= latest.items()
            assert rows.keys() >= {key for key, told in latest.items() if told[0] == "firing"}
    return before, incidents()


PAGE, WARNING = ("critical", "fan_out"), ("warning", "burst")


@pytest.mark.parametrize("killed_at", [35, 70], ids=["firing", "resolved"])
@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        (as_it_is, as_it_is, PAGE),
        (as_it_is, milder, PAGE),
        (as_it_is, blind, PAGE),
        (milder, as_it_is, WARNING),
    ],
    ids=["alike", "milder", "unseen", "graver"],
)
def test_an_incident_resolves_once_and_as_it_fired(monkeypatch, old, new, told, killed_at):
    before, after = upgraded(monkeypatch, old, new, killed_at)
    assert after == [[("firing", *told), ("resolved", *told)]]
    assert before == [after[0][: 1 + (killed_at == 70)]]


def test_one_that_never_fired_does_not_resolve(monkeypatch):
    assert upgraded(monkeypatch, blind, as_it_is, 35) == ([], [])
    assert upgraded(monkeypatch, as_it_is, as_it_is, 35)[1] != []


def test_nor_does_one_resolve_again_that_would_now_have_lasted_longer(monkeypatch):
    def patient(signals, step):
        return [replace(signal, is_slow=True) for signal in signals]

    before, after = upgraded(monkeypatch, as_it_is, patient, 70)
    assert before == after == [[("firing", *PAGE), ("resolved", *PAGE)]]
