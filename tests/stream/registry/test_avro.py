from datetime import UTC, date, datetime
from decimal import Decimal
from random import Random
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import SchemaReference

from tests.support.decoding import rows
from tests.support.registry import avro_writer, decode_with, parser, record_type, zigzag

MOMENT = datetime(2025, 3, 4, 14, 30, 0, 250_000, tzinfo=UTC)
MICROSECONDS = 1_741_098_600_250_000
HOUR = 3_600_000_000
ID = UUID("12345678-1234-5678-1234-567812345678")
PAIR = {"source": "a", "target": "b"}


def edge_type(**fields):
    return record_type("Edge", **{"source": "string", "target": "string"} | fields)


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def reasons(decoded):
    return [f"{each.code}: {each.reason}" for each in decoded.rejected]


@pytest.mark.parametrize(
    ("kind", "written", "time"),
    [
        (logical("long", "timestamp-millis"), MOMENT, MICROSECONDS),
        (logical("long", "timestamp-micros"), MOMENT, MICROSECONDS),
        (logical("long", "timestamp-nanos"), MICROSECONDS * 1_000 + 999, MICROSECONDS),
        (logical("long", "timestamp-millis"), 5_000, 5_000_000),
        (logical("long", "local-timestamp-millis"), MICROSECONDS // 1_000, MICROSECONDS - HOUR),
        (logical("long", "local-timestamp-micros"), MICROSECONDS, MICROSECONDS - HOUR),
        (logical("long", "local-timestamp-nanos"), MICROSECONDS * 1_000, MICROSECONDS - HOUR),
        (logical("int", "date"), date(2025, 3, 4), 1_741_046_400_000_000 - HOUR),
        (["null", logical("long", "timestamp-millis")], MOMENT, MICROSECONDS),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 2, 47 * HOUR),
    ],
)
def test_a_logical_time_needs_no_format(registry, kind, written, time):
    record = avro_writer(registry.url, edge_type(time=kind))(PAIR | {"time": written})
    parse = parser(registry)
    for time_format in (None, "s", "%d/%m/%Y"):
        decoded = decode_with(parse, record, timezone="Europe/Berlin", time_format=time_format)
        assert rows(decoded, "time") == [(time,)]


def test_a_time_beyond_the_calendar_costs_the_record_only_if_it_is_read(registry):
    millis = logical("long", "timestamp-millis")
    write = avro_writer(registry.url, edge_type(time=millis, expires=millis))
    times = [(MOMENT, 2**63 - 1), (10**15, MOMENT), (-(2**63), MOMENT)]
    records = [write(PAIR | {"time": time, "expires": expires}) for time, expires in times]
    decoded = decode_with(parser(registry), *records)
    assert rows(decoded, "time") == [(MICROSECONDS,)]
    assert [each.code for each in decoded.rejected] == ["bad_time", "bad_time"]


@pytest.mark.parametrize(
    ("kind", "written", "value"),
    [
        (logical("bytes", "decimal", precision=9, scale=2), Decimal("-12.34"), -12.34),
        (logical("bytes", "decimal", precision=38), Decimal(10**27 + 1), 10**27 + 1),
        (logical("fixed", "decimal", name="D", size=8, precision=9, scale=1), Decimal("2.5"), 2.5),
        (logical("string", "uuid"), ID, str(ID)),
        (logical("fixed", "uuid", name="U", size=16), ID.bytes, str(ID)),
        (logical("int", "time-millis"), 5, "00:00:00.005000"),
        (logical("string", "of our own"), "x", "x"),
        ({"type": "enum", "name": "Op", "symbols": ["ADD", "REMOVE"]}, "REMOVE", "REMOVE"),
        ("bytes", b"\x0a\x00\xff", "0a00ff"),
        ({"type": "fixed", "name": "Ip", "size": 4}, b"\x0a\x00\x00\x01", "0a000001"),
        (["null", "long", "string"], 7, 7),
        (["null", "long", "string"], None, None),
        (["null", record_type("Host", ip="string")], {"ip": "x"}, {"ip": "x"}),
        ({"type": "map", "values": "bytes"}, {"k": b"\x01"}, {"k": "01"}),
        ({"type": "array", "items": record_type("Hop", n="int")}, [{"n": 1}], [{"n": 1}]),
        ({"type": "array", "items": "null"}, [None] * 3, [None] * 3),
    ],
)
def test_each_type_gives_what_json_could(registry, kind, written, value):
    record = avro_writer(registry.url, record_type("Any", it=kind))({"it": written})
    assert parser(registry)(record) == {"it": value}


CONNECTS = {"type": "bytes", "connect.name": "org.apache.kafka.connect.data.Decimal"}


@pytest.mark.parametrize(
    ("kind", "octets", "weight"),
    [
        (logical("bytes", "big-decimal"), b"\x02\x64\x04", 1),
        (logical("bytes", "big-decimal"), b"\x04\x04\x00\x04", 10.24),
        (logical("bytes", "big-decimal"), b"\x02\x07\x03", 700),
        (logical("bytes", "big-decimal"), b"\x04\x04", None),
        (CONNECTS | {"connect.parameters": {"scale": "2"}}, b"\x04\x00", 10.24),
        (CONNECTS, b"\x04\x00", None),
        ("bytes", b"\x04\x00", None),
    ],
)
def test_bytes_weigh_only_as_a_decimal(registry, kind, octets, weight):
    record = registry.add(edge_type(weight=kind)) + b"\2a\2b" + zigzag(len(octets)) + octets
    decoded = decode_with(parser(registry), PAIR | {"weight": "0400"}, record)
    assert rows(decoded, "weight") == [(400,), *[(weight,)] * bool(weight)]
    assert [each.code for each in decoded.rejected] == ["bad_weight"] * (not weight)


def test_bytes_are_an_id_but_no_time_or_weight_also_in_an_item(registry):
    edge = edge_type(source="bytes", at="bytes")
    pair = {"source": b"\x17\x00", "target": "b", "at": b"\x17\x00\x00\x00\x00"}
    alone = avro_writer(registry.url, edge)(pair)
    among = avro_writer(registry.url, {"type": "array", "items": edge})([pair])
    assert rows(decode_with(parser(registry), alone, among)) == [("1700", "b")] * 2
    for role in ("time", "weight"):
        decoded = decode_with(parser(registry), alone, among, **{role: "at"})
        assert [each.code for each in decoded.rejected] == [f"bad_{role}"] * 2


def test_versions_of_a_schema_and_json_share_a_topic(registry):
    old = avro_writer(registry.url, edge_type())
    new = avro_writer(registry.url, record_type("Edge", weight="double", dst="long", src="string"))
    many = {"type": "array", "items": "string"}
    batch = avro_writer(registry.url, edge_type(target=many))
    framed_json = registry.add({"type": "object"}, "JSON") + b'{"source": "j", "target": "k"}'
    decoded = decode_with(
        parser(registry),
        old(PAIR),
        new({"src": "c", "dst": 7, "weight": 2.5}),
        batch({"source": "d", "target": ["e", "f"]}),
        framed_json,
        {"source": "p", "target": "q"},
        {"op": "flush"},
    )
    assert [" ".join(row) for row in rows(decoded)] == ["a b", "c 7", "d e", "d f", "j k", "p q"]
    assert rows(decoded, "weight")[1] == (2.5,)
    assert (len(decoded.flushes), decoded.rejected) == (1, [])


def test_avro_that_starts_as_json_does_is_avro(registry):
    record = avro_writer(registry.url, record_type("Edge", source="long", target="long"))(
        {"source": -62, "target": -63}
    )
    assert record.endswith(b"{}")
    assert rows(decode_with(parser(registry), record)) == [("-62", "-63")]


def test_references_are_followed_through_others(registry):
    def reference(name):
        return {"name": f"net.{name}", "subject": f"net/{name}", "version": 1}

    registry.add(record_type("net.Ip", text="string"), subject="net/Ip")
    host = record_type("Host", ip="Ip") | {"namespace": "net"}
    registry.add(host, subject="net/Host", references=[reference("Ip")])
    schema = record_type("Flow", client="net.Host", server="net.Host")
    write = avro_writer(registry.url, schema, references=[SchemaReference(**reference("Host"))])
    record = write({"client": {"ip": {"text": "a"}}, "server": {"ip": {"text": "b"}}})
    mapping = {"source": "client.ip.text", "target": "server.ip.text"}
    assert rows(decode_with(parser(registry), record, **mapping)) == [("a", "b")]
    del registry.subjects["net/Ip"]
    assert reasons(decode_with(parser(registry), record)) == [
        "unknown_schema: schema 3 refers to version 1 of 'net/Ip', which the registry does not have"
    ]


def test_a_schema_may_be_a_union_of_kinds_of_record(registry):
    schema = [record_type("Ping", at="long"), edge_type()]
    assert parser(registry)(avro_writer(registry.url, schema)(PAIR)) == PAIR


def test_debeziums_envelope(registry):
    amount = record_type("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
    row = record_type(
        "Value",
        payer=logical("bytes", "decimal", precision=19, scale=0),
        payee={"type": "string", "connect.name": "io.debezium.data.Uuid"},
        amount=["null", amount],
        paid={"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"},
    )
    envelope = record_type(
        "Envelope",
        before=["null", row],
        after=["null", "Value"],
        source=record_type("io.debezium.connector.postgresql.Source", table="string"),
        op="string",
    ) | {"namespace": "shop.public.payments"}
    after = {"payer": Decimal(7), "payee": str(ID), "paid": MICROSECONDS}
    after["amount"] = {"scale": 2, "value": b"\x04\xd2"}
    change = {"before": None, "after": after, "source": {"table": "payments"}, "op": "c"}
    fields = {"source": "payer", "target": "payee", "weight": "amount", "time": "paid"}
    mapping = {role: f"after.{field}" for role, field in fields.items()}
    record = avro_writer(registry.url, envelope)(change)
    decoded = decode_with(parser(registry), record, op="", time_format="s", **mapping)
    assert rows(decoded, *fields) == [("7", str(ID), 12.34, MICROSECONDS)]


def doubling(levels):
    kind = record_type("L0", a="null")
    for level in range(1, levels):
        kind = record_type(f"L{level}", a=kind, b=f"L{level - 1}")
    return kind


def array_of(items):
    return record_type("Many", items={"type": "array", "items": items})


LIST = record_type("Node", next=["null", "Node"])
WIDE = record_type("Wide", flag="boolean", **{f"n{n}": "null" for n in range(500)})
BILLIONS = zigzag(2**40)


@pytest.mark.parametrize(
    ("schema", "data", "fault"),
    [
        (array_of("null"), BILLIONS, "too many values"),
        (array_of(record_type("Empty")), BILLIONS, "too many values"),
        (array_of({"type": "fixed", "name": "F", "size": 0}), BILLIONS, "too many values"),
        (array_of(WIDE), zigzag(1_000) + bytes(1_001), "too many values"),
        (doubling(50), b"\0", "too many values"),
        (array_of("boolean"), BILLIONS + b"\1", "cut short"),
        (array_of("long"), zigzag(-(2**40)) + b"\2", "cut short"),
        (edge_type(), BILLIONS + b"a", "cut short"),
        (edge_type(), zigzag(-5) + b"a", "cut short"),
        (edge_type(), b"\2a\2b\2c", "left over"),
        (edge_type(), b"\2a\2\xff", "not UTF-8"),
        (LIST, b"\2" * 500_000 + b"\0", "nested more than 64 deep"),
        (record_type("Endless", again="Endless"), b"\0", "nested more than 64 deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_record_that_does_not_fit_is_rejected_alone(registry, schema, data, fault):
    decoded = decode_with(parser(registry), registry.add(schema) + data, PAIR)
    [reason] = reasons(decoded)
    assert reason.startswith("binary_format: the record does not fit schema 1")
    assert fault in reason
    assert rows(decoded) == [("a", "b")]


def test_a_type_may_hold_itself(registry):
    record = registry.add(LIST) + b"\2\2\0"
    assert parser(registry)(record) == {"next": {"next": {"next": None}}}


def test_a_huge_decimal_is_no_id(registry):
    schema = record_type("Edge", source=logical("bytes", "decimal"), target="string")
    record = registry.add(schema) + zigzag(9_000) + b"\1" * 9_000 + b"\2b"
    assert [each.code for each in decode_with(parser(registry), record).rejected] == ["bad_id"]


@pytest.mark.parametrize(
    "schema",
    ["{", "[" * 9_000, "7", {"type": "record"}, edge_type(time="Absent"), [["null"]]],
    ids=range(6),
)
def test_a_schema_that_is_not_avro_rejects_its_records(registry, schema):
    [reason] = reasons(decode_with(parser(registry), registry.add(schema) + b"\0"))
    assert reason.startswith("unknown_schema: schema 1 cannot be used")


def test_no_damage_to_a_record_raises(registry):
    schema = edge_type(
        time=["null", logical("long", "timestamp-micros")],
        weight=logical("bytes", "decimal", precision=5, scale=2),
        op={"type": "enum", "name": "Op", "symbols": ["add", "remove"]},
        more={"type": "map", "values": ["double", "boolean", LIST]},
    )
    more = {"x": 1.5, "y": {"next": None}}
    sound = PAIR | {"time": MOMENT, "weight": Decimal(2), "op": "add", "more": more}
    record, random = avro_writer(registry.url, schema)(sound), Random(0)
    places = (random.randrange(5, len(record)) for _ in range(3_000))
    damaged = [record[:at] + random.randbytes(at % 3) + record[at + 1 :] for at in places]
    decoded = decode_with(parser(registry), *damaged)
    assert rows(decoded)
    assert len(rows(decoded)) + len(decoded.rejected) == len(damaged)


def test_times_with_and_without_a_zone_share_a_topic(registry):
    zoned, local = (
        avro_writer(registry.url, edge_type(time=logical("long", name)))(PAIR | {"time": HOUR})
        for name in ("timestamp-micros", "local-timestamp-micros")
    )
    for records, times in ((zoned, local), [HOUR, 0]), ((local, zoned), [0, HOUR]):
        decoded = decode_with(parser(registry), *records, timezone="Europe/Berlin")
        assert [time for (time,) in rows(decoded, "time")] == times


def test_kept_fields_are_text(registry):
    fields = {"at": logical("long", "timestamp-millis"), "id": logical("string", "uuid")}
    fields |= {"port": ["null", "int"], "macs": {"type": "array", "items": "bytes"}}
    values = {"at": MOMENT, "id": ID, "port": 443, "macs": [b"\x0a\xff"]}
    record = avro_writer(registry.url, edge_type(**fields))(PAIR | values)
    decoded = decode_with(parser(registry), record, keep=list(fields))
    texts = "2025-03-04T14:30:00.250000Z", str(ID), "443", '["0aff"]'
    assert rows(decoded, *(f"kept.{name}" for name in fields)) == [texts]
