"""Backups, and what a service or a replay does after one."""

import io
import itertools
import json
import random
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest

from graphtide.consumers.cli import backup as commands
from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.service.backup import take_backup
from graphtide.consumers.service.reset import reset_all
from graphtide.consumers.service.restore import restore_backup
from graphtide.consumers.service.startup import prepare
from graphtide.consumers.service.transactions.state_topic import read_setup
from graphtide.consumers.tracking.events import GraphFailed, StepClosed
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.checkpoints import backup as backup_format
from graphtide.stream.checkpoints.backup import read_backup, write_backup
from graphtide.stream.checkpoints.format import dump
from graphtide.stream.edges import Decoded
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Topics, ensure_topic
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND
from tests.chaos.audit import stored_weights
from tests.consumers.service.tracker import test_other_release as other
from tests.consumers.service.tracker.test_recovery import aged, damage
from tests.support import workload
from tests.support.command import graphtide
from tests.support.kafka import VERSION
from tests.support.log import is_drained, published, read_all, write
from tests.support.programs import eventually
from tests.support.service import environment_for, working
from tests.support.simulation import Killed, at_each_call, dying
from tests.support.stateful import assert_same
from tests.support.stepping import NOW, Service, edge, encoded, settings_of
from tests.support.tracking import Driven, table

GRAPHS = ["busy", "slow", "office", "pay"]
OUTPUTS = ("alerts", "snapshots", "rejected")
SETTINGS = {
    "graph__aggregation": "global",
    "graph__idle_after": "1w",  # so that every edge is on time
    "alerts__warm_up": "3m",
    "alerts__detectors": ["fan", "burst"],
    "snapshots__every": "5m",
    "proximity__top_k": 2,
    "limits__nodes": 120,  # so that trackers reject edges too
    "worker__checkpoint_every": "2s",
}
WORKER = settings_of().worker
SIGNATURE = journal.Signature(at=NOW * SECOND, by="Zoë")


def minute(number, partitions=2):
    """Of every graph. Each is scanned now and then, so at any time some incident is open."""
    return [
        record
        for n, graph in enumerate(GRAPHS)
        for record in workload.minute_of(
            graph, number, partitions, edges=4, scan=60 * (number % 16 == 4 + 3 * n)
        )
    ]


def send(service, records):
    for partition, value in records:
        service.send(value, partition=partition)


def output_of(log):
    topics = vars(Topics(log.settings))
    return {name: [json.loads(r.value) for r in read_all(log, topics[name])] for name in OUTPUTS}


def records_of(log):
    return [(r.partition, r.value) for r in read_all(log, Topics(log.settings).edges)]


def undisturbed(records, partitions=2):
    service = Service(kafka__input_partitions=partitions, **SETTINGS)
    send(service, records)
    service.start()
    service.settle()
    return output_of(service.log)


def check_carries_on(before, old, new, whole):
    """`before` was published before the backup, `old` by its service in all, and `new` after it."""
    for name, graph in itertools.product(("alerts", "snapshots"), GRAPHS):
        early, first, rest, all_of = (
            [record for record in output[name] if record["graph"] == graph]
            for output in (before, old, new, whole)
        )
        assert len(early) <= len(all_of) - len(rest) <= len(first), "repeated or lost"
        assert_same(first[: len(all_of) - len(rest)] + rest, all_of, 1e-9)
    early, first, rest, all_of = (
        {(r["partition"], r["offset"], r["code"], r["original"]) for r in output["rejected"]}
        for output in (before, old, new, whole)
    )
    assert (early & rest, first | rest) == (set(), all_of)


def as_file(backup):
    write_backup(file := io.BytesIO(), backup)
    return file.getvalue()


def restored(backup, records=(), worker=WORKER, **settings):
    """On another cluster, whose input topic holds these records."""
    service = Service(**SETTINGS | settings)
    send(service, records)
    restore_backup(service.log, read_backup(as_file(backup)), worker)
    return service


def after_minutes(count, **settings):
    service = Service(**SETTINGS | settings)
    service.start()
    for number in range(count):
        send(service, minute(number))
        service.wait(1)
    return service


@cache
def a_backup():
    service = after_minutes(6)
    return take_backup(service.log), records_of(service.log)


@pytest.mark.parametrize(("seed", "partitions"), [(1, 5), (2, 1), (3, 3)])
def test_a_backup_is_one_cut_however_the_workers_move_meanwhile(seed, partitions):
    service, draw = after_minutes(4), random.Random(seed)
    service.start()
    service.settle()
    feed = itertools.chain.from_iterable(map(minute, range(4, 24)))

    def work():
        """One stage of one worker, so that ingests interleave and trackers lag."""
        send(service, itertools.islice(feed, draw.randrange(12)))
        service.now += 0.02
        draw.choice(draw.choice(service.workers).stages).step(0)

    for _ in range(20):
        work()
    before, sent = output_of(service.log), len(records_of(service.log))
    backup = take_backup(at_each_call(service.log, work))
    assert sent < sum(at.offset for at in backup.manifest.input.values())
    assert backup.manifest.unpublished
    send(service, [*feed, *map(workload.flush, GRAPHS)])
    records = records_of(service.log)
    new = restored(backup, records, kafka__journal_partitions=partitions)
    new.start()
    new.settle()
    check_carries_on(before, output_of(service.log), output_of(new.log), undisturbed(records))


def test_what_is_journaled_and_not_yet_published_comes_out_once():
    service = after_minutes(4)
    service.kill(service.workers[0])
    service.start(worker__stages="ingest")
    send(service, [r for number in range(4, 24) for r in minute(number)])
    service.settle()
    backup, old = take_backup(service.log), output_of(service.log)
    assert {each.topic for each in backup.manifest.unpublished} == set(OUTPUTS)
    records = [*records_of(service.log), *map(workload.flush, GRAPHS)]
    new = restored(backup, records, kafka__journal_partitions=3)
    new.start()
    new.settle()
    check_carries_on(old, old, output_of(new.log), undisturbed(records))


def test_watches_mutes_and_incidents_move_with_their_graphs_and_settings_stay_guarded():
    service = after_minutes(7)
    worker = service.workers[0].worker
    mute = {"pattern": "scan-*", "until": (NOW + 3_600) * SECOND, "signature": SIGNATURE}
    for graph in GRAPHS:
        worker.append(graph, journal.Watch(graph=graph, watched=True, nodes=[{"node": "s1"}]))
        worker.append(graph, journal.Mute(graph=graph, **mute))
    new = restored(take_backup(service.log), records_of(service.log), kafka__journal_partitions=7)
    with pytest.raises(GraphtideError, match="no settings are given"):
        prepare(new.log, settings_of())
    moved = new.start().worker
    for each in (service, new):
        each.settle()
    for name in GRAPHS:
        old, graph = (each.tracker_of(name).graph(name) for each in (worker, moved))
        assert (graph.engine.watchlist.nodes, [*graph.engine.mutes.by_pattern]) == (
            [("s1", "source")],
            ["scan-*"],
        )
        assert graph.engine.firing == old.engine.firing
        assert (
            graph.incident_history.view()["incidents"] == old.incident_history.view()["incidents"]
        )
    assert moved.tracker_of("busy").graph("busy").engine.firing


def test_a_backup_of_an_earlier_release_holds_all_and_goes_on_from_what_it_published(monkeypatch):
    settings = {"alerts__detectors": ["fan"], "kafka__input_partitions": 1}
    with other.a_release(other.milder, monkeypatch, is_earlier=True):
        old = Service(
            **SETTINGS | settings | {"limits__nodes": 999, "worker__checkpoint_every": "1h"}
        )
        worker = old.start()
        old.send(*other.minutes(0, 31), *other.scan(30), *other.minutes(31, 35))
        old.settle()
        old.kill(worker)
        old.start(worker__stages="ingest")
        old.send(*other.minutes(35, 40))
        old.settle()
    new = restored(take_backup(old.log), records_of(old.log), **old.given)
    new.start()
    new.send(*other.minutes(40, 100))
    new.flush()
    alerts = [alert for each in (old, new) for alert in each.published("alerts")]
    told = [(alert["id"], alert["status"], alert["severity"], alert["kind"]) for alert in alerts]
    assert told == [(alerts[0]["id"], each, *other.WARNING) for each in ("firing", "resolved")]
    assert stored_weights(new.log)["default", "pc-0", "server"] == 100


def live(ahead=0):
    """A tracker with a live graph. Its `watched` clock is so many seconds ahead."""
    driven = Driven(graph__step="1s", alerts__detectors=["silence"])
    driven.wall -= ahead
    driven.wait(ahead + 4, beat=4)
    for _ in range(60):
        driven.wait(1)
        driven.send(("a", "b", driven.wall), graph=f"g{ahead}")
    return driven


@pytest.mark.parametrize(("ours", "theirs"), [(0, 400), (400, 0)])
def test_a_graph_keeps_its_sense_of_time_on_a_tracker_with_another_clock(ours, theirs):
    host, stays, graph = live(ours), live(theirs), f"g{theirs}"
    checkpoints = [dump(each.tracker.state()) for each in (host, stays)]
    host.tracker = Tracker.gathered(checkpoints, lambda name: name == graph)
    seen = []
    for driven in (host, stays):
        driven.events = []
        for _ in range(40):
            driven.wait(1)
            seen.append((driven.closed(graph), driven.alerts()))
    assert seen[:40] == seen[40:]
    assert (len(seen[0][1]), len(seen[-1][1]), bool(seen[-1][0])) == (0, 1, True)


@pytest.mark.parametrize(("start_at", "read"), [("earliest", 200), ("latest", 0)])
def test_another_input_topic_is_read_by_start_at(start_at, read):
    backup, records = a_backup()
    others = [
        (n % 2, encoded(edge("new", "t", workload.START + 600, graph="slow"))) for n in range(200)
    ]
    new = restored(backup, others, settings_of(worker__start_at=start_at).worker)
    new.start()
    new.flush("slow")
    weights = stored_weights(new.log)
    assert weights.pop(("slow", "new", "t"), 0) == read
    old = Service(**SETTINGS)
    send(old, [*records, *map(workload.flush, GRAPHS)])
    old.start()
    old.settle()
    assert weights == stored_weights(old.log)


def test_a_copy_of_the_input_that_is_behind_is_refused():
    backup, records = a_backup()
    for behind in (records[:-1], records[:3]):
        with pytest.raises(GraphtideError, match="restore once the copy has caught up"):
            restored(backup, behind)
    new = restored(backup, records[:3], settings_of(worker__start_at="latest").worker)
    assert read_setup(new.log).first_offsets == new.log.ends(new.topics.edges)


def test_on_its_own_cluster_it_needs_an_empty_prefix_and_goes_on_in_the_same_topic(log):
    topics, last = Topics(log.settings), encoded({"op": "flush"})
    ensure_topic(log, topics.edges)
    write(log, topics.edges, [encoded(edge("a", "t", workload.START)), last])
    with working(log, **SETTINGS):
        published(log, "snapshots")
        backup = take_backup(log, patience=1)
        write(log, topics.edges, [encoded(edge("b", "t", workload.START + 60)), last])
        published(log, "snapshots", 2)
    with pytest.raises(GraphtideError, match="holds state already"):
        restore_backup(log, backup, WORKER)
    reset_all(log)
    assert restore_backup(log, backup, WORKER).is_same_input
    with working(log, **SETTINGS):
        eventually(lambda: is_drained(log))
    _, second, again = published(log, "snapshots", 3)
    assert_same(again, second, 1e-9)
    assert stored_weights(log) == {("default", "a", "t"): 1, ("default", "b", "t"): 1}


def test_under_another_prefix_the_input_topic_is_not_left_by_mistake():
    service = after_minutes(1)
    backup = take_backup(service.log)
    service.log.settings = settings_of(kafka__prefix="wider").kafka
    with pytest.raises(GraphtideError, match=r"graphtide\.edges, is on this cluster"):
        restore_backup(service.log, backup, WORKER)
    service.log.settings = settings_of(
        kafka__prefix="wider", kafka__input_topic="graphtide.edges"
    ).kafka
    setup, is_same_input = restore_backup(service.log, backup, WORKER)
    assert (setup.journal_partitions, is_same_input) == (2, True)


def test_a_restore_that_is_cut_short_anywhere_starts_no_worker_and_can_be_run_again():
    old = after_minutes(0, worker__stages="ingest")
    send(old, [record for number in range(6) for record in minute(number)[:7]])
    old.settle()
    backup, records = take_backup(old.log), records_of(old.log)
    whole, refusals = None, 0
    for fatal in itertools.chain([-1], itertools.count(step=3)):
        service = Service(**SETTINGS)
        send(service, [*records, workload.flush("busy")])
        try:
            restore_backup(dying(service.log, fatal), backup, WORKER)
        except Killed:
            try:
                setup = read_setup(service.log)
            except GraphtideError:
                with pytest.raises(GraphtideError, match="run `graphtide restore` again"):
                    service.start()
                setup, refusals = None, refusals + 1
            else:
                assert setup or not service.log.partitions(service.topics.journal)
            if not setup:
                restore_backup(service.log, backup, WORKER)
        else:
            if whole:
                break
        service.start()
        service.settle()
        whole = whole or output_of(service.log)
        assert_same(output_of(service.log), whole, 1e-9)
    assert refusals > 10
    assert whole["alerts"]


def test_a_restored_checkpoint_that_is_damaged_is_not_taken_for_no_graphs():
    new = restored(*a_backup())
    worker = new.start()
    partition = new.log._cluster.topics[new.topics.checkpoints][0]
    partition.slots[0] = partition.slots[0]._replace(value=b"damaged")
    new.settle()
    assert worker.unready().startswith("journal partition 0 has stopped")


def test_a_damaged_or_partial_file_is_refused_before_kafka_is_asked(tmp_path, monkeypatch):
    backup, draw = a_backup()[0], random.Random(0)
    whole = as_file(backup)
    for length in (0, 1, 2, *draw.sample(range(len(whole)), 50), len(whole) - 1):
        with pytest.raises(GraphtideError, match=r"cut short|not a graphtide backup"):
            read_backup(whole[:length])
    for at in (*draw.sample(range(len(whole)), 100), *range(len(whole) - 250, len(whole))):
        try:
            found = read_backup(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        except GraphtideError:
            continue
        assert found == backup  # it was a date, or the like
    (file := tmp_path / "backup").write_bytes(whole[:-1])
    monkeypatch.delattr("graphtide.stream.log.KafkaLog.__init__")
    with pytest.raises(GraphtideError, match=f"cannot restore from {file}: it is damaged"):
        commands.restore(file=file)


def test_a_backup_of_a_later_release_asks_for_it_and_nothing_is_written():
    backup = a_backup()[0]
    newer = backup.manifest.model_copy(update={"format": backup_format.FORMAT + 1})
    with pytest.raises(GraphtideError, match="needs a newer graphtide"):
        read_backup(as_file(backup._replace(manifest=newer)))
    service = Service()
    with pytest.raises(GraphtideError, match="checkpoint is damaged"):
        restore_backup(
            service.log, backup._replace(checkpoints=[backup.checkpoints[0][:-1]]), WORKER
        )
    assert list(service.log._cluster.topics) == [service.topics.edges]


def test_damaged_state_gives_no_backup_while_the_checkpoint_before_gives_a_whole_one():
    service = aged(4)
    whole = take_backup(service.log)
    before, last = service.bookmarks()[0].checkpoints
    damage(service, last)
    assert take_backup(service.log).manifest.graphs == whole.manifest.graphs == 2
    damage(service, before)
    with pytest.raises(GraphtideError, match="partition 0 is damaged or gone"):
        take_backup(service.log)


def test_a_backup_that_fails_leaves_the_last_one_and_nothing_else(tmp_path, monkeypatch):
    def fill_the_disk(*_):
        raise OSError("No space left on device")

    (file := tmp_path / "backup").write_bytes(b"the last one")
    monkeypatch.setattr("graphtide.stream.log.KafkaLog", lambda _: after_minutes(1).log)
    monkeypatch.setattr(zipfile.ZipFile, "writestr", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        commands.backup(file=file)
    assert [(path, path.read_bytes()) for path in tmp_path.iterdir()] == [(file, b"the last one")]


def test_a_replay_goes_on_from_a_backup_as_the_service_does(tmp_path):
    service = after_minutes(6)
    mute = {"pattern": "muted", "until": (NOW + 60) * SECOND, "signature": SIGNATURE}
    service.workers[0].worker.append("slow", journal.Mute(graph="slow", **mute))
    service.settle()
    (file := tmp_path / "backup").write_bytes(as_file(take_backup(service.log)))
    known = len(service.published("alerts"))
    start = workload.START + 6 * 60
    rows = [
        (s, f"{s}-{n}", start + 60 * m) for m, s in enumerate(["muted", "loud"]) for n in range(60)
    ]
    service.send(*(edge(*row, graph="slow") for row in rows))
    service.flush("slow")
    replay = Replay.resume(file, settings_of(**SETTINGS))
    assert sorted(replay.tracker.graphs) == sorted(GRAPHS)
    events = [*replay.feed([Decoded({"slow": table(rows)})]), *replay.finish()]
    alerts = [
        e.model_dump(mode="json") for e in events if isinstance(e, Alert) and e.graph == "slow"
    ]
    assert [alert["node"] for alert in alerts] == ["loud"]
    assert_same(alerts, service.published("alerts")[known:], 1e-9)


def test_a_live_graph_that_was_silent_goes_on_in_a_replay(tmp_path):
    settings = {"graph__step": "1s", "alerts__detectors": ["silence"]}
    service = Service(**settings)
    service.start()
    for _ in range(40):
        service.send(edge("a", "b", service.now))
        service.wait(1)
    service.wait(40)
    assert [alert["status"] for alert in service.published("alerts")] == ["firing"]
    (file := tmp_path / "backup").write_bytes(as_file(take_backup(service.log)))
    replay = Replay.resume(file, settings_of(**settings))
    rows = table([("a", "b", service.now + second) for second in range(20)])
    events = list(replay.feed([Decoded({"default": rows})]))
    assert not [event for event in events if isinstance(event, GraphFailed)]
    assert sum(event.events for event in events if isinstance(event, StepClosed)) == 14
    assert [e.status for e in events if isinstance(e, Alert)] == ["firing", "resolved"]


@pytest.mark.kafka
@pytest.mark.long
def test_a_backup_under_load_goes_on_on_another_broker_with_more_partitions(kafka_log, tmp_path):
    old, file, stop = kafka_log, tmp_path / "backup", threading.Event()
    topics = Topics(old.settings)

    def write_all(log, records):
        for partition in range(3):
            write(log, topics.edges, [v for at, v in records if at == partition], partition)

    def load():
        minutes = 0
        while not stop.wait(0.02):
            write_all(old, minute(minutes, 3))
            minutes += 1
        return minutes

    with (
        KafkaLog(old.settings) as first,
        working(first, **SETTINGS),
        KafkaLog(old.settings) as second,
        working(second, **SETTINGS),
        ThreadPoolExecutor(1) as pool,
    ):
        loading = pool.submit(load)
        try:
            published(old, "alerts", 4)
            before, sent = output_of(old), sum(old.ends(topics.edges).values())
            graphtide("backup", file, env=environment_for(old.settings))
        finally:
            stop.set()
    minutes, records = loading.result(), records_of(old)
    assert (
        sent
        < sum(at.offset for at in read_backup(file.read_bytes()).manifest.input.values())
        < len(records)
    )

    with LocalBroker(version=VERSION) as broker:
        moved = {"bootstrap_servers": broker.bootstrap_servers, "journal_partitions": 5}
        with KafkaLog(old.settings.model_copy(update=moved)) as new:
            ensure_topic(new, topics.edges)
            write_all(new, records)
            said = graphtide("restore", file, env=environment_for(new.settings)).stderr
            assert "4 graphs" in said
            assert "from where the backup was taken" in said
            later = [r for number in range(minutes, minutes + 20) for r in minute(number, 3)]
            write_all(new, later)
            write_all(new, [*map(workload.flush, GRAPHS)])
            with working(new, **SETTINGS) as (worker, _):
                eventually(lambda: is_drained(new))
            assert worker.partitions == 5
            output = output_of(new)
            assert output["alerts"]
            check_carries_on(before, output_of(old), output, undisturbed(records_of(new), 3))
