"""Clusters that allow less than Kafka's defaults do, on the real broker."""

import json
import logging
import ssl
import subprocess
import time
from contextlib import closing
from random import Random

import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.protocol.admin import AlterClientQuotasRequest
from kafka.record.default_records import DefaultRecordBatch

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.stream.client import Edge, Producer
from graphtide.stream.log import (
    MAX_VALUE_BYTES,
    KafkaLog,
    Message,
    Topics,
    ensure_topic,
)
from graphtide.stream.settings.kafka import KafkaSettings
from tests.support.kafka import VERSION, require_kafka
from tests.support.log import is_drained, published, read_all, write
from tests.support.programs import eventually, require_program
from tests.support.service import working
from tests.support.stepping import edge, encoded

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """It has the limit of Kafka before 2.5, and a certificate from a plain `openssl req -x509`."""
    require_kafka()
    folder = tmp_path_factory.mktemp("authority")
    (folder / "extensions").write_text("subjectAltName=IP:127.0.0.1\n")
    for command in (
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=authority -keyout ca.key -out ca.pem",
        "req -newkey rsa:2048 -nodes -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile extensions"
        " -out broker.pem",
        "pkcs12 -export -in broker.pem -inkey broker.key -passout pass:invented -out broker.p12",
    ):
        openssl = [require_program("openssl"), *command.split()]
        subprocess.run(openssl, cwd=folder, check=True, capture_output=True)
    properties = {
        "message.max.bytes": 1_000_012,
        "ssl.keystore.location": (folder / "broker.p12").as_posix(),
        "ssl.keystore.password": "invented",
    }
    with LocalBroker(version=VERSION, secure=True, properties=properties) as broker:
        yield broker, folder / "ca.pem"


def test_topics_ask_for_the_message_size_that_they_need(strict):
    with KafkaLog(KafkaSettings(bootstrap_servers=strict[0].bootstrap_servers)) as log:
        topics, value = Topics(log.settings), Random(0).randbytes(MAX_VALUE_BYTES)
        with working(log) as (worker, _):
            assert worker.unready() is None
        for topic in topics.edges, topics.alerts:
            write(log, topic, [value])
            assert [record.value for record in read_all(log, topic)] == [value]


def test_a_broker_with_a_larger_limit_keeps_it(kafka_log):
    ensure_topic(kafka_log, topic := Topics(kafka_log.settings).edges)
    assert kafka_log.topic_config(topic)["max.message.bytes"] == "1048588"


def test_a_plain_authority_is_trusted_with_the_defaults_of_any_python(strict, monkeypatch):
    create = ssl.create_default_context

    def as_from_python_3_13(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    broker, authority = strict
    kafka = KafkaSettings(
        bootstrap_servers=broker.address("SSL"),
        security_protocol="SSL",
        ssl_ca_file=authority,
        prefix="tls",
    )
    with Producer(kafka) as producer:
        assert producer.send([Edge(source="a", target="b")]) == 1


@pytest.mark.parametrize(("compression", "codec"), [("lz4", 3), ("gzip", 1), ("none", 0)])
def test_the_client_compresses_as_it_is_told(kafka_settings, monkeypatch, compression, codec):
    kafka = kafka_settings.model_copy(update={"compression": compression, "input_partitions": 1})
    with Producer(kafka) as producer:
        producer.send([Edge(source="a" * 200, target=str(n)) for n in range(500)])
    codecs, read = [], DefaultRecordBatch.__iter__
    monkeypatch.setattr(
        DefaultRecordBatch, "__iter__", lambda it: codecs.append(it.compression_type) or read(it)
    )
    with closing(KafkaConsumer(bootstrap_servers=kafka.bootstrap_servers)) as consumer:
        consumer.assign([TopicPartition(Topics(kafka).edges, 0)])
        consumer.seek_to_beginning()
        eventually(lambda: consumer.poll(200))
    assert set(codecs) == {codec}


def test_a_compacted_topic_takes_every_rejection_and_would_drop_none(kafka_log):
    topics = Topics(kafka_log.settings)
    kafka_log.create_topic(topics.rejected, 1, {"cleanup.policy": "compact"})
    with working(kafka_log):
        write(kafka_log, topics.edges, [b"{", b"{", encoded({"source": "a"})])
        assert [entry["offset"] for entry in published(kafka_log, "rejected", 3)] == [0, 1, 2]
    assert len({record.key for record in read_all(kafka_log, topics.rejected)} - {None}) == 3


def set_quota(log, bytes_per_second):
    entry = AlterClientQuotasRequest.EntryData
    entity = entry.EntityData(entity_type="client-id", entity_name=log.settings.prefix)
    quota = entry.OpData(key="producer_byte_rate", value=float(bytes_per_second), remove=False)
    request = AlterClientQuotasRequest(entries=[entry(entity=[entity], ops=[quota])])
    manager = log._admin._manager
    assert [answer.error_code for answer in manager.run(manager.send, request).entries] == [0]
    time.sleep(1)  # until the broker has it from its controller


@pytest.mark.long
@pytest.mark.parametrize("stage", ["ingest", "tracker"])
def test_a_backlog_gets_through_a_producer_quota(kafka_log, caplog, stage):
    """On the default settings. It makes that stage write some 6 MB, which takes 46 s at best."""
    caplog.set_level(logging.WARNING)
    topics, draw, now = Topics(kafka_log.settings), Random(0), time.time()
    ensure_topic(kafka_log, topics.edges)
    if stage == "ingest":  # which rejects these, and the tracker those
        records = [draw.randbytes(1_000).hex().encode() for _ in range(2_500)]
    else:
        write(kafka_log, topics.edges, [encoded(edge("a", "b", now)), encoded({"op": "flush"})])
        with working(kafka_log):
            published(kafka_log, "snapshots")
        old = edge("a", "b", now - 1e7)
        records = [encoded(old | {"note": draw.randbytes(1_000).hex()}) for _ in range(2_500)]
    with closing(kafka_log.writer()) as writer:
        for number, record in enumerate(records):
            writer.send(Message(topics.edges, record, partition=number % 3))
        writer.flush()
    set_quota(kafka_log, 128 << 10)
    with working(kafka_log):
        eventually(lambda: is_drained(kafka_log), seconds=400)
    rejected = [json.loads(record.value) for record in read_all(kafka_log, topics.rejected)]
    assert len(rejected) == len({(entry["partition"], entry["offset"]) for entry in rejected})
    assert len(rejected) == len(records)
    assert "exceeds its producer quota" in caplog.text
    assert "Timeout waiting for future" not in caplog.text
