"""What a cluster does that one settled broker does not. Most faults are laid over a real one."""

import random
import signal
import socket
import time
from contextlib import closing

import pytest
from kafka import errors

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.startup import prepare
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Message, Topics, UnavailableError, ensure_topic
from graphtide.stream.log.kafka.writers import KafkaWriter
from graphtide.stream.settings.kafka import KafkaSettings
from tests.support.kafka import VERSION, joining, require_kafka
from tests.support.log import read_all, write
from tests.support.programs import eventually
from tests.support.stepping import settings_of

pytestmark = pytest.mark.kafka


def answering_first(monkeypatch, log, method, answers):
    call, answers = getattr(log._admin, method), list(answers)

    def answer(*arguments):
        if not answers:
            return call(*arguments)
        if isinstance(given := answers.pop(0), Exception):
            raise given
        return given

    monkeypatch.setattr(log._admin, method, answer)


def refusing(monkeypatch, log, setting, error):
    create = log._admin.create_topics

    def create_topics(topics, **options):
        if any(setting in wanted["configs"] for wanted in topics.values()):
            return {"topics": [{"error_code": error.errno, "error_message": f"no {setting}"}]}
        return create(topics, **options)

    monkeypatch.setattr(log._admin, "create_topics", create_topics)


def test_a_refused_optimisation_is_left_out_and_told_of_once(kafka_log, monkeypatch, caplog):
    refusing(monkeypatch, kafka_log, "segment.bytes", errors.PolicyViolationError)
    prepare(kafka_log, settings_of())
    topics = Topics(kafka_log.settings)
    assert kafka_log.topic_config(topics.journal)["retention.ms"] == "-1"
    assert kafka_log.topic_config(topics.state)["cleanup.policy"] == "compact"
    assert caplog.text.count("Kafka refuses segment.bytes") == 1


def test_the_brokers_own_refusal_is_understood(kafka_log, caplog):
    topic = f"{kafka_log.settings.prefix}.tiny"
    kafka_log.create_topic(topic, 1, {"segment.bytes": "1", "retention.ms": "-1"})
    assert kafka_log.topic_config(topic)["retention.ms"] == "-1"
    assert "Kafka refuses segment.bytes" in caplog.text


def test_a_refused_setting_that_protects_state_stops_the_start(kafka_log, monkeypatch, caplog):
    refusing(monkeypatch, kafka_log, "retention.ms", errors.PolicyViolationError)
    with pytest.raises(GraphtideError, match=r"create the topic .*journal: no retention\.ms"):
        prepare(kafka_log, settings_of())
    assert "Kafka refuses" not in caplog.text


def test_a_group_without_a_coordinator_is_waited_for(kafka_log, monkeypatch):
    group, missing = kafka_log.settings.prefix, errors.CoordinatorNotAvailableError()
    loading = {group: {"error": str(errors.CoordinatorLoadInProgressError("")), "members": []}}
    answering_first(monkeypatch, kafka_log, "describe_groups", [missing, loading])
    answering_first(monkeypatch, kafka_log, "list_group_offsets", [missing])
    answering_first(monkeypatch, kafka_log, "delete_groups", [{group: "NotCoordinatorError"}])
    assert (kafka_log.group_size(group), kafka_log.group_offsets(group, "any")) == (0, {})
    kafka_log.delete_group(group)


def test_a_broker_that_has_yet_to_learn_of_a_topic_is_not_believed(kafka_log, monkeypatch):
    topic = Topics(kafka_log.settings).edges
    unknown = kafka_log._admin.describe_topics([topic])
    ensure_topic(kafka_log, topic)
    answering_first(monkeypatch, kafka_log, "describe_topics", [unknown] * 2)
    assert kafka_log.partitions(topic) == 3


def test_a_silent_bootstrap_server_leaves_time_for_the_next(kafka_settings, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port, choose = silent.getsockname()[1], random.choice

        def mostly_the_silent(servers):
            return choose([*servers, *[server for server in servers if server.port == port] * 200])

        monkeypatch.setattr(random, "choice", mostly_the_silent)
        servers = f"{kafka_settings.bootstrap_servers},127.0.0.1:{port}"
        changes = {"bootstrap_servers": servers, "connect_timeout": 3_000_000}
        with KafkaLog(kafka_settings.model_copy(update=changes)) as log:
            assert log.partitions("absent") == 0


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has it")
def test_a_connection_whose_packets_are_dropped_is_given_up(kafka_log):
    kafka_log.partitions("absent")
    [connection] = kafka_log._admin._manager._conns.values()
    option = connection.transport._sock.getsockopt
    assert option(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 30_000
    assert option(socket.SOL_SOCKET, socket.SO_KEEPALIVE)


@pytest.mark.long
def test_a_writer_sends_again_after_an_outage_in_which_a_record_expired():
    """Here that takes three seconds, and by default two minutes."""
    require_kafka()
    with LocalBroker(version=VERSION) as broker:
        settings = KafkaSettings(bootstrap_servers=broker.bootstrap_servers)
        hasty = KafkaWriter(settings, 10, request_timeout_ms=2_000, delivery_timeout_ms=3_000)

        def send(value):
            hasty.send(Message("outage", value))
            hasty.flush()
            return True

        with KafkaLog(settings) as log, closing(hasty):
            log.create_topic("outage", 1, {})
            eventually(lambda: send(b"before"))
            broker._process.send_signal(signal.SIGSTOP)  # so that the record is sent, in vain
            with pytest.raises(UnavailableError):
                send(b"expired")
            broker._process.send_signal(signal.SIGCONT)
            eventually(lambda: send(b"after"), seconds=40)
            assert eventually(lambda: read_all(log, "outage"))[-1].value == b"after"


@pytest.mark.long
def test_trimming_does_not_wait_for_a_replica_that_has_died():
    require_kafka()
    with LocalBroker(version=VERSION) as first, joining(first, 2) as second:
        settings = KafkaSettings(bootstrap_servers=first.bootstrap_servers)
        with KafkaLog(settings) as log:
            log._admin.create_topics({"copied": {"assignments": {0: [1, 2]}}})
            eventually(lambda: log.ends("copied"))
            write(log, "copied", [b"a", b"b"])
            second.stop(kill=True)
            started = time.monotonic()
            # The client may first ask the dead broker who leads, which fails at once.
            eventually(lambda: log.trim("copied", 0, 1) is None, ignoring=UnavailableError)
            assert time.monotonic() - started < 5
            assert eventually(lambda: log.starts("copied"), ignoring=UnavailableError) == {0: 1}
