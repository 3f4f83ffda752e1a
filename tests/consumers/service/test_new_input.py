"""`graphtide reset --keep-graphs`: another input topic, and the same graphs."""

import pytest

from graphtide.consumers.service.new_input import adopt_input
from graphtide.consumers.service.startup import prepare
from graphtide.consumers.service.stored import closed_before
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Topics, UnavailableError, ensure_topic
from graphtide.stream.log.memory.clients import MemoryTransactions
from tests.chaos.audit import stored_weights
from tests.support import workload
from tests.support.command import graphtide
from tests.support.log import is_drained, published, write
from tests.support.programs import eventually
from tests.support.service import environment_for, working
from tests.support.stateful import assert_same
from tests.support.stepping import Service, edge, encoded, settings_of

PAST = workload.START
SETTINGS = {"graph__aggregation": "global", "graph__idle_after": "1w", "alerts__warm_up": "3m"}
ADVICE = "graphtide reset --keep-graphs"


def recreate(service, partitions):
    service.log.delete_topic(service.topics.edges)
    service.log.create_topic(service.topics.edges, partitions, {})


def rename(service, partitions):
    service.given["kafka__input_topic"] = "other"
    service.log.settings = settings_of(**service.given).kafka
    service.topics = Topics(service.log.settings)
    service.log.create_topic("other", partitions, {})


def adopt(service, **settings):
    return adopt_input(service.log, settings_of(**settings).worker)


def send_minutes(service, minutes):
    partitions = service.log.partitions(service.topics.edges)
    for minute in minutes:
        scan = 60 * (minute == 7)
        for at, value in workload.minute_of("default", minute, partitions, edges=8, scan=scan):
            service.send(value, partition=at)


def with_edges(*sources, **settings):
    """Its worker has stopped, and their step is still open."""
    service = Service(**SETTINGS | settings)
    worker = service.start()
    service.send(*(edge(source, "t", PAST) for source in sources))
    service.settle()
    service.stop(worker)
    return service


def sources_after_a_flush(service):
    worker = service.start()
    service.flush()
    service.stop(worker)
    return {source: weight for (_, source, _), weight in stored_weights(service.log).items()}


@pytest.mark.parametrize(
    ("change", "partitions", "ending"),
    [(recreate, 1, "kill"), (recreate, 2, "stop"), (rename, 3, "kill")],
)
def test_the_output_goes_on_as_if_the_topic_had_stayed(change, partitions, ending):
    def output(is_changed):
        service = Service(snapshots__every="1m", **SETTINGS)
        worker = service.start()
        send_minutes(service, range(8))
        service.flush()
        assert [alert["status"] for alert in service.published("alerts")][-1] == "firing"
        getattr(service, ending)(worker)
        if is_changed:
            change(service, partitions)
            with pytest.raises(GraphtideError, match=ADVICE):
                service.start()
            adopt(service)
        send_minutes(service, range(8, 30))
        service.start()
        service.settle()  # with no flush, so steps close only if no old partition is waited for
        snapshots = {s["time"]: s["centrality"] for s in service.published("snapshots")}
        return service.published("alerts"), snapshots

    changed, undisturbed = output(True), output(False)
    assert changed[0][-1]["status"] == "resolved"
    assert_same(changed, undisturbed, 1e-9)


def test_a_partition_that_is_added_later_is_read_from_its_start():
    service = Service(**SETTINGS)
    worker = service.start()
    service.send(edge("old", "t", PAST), partition=1)
    service.settle()
    service.stop(worker)
    recreate(service, 1)
    adopt(service)
    service.log.add_partitions(service.topics.edges, 2)
    service.send(edge("new", "t", PAST), partition=1)
    assert sources_after_a_flush(service) == {"old": 1, "new": 1}


@pytest.mark.parametrize("records", [1, 5])
def test_a_running_worker_stops_even_if_the_new_topic_has_passed_its_offset(records):
    service = with_edges("a", "b", kafka__input_partitions=1)
    worker = service.start()
    service.settle()
    recreate(service, 1)
    service.send(*[edge("c", "t", PAST)] * records)
    with pytest.raises(GraphtideError, match=f"created again.*{ADVICE}"):
        service.settle()
    service.kill(worker)
    adopt(service)
    assert sources_after_a_flush(service) == {"a": 1, "b": 1, "c": records}


def test_start_at_latest_passes_over_what_the_new_topic_holds():
    service = with_edges("a")
    rename(service, 1)
    service.send(edge("copy", "t", PAST))
    assert adopt(service, worker__start_at="latest") == {0: 1}
    assert sources_after_a_flush(service) == {"a": 1}


def test_a_topic_that_was_cut_short_is_not_read_again():
    service = with_edges("a", "b", "c")
    del service.log._cluster.topics[service.topics.edges][0].slots[1:]
    adopt(service)
    service.send(edge("d", "t", PAST))
    assert sources_after_a_flush(service) == dict.fromkeys("abcd", 1)


def test_a_rejected_edge_of_the_old_topic_is_not_taken_for_a_record_of_the_new():
    service = with_edges("a", "b", "old", limits__nodes=3)
    recreate(service, 2)
    adopt(service)
    service.send(*(edge(source, "t", PAST + 60) for source in ("a", "b", "new")))
    sources_after_a_flush(service)
    old, new = service.published("rejected")
    assert (old["topic"], old["offset"], '"old"' in old["original"]) == (None, None, True)
    assert (new["topic"], new["offset"]) == (service.topics.edges, 2)


def test_a_look_from_outside_knows_that_it_closes_the_open_steps():
    service = Service(kafka__journal_partitions=1, worker__stages="ingest", **SETTINGS)
    worker = service.start()
    service.send(edge("a", "t", PAST))
    service.settle()
    service.stop(worker)
    recreate(service, 1)
    adopt(service)
    service.start(worker__stages="tracker")
    service.settle()
    assert closed_before(service.log) == {"default": (PAST // 60 + 1) * 60_000_000}


def test_it_is_refused_where_it_would_do_harm_or_nothing():
    with pytest.raises(GraphtideError, match="nothing is stored"):
        adopt(Service())
    service = with_edges("a")
    with pytest.raises(GraphtideError, match="nothing to do"):
        adopt(service)
    worker = service.start()
    rename(service, 1)
    with pytest.raises(GraphtideError, match="stop every worker"):
        adopt(service)
    service.kill(worker)
    service.log.delete_topic("other")
    with pytest.raises(GraphtideError, match="other does not exist"):
        adopt(service)
    service.log.delete_topic(service.topics.journal)
    with pytest.raises(GraphtideError, match="no graphs can be kept"):
        adopt(service)


def test_one_that_was_cut_short_can_be_run_again(monkeypatch):
    def fail(_):
        raise UnavailableError("away")

    service = with_edges("a")
    recreate(service, 1)
    service.send(edge("b", "t", PAST))
    with monkeypatch.context() as patch:
        patch.setattr(MemoryTransactions, "commit", fail)
        with pytest.raises(UnavailableError):
            adopt(service)
    with pytest.raises(GraphtideError, match="still open"):
        adopt(service)
    service.now += 60
    adopt(service)
    assert sources_after_a_flush(service) == {"a": 1, "b": 1}


def test_the_stored_entry_is_read_and_an_earlier_version_asks_for_a_newer(monkeypatch):
    stored = b'\x03\x00\x00\x00\x14{"type":"new_input"}'
    assert journal.decode(stored) == journal.NewInput()
    monkeypatch.setattr(journal, "FORMAT", 2)
    with pytest.raises(GraphtideError, match="needs a newer graphtide"):
        journal.decode(stored)


def recreate_under_a_worker(log, topic):
    with working(log, **SETTINGS) as (worker, _):
        eventually(lambda: is_drained(log))
        log.delete_topic(topic)
        log.create_topic(topic, 2, {})
        eventually(worker.unhealthy)


@pytest.mark.kafka
@pytest.mark.parametrize("name", ["recreated", pytest.param("other", marks=pytest.mark.long)])
def test_on_kafka(kafka_log, name):
    def send(log, partition, *records):
        write(log, Topics(log.settings).edges, map(encoded, records), partition)

    topic, kafka = Topics(kafka_log.settings).edges, kafka_log.settings
    ensure_topic(kafka_log, topic)
    for partition, source in enumerate("abc"):
        send(kafka_log, partition, edge(source, "t", PAST))
    if name == "other":
        with working(kafka_log, **SETTINGS):
            eventually(lambda: is_drained(kafka_log))
        kafka = kafka.model_copy(update={"input_topic": f"{topic}-other"})
        kafka_log.create_topic(kafka.input_topic, 4, {})
    else:
        with pytest.raises(GraphtideError, match=ADVICE):
            recreate_under_a_worker(kafka_log, topic)
    with KafkaLog(kafka) as log:
        send(log, 0, edge("d", "t", PAST + 60), edge("e", "t", PAST + 60), {"op": "flush"})
        with pytest.raises(GraphtideError, match=ADVICE):
            prepare(log, settings_of(**SETTINGS))
        said = graphtide("reset", "--keep-graphs", "--yes", env=environment_for(kafka)).stdout
        assert "up to 3 records" in said
        with working(log, **SETTINGS):
            assert [snapshot["edges"] for snapshot in published(log, "snapshots", 2)] == [3, 5]
        assert stored_weights(log) == {("default", source, "t"): 1 for source in "abcde"}
