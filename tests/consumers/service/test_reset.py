"""What a reset knows of the graphs and alerts, with no worker running."""

import pytest

from graphtide.consumers.service.reset import reset_all, reset_graph
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Message, Topics
from graphtide.stream.records import Alert
from tests.consumers.service.tracker.test_recovery import BUSY, PAST, SLOW, aged, damage
from tests.support.alerts import an_alert, publish
from tests.support.log import read_all, write
from tests.support.stepping import Service, edge


def test_a_misspelt_graph_is_refused_with_near_names_and_nothing_is_written():
    service = aged(1)
    ends = service.log.ends(service.topics.journal)
    for name in "buzy", "bussy", "Busy", "busy ":
        with pytest.raises(GraphtideError, match=f"no graph '{name}'; did you mean 'busy'"):
            reset_graph(service.log, name)
    assert service.log.ends(service.topics.journal) == ends


def test_a_graph_is_known_from_a_checkpoint_or_the_journal_until_it_is_reset():
    service = aged(1)
    worker = service.start()
    for _ in range(3):  # until the journal holds nothing of the first graphs
        service.send(*(edge("a", "b", PAST, graph=name) for name in "abcde"))
        service.wait(22, tick=2)
    service.send(edge("a", "b", PAST, graph="young"))
    service.wait(1)
    service.kill(worker)
    assert all(service.log.starts(service.topics.journal).values())
    damage(service, service.bookmarks()[0].checkpoints[-1])
    for name in BUSY, SLOW, "young":
        reset_graph(service.log, name)
        with pytest.raises(GraphtideError, match="there is no graph"):
            reset_graph(service.log, name)


def test_damaged_state_is_not_taken_for_an_unknown_graph():
    service = aged(4)
    for checkpoint in service.bookmarks()[0].checkpoints:
        damage(service, checkpoint)
    with pytest.raises(GraphtideError, match=r"partition 0 is damaged.*--reread"):
        reset_graph(service.log, BUSY)
    reset_graph(service.log, SLOW)


def test_a_full_reset_resolves_each_open_alert_once():
    log = Service().log
    before = [
        an_alert(id="worse"),
        an_alert(id="over"),
        an_alert(id="elsewhere", graph="other"),
        an_alert(id="worse", severity="critical"),
        an_alert(id="over", status="resolved", time="1998-06-01T09:00:00Z"),
    ]
    publish(log, *before)
    write(log, Topics(log.settings).alerts, [b"not an alert"])
    assert [reset_all(log), reset_all(log)] == [2, 0]
    records = read_all(log, Topics(log.settings).alerts)[len(before) + 1 :]
    assert [record.key for record in records] == [b"default", b"other"]
    endings = [Alert.model_validate_json(record.value) for record in records]
    assert [(each.id, each.status, each.severity, each.time.hour) for each in endings] == [
        ("worse", "resolved", "critical", 9),
        ("elsewhere", "resolved", "warning", 8),
    ]


def test_an_open_transaction_does_not_stop_a_full_reset(caplog):
    service = Service()
    publish(service.log, an_alert())
    transaction = service.log.transactions("killed", 60)
    transaction.begin()
    transaction.send(Message(service.topics.alerts, b"uncommitted"))
    assert reset_all(service.log) == 1
    assert "alerts behind it stay firing" in caplog.text
