"""What a reset knows and keeps of the graphs and alerts, with no worker running."""

import itertools
from contextlib import suppress

import pytest

from graphtide.consumers.service.reset import reset_all, reset_graph
from graphtide.consumers.service.startup import prepare
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Message, Topics
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND
from tests.consumers.service.tracker.test_recovery import BUSY, PAST, SLOW, aged, damage
from tests.support.alerts import an_alert, publish
from tests.support.log import published, read_all, write
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.simulation import Killed, dying
from tests.support.stepping import NOW, Service, edge, encoded, settings_of
from tests.support.workload import START, minute_of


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


def wish(worker, graph, *, of="s0"):
    """A watch, a pair and a mute, and the end of a watch that the settings have."""
    signature = journal.Signature(at=NOW * SECOND, by="Zoë", note="a pen test")
    for change in (
        journal.Watch(graph=graph, watched=True, nodes=[{"node": of}]),
        journal.Watch(graph=graph, watched=True, pairs=[{"source": of, "target": "t"}]),
        journal.Watch(graph=graph, watched=False, nodes=[{"node": "listed"}]),
        journal.Mute(
            graph=graph, pattern=f"{of}*", until=4_000_000_000 * SECOND, signature=signature
        ),
    ):
        worker.append(graph, change)


def wishes(worker, graph):
    engine = worker.tracker_of(graph).graph(graph).engine
    mutes = {key: (mute.until, mute.signature) for key, mute in engine.mutes.by_pattern.items()}
    return engine.watchlist.nodes, engine.watchlist.pairs, mutes


def with_wishes():
    """Some are only in the checkpoints, and some only in the journal."""
    service = aged(1, proximity__watch=[{"node": "listed"}])
    worker = service.start()
    for graph in (BUSY, SLOW):
        wish(worker.worker, graph)
    for _ in range(3):
        service.send(*(edge("a", "b", PAST, graph=graph) for graph in (BUSY, SLOW)))
        service.wait(22, tick=2)
    wish(worker.worker, BUSY, of="late")
    worker.worker.append(SLOW, journal.Watch(graph=SLOW, watched=True, nodes=[{"node": "erased"}]))
    worker.worker.append(SLOW, journal.Forget(graph=SLOW, node="erased"))
    service.settle()
    before = {graph: wishes(worker.worker, graph) for graph in (BUSY, SLOW)}
    service.kill(worker)
    return service, before


def wishes_after_a_start(service, **settings):
    worker = service.start(**settings)
    service.settle()
    return {graph: wishes(worker.worker, graph) for graph in (BUSY, SLOW)}


def test_a_reread_keeps_watches_and_mutes(log):
    settings = {"proximity__watch": [{"node": "listed"}], "graph__kind": "directed"}
    topics = Topics(log.settings)
    with working(log, **settings) as (worker, _):
        write(log, topics.edges, [encoded(edge("s0", "t", START)), b'{"op": "flush"}'])
        published(log, "snapshots")
        wish(worker, "default")
        eventually(lambda: wishes(worker, "default")[2])
        before = wishes(worker, "default")
    for count in (2, 3):
        reset_all(log, reread=True)
        with working(log, graph__step=f"{count}m", **settings) as (worker, _):
            snapshot = published(log, "snapshots", count)[-1]
            assert wishes(worker, "default") == before
        assert [watched["node"] for watched in snapshot["proximity"]] == ["s0"]
    assert not log.partitions(topics.kept)


def test_a_kept_mute_leaves_the_history_before_it_to_be_learnt_and_judged():
    service = Service(kafka__input_partitions=1, alerts__warm_up="3m")
    worker = service.start().worker
    for minute in range(30):
        if minute == 20:
            signature = journal.Signature(at=(START + 60 * minute) * SECOND)
            until = (NOW + 3_600) * SECOND
            worker.append(
                BUSY, journal.Mute(graph=BUSY, pattern="*", until=until, signature=signature)
            )
        records = minute_of(BUSY, minute, 1, edges=4, scan=60 * (minute in (5, 25)))
        service.send(*(value for _, value in records))
        service.settle()
    before = [alert["node"] for alert in service.published("alerts") if alert["status"] == "firing"]
    service.kill(service.workers[0])
    reset_all(service.log, reread=True)
    service.start()
    service.settle()
    fired = [alert["node"] for alert in service.published("alerts") if alert["status"] == "firing"]
    assert (set(before), fired) == ({"new5"}, before * 2)


def test_a_reread_that_is_cut_short_anywhere_loses_none_of_them():
    service, before = with_wishes()
    for fatal in itertools.count():
        try:  # each try goes one call further, on what the last one left
            reset_all(dying(service.log, fatal), reread=True)
            break
        except Killed:
            if service.log.partitions(service.topics.state) > service.log.partitions(
                service.topics.journal
            ):
                with pytest.raises(GraphtideError, match="--reread` has not finished"):
                    service.start()
    assert fatal > 20
    for fatal in itertools.count():
        with suppress(Killed):
            prepare(dying(service.log, fatal), settings_of(**service.given))
            break
    assert wishes_after_a_start(service) == before


def test_they_follow_their_graphs_to_other_partitions_but_a_full_reset_forgets_them():
    service, before = with_wishes()
    reset_all(service.log, reread=True)
    service.log.settings = settings_of(kafka__journal_partitions=5).kafka
    assert wishes_after_a_start(service) == before
    assert service.workers[0].worker.partitions == 5
    service.kill(service.workers[0])
    reset_all(service.log, reread=True)
    reset_all(service.log)
    assert wishes_after_a_start(service) == dict.fromkeys(before, ([("listed", "source")], [], {}))


@pytest.mark.parametrize(
    ("fault", "watched", "cause"),
    [
        ("checkpoints", ["late"], "no usable checkpoint"),
        ("entry", ["s0", "late"], "no entry of graphtide's journal"),
        ("journal", ["s0"], "graphtide.journal has been deleted"),
        ("state", ["s0", "late"], None),
    ],
)
def test_of_damaged_state_a_reread_keeps_what_can_be_read(fault, watched, cause, caplog):
    service, before = with_wishes()
    if fault == "checkpoints":
        for checkpoint in service.bookmarks()[0].checkpoints:
            damage(service, checkpoint)
    elif fault == "entry":
        write(service.log, service.topics.journal, [b"\x01 not an entry"])
    else:
        service.log.delete_topic(getattr(service.topics, fault))
    reset_all(service.log, reread=True)
    after = wishes_after_a_start(service)
    assert after[SLOW] == before[SLOW]
    assert [node.id for node in after[BUSY][0]] == watched
    said = [line for line in caplog.messages if "mutes of journal partition 0" in line]
    assert [cause in line for line in said] == [True] * bool(cause)
