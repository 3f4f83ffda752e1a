"""KAFKA-20734 on a broker that has it: a transaction ends while one partition has no leader."""

import threading
import uuid
from contextlib import closing, contextmanager

import pytest
from kafka import KafkaAdminClient

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.stream.log import OFFSETS_TOPIC, KafkaLog, Topics, UnavailableError
from graphtide.stream.log.kafka.writers import KafkaTransactions
from graphtide.stream.log.topics import required_config
from tests.chaos.audit import stored_weights
from tests.support.command import graphtide
from tests.support.kafka import joining, require_kafka
from tests.support.log import is_drained, read_all, write
from tests.support.programs import eventually
from tests.support.service import environment_for, working
from tests.support.stepping import edge, encoded, settings_of

pytestmark = [pytest.mark.kafka, pytest.mark.long]

AFFECTED = "4.3.1"
PAST = 1_700_000_040
EXACT = {("default", source, "t"): 1 for source in "abcde"}
SETTINGS = {"graph__aggregation": "global", "graph__idle_after": "1w"}


@pytest.fixture(scope="module")
def brokers():
    """The first has all but what a test puts on the second, and half of the groups."""
    require_kafka(AFFECTED)
    with (
        LocalBroker(version=AFFECTED, properties={"offsets.topic.num.partitions": 2}) as first,
        joining(first, 2, AFFECTED, {"offsets.topic.num.partitions": 2}) as second,
    ):
        compacted = {"cleanup.policy": "compact"}
        place(first, OFFSETS_TOPIC, [1, 2], compacted)
        place(first, "__transaction_state", [1], compacted)
        yield first, second


def place(broker, topic, nodes, config):
    assignments = {partition: [node] for partition, node in enumerate(nodes)}
    with closing(KafkaAdminClient(bootstrap_servers=broker.bootstrap_servers)) as admin:
        admin.create_topics({topic: {"assignments": assignments, "configs": config}})


def log_with(first, on_second):
    """Kafka places a group by its name's hash, whose parity is that of the sum of its bytes."""
    prefix = f"test-{uuid.uuid4().hex[:8]}"
    prefix += "ab"[(sum(f"{prefix}a.ingest".encode()) + (on_second == "offsets")) % 2]
    kafka = settings_of(
        kafka__bootstrap_servers=first.bootstrap_servers, kafka__prefix=prefix
    ).kafka
    topics = Topics(kafka)
    for name in ("edges", "journal", "checkpoints", "state", "alerts", "snapshots", "rejected"):
        topic, nodes = getattr(topics, name), [2 if name == on_second else 1]
        place(first, topic, nodes * (1 + (name == "state")), required_config(topics, topic))
    return KafkaLog(kafka)


class Outage:
    """Stops the second broker just before ingest commits, and later fails one more commit."""

    def __init__(self, monkeypatch, second, ending):
        self.broker = second
        self.is_armed = False
        self.has_struck = threading.Event()
        self.is_over = threading.Event()
        self.has_failed_another = threading.Event()
        commit = KafkaTransactions.commit

        def disturbed(transaction):
            if not self.is_armed or ".ingest." not in transaction._id:
                return commit(transaction)
            if not self.has_struck.is_set():
                second.stop()
                try:
                    if ending == "committed":
                        return commit(transaction)
                    transaction.abort()  # as its timeout would
                    raise UnavailableError("could not commit: Kafka did not answer")
                finally:
                    self.has_struck.set()
                    self.is_over.wait(200)
            if ending == "committed" and not self.has_failed_another.is_set():
                self.has_failed_another.set()
                transaction.abort()  # its marker must not decide the earlier records
                raise UnavailableError("could not commit: Kafka did not answer")
            return commit(transaction)

        monkeypatch.setattr(KafkaTransactions, "commit", disturbed)


@contextmanager
def blocked_worker(log, outage, partition, topic):
    """Has been sent the edges from `a` to `e`, and has said which partition is blocked."""
    topics = Topics(log.settings)

    def send(*sources):
        write(log, topics.edges, [encoded(edge(source, "t", PAST)) for source in sources])

    with working(log, worker__session_timeout="30s", **SETTINGS) as (worker, _):
        send("a")
        eventually(lambda: is_drained(log))
        outage.is_armed = True
        send(*"bcd")
        try:
            assert outage.has_struck.wait(90)
            outage.broker.start()
            eventually(lambda: log.ends(topics.journal) and log.ends(OFFSETS_TOPIC))
        finally:
            outage.is_over.set()
        send("e")
        eventually(lambda: f"partition {partition} of {topic} is blocked" in str(worker.unready()))
        assert "KAFKA-20734" in worker.unready()
        assert worker.unhealthy() is None
        yield worker


def flush(log):
    topics = Topics(log.settings)
    write(log, topics.edges, [encoded({"op": "flush"})])
    eventually(lambda: read_all(log, topics.snapshots) and is_drained(log))


@pytest.mark.parametrize("ending", ["committed", "aborted"])
@pytest.mark.parametrize("on_second", ["journal", "offsets"])
def test_it_stops_aloud_and_after_a_repair_every_edge_weighs_one(
    brokers, monkeypatch, on_second, ending
):
    first, second = brokers
    outage = Outage(monkeypatch, second, ending)
    with log_with(first, on_second) as log:
        places = {"journal": (0, Topics(log.settings).journal), "offsets": (1, OFFSETS_TOPIC)}
        with blocked_worker(log, outage, *places[on_second]) as worker:
            repaired = graphtide("repair", env=environment_for(log.settings)).stdout
            assert repaired.startswith(ending.capitalize())
            flush(log)
            eventually(lambda: worker.unready() is None)
        assert outage.has_failed_another.is_set() == (ending == "committed")
        assert stored_weights(log) == EXACT
        assert "no lost marker" in graphtide("repair", env=environment_for(log.settings)).stdout


def test_without_a_repair_another_prefix_builds_the_graph_again(brokers, monkeypatch):
    first, second = brokers
    outage = Outage(monkeypatch, second, "aborted")
    with log_with(first, "offsets") as log, blocked_worker(log, outage, 1, OFFSETS_TOPIC):
        # Its groups fall in the same partition of the offsets, which still hangs.
        changes = {"prefix": f"{log.settings.prefix}b", "input_topic": Topics(log.settings).edges}
    with KafkaLog(log.settings.model_copy(update=changes)) as other:
        with working(other, **SETTINGS):
            flush(other)
        assert stored_weights(other) == EXACT


def test_a_broker_that_comes_back_is_asked_again_within_seconds(brokers):
    """kafka-python by itself takes five minutes."""
    first, second = brokers
    with log_with(first, "journal") as log:
        journal = Topics(log.settings).journal
        eventually(lambda: log.ends(journal))
        second.stop()
        known = log._admin._manager.cluster
        eventually(lambda: known.request_update() and len(known.brokers()) == 1)
        second.start()
        assert eventually(lambda: log.ends(journal)) == {0: 0}
