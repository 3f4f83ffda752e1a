"""Avro and Protobuf through the service, and a registry that goes away."""

import json
from datetime import UTC, datetime

import httpx
import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from graphtide.consumers.tracking.events import Lag, NoticesChanged
from graphtide.stream.client import follow_snapshots
from graphtide.stream.log import KafkaLog, Topics
from graphtide.stream.records import Rejected
from tests.support.apicurio import apicurio
from tests.support.decoding import decode, rows
from tests.support.log import read_all
from tests.support.programs import eventually
from tests.support.registry import (
    a_registry,
    avro_writer,
    compiled,
    decode_with,
    header,
    parser,
    protobuf_writer,
    record_type,
)
from tests.support.service import a_service
from tests.support.stepping import NOW, Service, edge, encoded

DOWN = (503, b"")
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
EDGE = record_type("Edge", source="string", target="string", time=MILLIS)
MOMENT = datetime(2025, 3, 4, 14, 30, tzinfo=UTC)
CALL = """
    syntax = "proto3";
    import "google/protobuf/timestamp.proto";
    message Unused { string text = 1; }
    message Call { string source = 1; string target = 2; google.protobuf.Timestamp time = 3; }
"""


@pytest.fixture
def registry():
    with a_registry() as running:
        yield running


def notices(worker):
    changes = worker.of(NoticesChanged)
    return [notice.cause.kind for notice in changes[-1].standing] if changes else []


@pytest.mark.parametrize("workers", [1, 2])
def test_an_outage_changes_no_result(registry, caplog, workers):
    """The producers go on, and change their schema just as the registry goes down."""
    old, new = avro_writer(registry.url, EDGE), avro_writer(registry.url, EDGE | {"doc": "new"})
    new(edge("a", "b", 0))

    def run(outage):
        service = Service(registry__url=registry.url, graph__window="5m")
        started = [service.start() for _ in range(workers)]
        for minute in range(12):
            registry.answer = DOWN if minute in outage else None
            time = NOW + 60 * minute
            service.send(edge("json", f"n{minute}", time), partition=0)
            service.send((old if minute < 2 else new)(edge("a", "b", time * 1_000)), partition=1)
            service.wait(60, tick=5)
            held = [worker for worker in started if worker.unready()]
            assert len(held) == (minute in outage)
            for worker in held:
                assert "status 503" in worker.unready()
                assert notices(worker) == ["registry_unavailable"]
                lag = [each for each in worker.of(Lag) if each.stage == "ingest"][-1]
                assert lag.records[1] == minute - 1
        service.flush()
        assert [notices(worker) for worker in started] == [[]] * workers
        assert service.published("rejected") == service.published("alerts") == []
        return service.published("snapshots")[-1]

    undisturbed, held = run(()), run(range(2, 10))
    assert undisturbed["edges"] > 1
    for key in ("time", "nodes", "edges", "centrality"):
        assert held[key] == undisturbed[key]
    assert "Input is held back" in caplog.text


def test_what_was_held_is_read_once_by_the_next_worker(registry):
    service = Service(registry__url=registry.url)
    record = avro_writer(registry.url, EDGE)(edge("a", "b", NOW * 1_000))
    first, registry.answer = service.start(), DOWN
    service.send(edge("c", "d", NOW), partition=0)
    service.send(edge("e", "f", NOW), record, header(99) + b"\0", partition=1)
    service.wait(3)
    assert len([path for path in registry.requests if "/ids/" in path]) == 3  # one each second
    service.kill(first)
    registry.answer = None
    service.start()
    service.flush()
    assert service.published("snapshots")[-1]["edges"] == 3
    assert [each["offset"] for each in service.published("rejected")] == [2]


def test_an_id_that_was_unknown_is_read_once_it_is_registered(registry):
    service = Service(registry__url=registry.url)
    service.start()
    service.send(header(1) + b"\0")
    service.settle()
    service.send(avro_writer(registry.url, EDGE)(edge("a", "b", NOW * 1_000)))
    service.flush()
    assert service.published("snapshots")[-1]["edges"] == 1
    assert [each["code"] for each in service.published("rejected")] == ["unknown_schema"]


def mixed_records(url, topic):
    """Four edges into "hub" that stay, an id that is not registered, and a flush."""
    kind = Schema('{"type": "enum", "name": "Op", "symbols": ["ADD", "REMOVE"]}', "AVRO")
    SchemaRegistryClient({"url": url}).register_schema("op", kind)
    evolved = EDGE | {"fields": [*EDGE["fields"], {"name": "op", "type": "Op", "default": "ADD"}]}
    old = avro_writer(url, EDGE, topic)
    new = avro_writer(url, evolved, topic, [SchemaReference("Op", "op", 1)])
    call = protobuf_writer(url, compiled({"call.proto": CALL})("Call"), "calls")
    seconds = int(MOMENT.timestamp())
    return [
        old(edge("a", "hub", MOMENT)),
        old(edge("gone", "hub", MOMENT)),
        new(edge("b", "hub", MOMENT, op="ADD")),
        new(edge("gone", "hub", 1_000 * seconds + 1, op="REMOVE")),
        call(source="c", target="hub", time={"seconds": seconds}),
        encoded(edge("d", "hub", seconds)),
        header(4_321) + b"\2a",
        encoded({"op": "flush"}),
    ]


def send(kafka, records):
    producer = Producer({"bootstrap.servers": kafka.bootstrap_servers})
    for record in records:
        producer.produce(Topics(kafka).edges, record, partition=0)
    assert producer.flush(60) == 0


def check_outcome(kafka):
    [*_, snapshot] = eventually(lambda: list(follow_snapshots(kafka, until_end=True)))
    assert {ranked.node for ranked in snapshot.centrality} == {"hub", "a", "b", "c", "d"}
    assert (snapshot.edges, snapshot.centrality[0].node) == (4, "hub")
    assert snapshot.time.date() == MOMENT.date()
    with KafkaLog(kafka) as log:
        [record] = read_all(log, Topics(kafka).rejected)
    rejected = Rejected.model_validate_json(record.value)
    assert (rejected.code, rejected.reason) == ("unknown_schema", "the registry has no schema 4321")


@pytest.mark.kafka
def test_confluents_producers_through_kafka_and_an_outage(registry, kafka_settings, tmp_path):
    records, registry.answer = mixed_records(registry.url, "edges"), DOWN
    with a_service(kafka_settings, tmp_path / "log", f"--set=registry.url={registry.url}") as at:
        send(kafka_settings, records)
        eventually(lambda: "status 503" in httpx.get(f"http://{at}/readyz").text)
        assert httpx.get(f"http://{at}/healthz").is_success
        eventually(lambda: "registry_unavailable" in httpx.get(f"http://{at}/metrics").text)
        registry.answer = None
        check_outcome(kafka_settings)
        assert httpx.get(f"http://{at}/readyz").is_success
    assert any(
        f"subject={Topics(kafka_settings).edges}-value" in path for path in registry.requests
    )
    assert "Input is held back" in (tmp_path / "log").read_text()


@pytest.mark.kafka
def test_a_schemas_id_in_a_header_is_read_in_records_of_any_size(registry, kafka_log):
    kafka, topic = kafka_log.settings, Topics(kafka_log.settings).edges
    kafka_log.create_topic(topic, 1, {})
    client = SchemaRegistryClient({"url": registry.url})
    conf = {"schema.id.serializer": header_schema_id_serializer}
    conf["subject.name.strategy.type"] = "TOPIC"
    schema = record_type("Edge", source="string", target="string", note="string")
    avro = AvroSerializer(client, json.dumps(schema), conf=conf)
    call = compiled({"call.proto": CALL})("Call")
    sent = [(ProtobufSerializer(call, client, conf), call(source="c", target="d"))]
    sent += [(avro, {"source": "a", "target": "b", "note": "x" * 300_000})] * 5
    # One packed batch, which unpacks in several pieces.
    sizes = {"message.max.bytes": 9 << 20, "batch.size": 9 << 20, "linger.ms": 1_000}
    producer = Producer(
        {"bootstrap.servers": kafka.bootstrap_servers, "compression.type": "zstd", **sizes}
    )
    for serialize, value in sent:
        context = SerializationContext(topic, MessageField.VALUE, [("trace", b"1"), ("no", None)])
        producer.produce(topic, serialize(value, context), headers=context.headers)
    producer.produce(topic, encoded({"source": "e", "target": "f"}), headers=context.headers)
    assert producer.flush(60) == 0
    values = [record.value for record in read_all(kafka_log, topic)]
    decoded = decode_with(parser(registry), *values)
    assert (rows(decoded), decoded.rejected) == ([("c", "d"), *[("a", "b")] * 5, ("e", "f")], [])
    assert rows(decode(values[-1])) == [("e", "f")]


@pytest.mark.kafka
@pytest.mark.long
def test_confluents_producers_and_a_real_registry(kafka_settings, tmp_path):
    with (
        apicurio(tmp_path) as url,
        a_service(kafka_settings, tmp_path / "service.log", f"--set=registry.url={url}"),
    ):
        send(kafka_settings, mixed_records(url, "edges"))
        check_outcome(kafka_settings)
