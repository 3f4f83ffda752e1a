import sys
from datetime import UTC, datetime
from random import Random

import pytest

from graphtide.stream.registry import RegistryUnavailableError
from tests.support.decoding import rows
from tests.support.registry import compiled, decode_with, parser, protobuf_writer, zigzag

HOST = 'syntax = "proto3"; package net; message Host { string name = 1; bytes ip = 2; }'
FLOW = """
    syntax = "proto3";
    package net;
    import "host.proto";
    import "google/protobuf/duration.proto";
    import "google/protobuf/struct.proto";
    import "google/protobuf/timestamp.proto";
    import "google/protobuf/wrappers.proto";
    import "google/type/date.proto";

    message Edge {
        enum Op { ADD = 0; REMOVE = 1; }
        uint64 source = 1;
        int64 target = 2;
        google.protobuf.Timestamp event_time = 3;
        google.protobuf.DoubleValue weight = 4;
        Op op = 5;
    }
    message Flow {
        Host client = 1;
        repeated Host hops = 2;
        repeated string tags = 3;
        map<int32, Host> by_port = 4;
        optional int32 packets = 5;
        oneof outcome { bool allowed = 6; string denial = 7; }
        google.protobuf.Duration took = 8;
        google.protobuf.Struct extra = 9;
        google.type.Date day = 10;
    }
    message Outer {
        message First { string unused = 1; }
        message Call { string source = 1; repeated string target = 2; }
    }
    message Node { Node next = 1; }
"""
TIME = {"seconds": 1_741_098_600, "nanos": 250_000_999}


@pytest.fixture(scope="module")
def message():
    return compiled({"host.proto": HOST, "flow.proto": FLOW})


@pytest.fixture(params=["descriptor", "text"])
def writer(request, registry, message):
    """For a registry that gives schemas in either form."""

    def of(name):
        write = protobuf_writer(registry.url, message(name))
        write()
        if request.param == "text":
            for schema in registry.schemas:
                schema["schema"] = FLOW if schema["references"] else HOST
        return write

    return of


def test_defaults_wrappers_enums_and_times(registry, writer):
    write = writer("net.Edge")
    records = [
        write(source=2**64 - 1, target=-(2**63), event_time=TIME, weight={"value": 2}, op="REMOVE"),
        write(event_time={"seconds": 5}),
        write(source=1, target=2, event_time=TIME, weight={}),
    ]
    decoded = decode_with(parser(registry), *records, time_format="ms", timezone="Asia/Tokyo")
    assert rows(decoded, "source", "target", "time", "weight", "remove") == [
        (str(2**64 - 1), str(-(2**63)), 1_741_098_600_250_000, 2, True),
        ("0", "0", 5_000_000, 1, False),
        ("1", "2", 1_741_098_600_250_000, 0, False),
    ]


def test_messages_within_messages(registry, writer):
    write, parse = writer("net.Flow"), parser(registry)
    extra = {"a": [1, "x", None, False], "b": {"c": 0}}
    record = write(
        client={"name": "pc", "ip": b"\x0a\0\0\1"},
        hops=[{"name": "gate"}],
        tags=["x", "y"],
        by_port={80: {"name": "web"}},
        packets=0,
        allowed=False,
        took={"seconds": 1, "nanos": 500_000_000},
        extra=extra,
        day={"year": 2025, "month": 3, "day": 4},
    )
    assert parse(record) == {
        "client": {"name": "pc", "ip": "0a000001"},
        "hops": [{"name": "gate", "ip": ""}],
        "tags": ["x", "y"],
        "by_port": {"80": {"name": "web", "ip": ""}},
        "packets": 0,
        "allowed": False,
        "denial": None,
        "took": 1.5,
        "extra": extra,
        "day": datetime(2025, 3, 4),
    }
    unset = {name: value for name, value in parse(write()).items() if value is not None}
    assert unset == {"hops": [], "tags": [], "by_port": {}}


def test_indexes_choose_a_nested_message(registry, writer):
    record = writer("net.Outer.Call")(source="a", target=["b", "c"])
    assert rows(decode_with(parser(registry), record)) == [("a", "b"), ("a", "c")]


AS_A_MAP = "map<string, string> tags = 1;"
SPELT_OUT = """
    repeated TagsEntry tags = 1;
    message TagsEntry { option map_entry = true; string key = 1; string value = 2; }
"""


@pytest.mark.parametrize(
    ("tags", "index", "ends"),
    [
        (AS_A_MAP, 0, ("a", "b")),
        (AS_A_MAP, 1, ("b", "a")),
        (AS_A_MAP, 2, ("b", "a")),  # as the Python client counts
        (SPELT_OUT, 1, ("a", "b")),
        (SPELT_OUT, 2, ("b", "a")),
    ],
)
def test_indexes_count_the_messages_in_the_text(registry, tags, index, ends):
    text = f"""syntax = "proto3"; message Outer {{ {tags}
        message Pay {{ string source = 1; string target = 2; }}
        message Refund {{ string target = 1; string source = 2; }} }}"""
    header, parse = registry.add(text, "PROTOBUF"), parser(registry)
    pair = b"\x0a\1a\x12\1b"
    assert rows(decode_with(parse, header + b"\4\0" + zigzag(index) + pair)) == [ends]
    assert parse(header + b"\0\x0a\6" + pair) == {"tags": {"a": "b"}}


def test_versions_of_a_message_share_a_topic(registry):
    old = 'syntax = "proto2"; message Edge { required string src = 1; optional string dst = 2; }'
    new = old.replace("}", "optional double weight = 3 [default = 4]; optional int64 time = 4; }")
    records = [
        protobuf_writer(registry.url, compiled({"edge.proto": text})("Edge"))(src="a", dst="b")
        for text in (old, new)
    ]
    assert rows(decode_with(parser(registry), *records), "weight", "dated") == [
        (1, False),
        (4, False),
    ]


def test_confluents_own_imports_need_no_reference(registry):
    text = """
        syntax = "proto3";
        import "confluent/meta.proto";
        import "confluent/type/decimal.proto";
        import "google/protobuf/timestamp.proto";
        message Value {
            confluent.type.Decimal amount = 1 [(confluent.field_meta) = {
                params: [{ key: "scale", value: "2" }]
            }];
            google.protobuf.Timestamp paid = 2;
        }
    """
    data = b"\0" + b"\x0a\x06\x0a\x02\x04\xd2\x18\x02" + b"\x12\x02\x08\x05"
    assert parser(registry)(registry.add(text, "PROTOBUF") + data) == {
        "amount": 12.34,
        "paid": datetime.fromtimestamp(5, UTC),
    }


def test_a_well_known_name_with_other_fields_is_refused(registry):
    text = 'syntax = "proto3"; package google.protobuf; message Timestamp { string text = 1; }'
    [rejected] = decode_with(parser(registry), registry.add(text, "PROTOBUF") + b"\0").rejected
    assert "well-known type" in rejected.reason


def nested(depth):
    data = b""
    for _ in range(depth):
        size = bytes([len(data) & 0x7F | 0x80, len(data) >> 7 & 0x7F | 0x80, len(data) >> 14])
        data = b"\x0a" + size + data
    return data


def test_a_record_that_does_not_fit_is_rejected_alone(registry, message):
    sound = protobuf_writer(registry.url, message("net.Edge"))(source=1, target=2)
    faults = {
        b"": "indexes",
        zigzag(2**40): "indexes",
        zigzag(-1) + zigzag(0): "indexes",
        zigzag(1) + zigzag(4): "indexes",
        zigzag(1) + zigzag(-1): "indexes",
        b"\xff" * 100_000: "indexes",
        b"\0\x1a\xff\xff\xff\xff\x07": "cut short",
        zigzag(1) + zigzag(3) + nested(20_000): "nested too deeply",
    }
    decoded = decode_with(parser(registry), *(sound[:5] + data for data in faults), sound)
    assert rows(decoded) == [("1", "2")]
    for rejected, fault in zip(decoded.rejected, faults.values(), strict=True):
        assert (rejected.code, fault in rejected.reason) == ("binary_format", True)


def test_empty_messages_of_many_fields_cannot_fill_memory(registry):
    fields = "".join(f"string f{n} = {n};" for n in range(1, 1_001))
    text = f'syntax = "proto3"; message Many {{ repeated Wide all = 1; }} message Wide {{{fields}}}'
    start = registry.add(text, "PROTOBUF") + b"\0"
    decoded = decode_with(parser(registry), start + b"\x0a\0" * 100, start + b"\x0a\0" * 400_000)
    few, many = (each.reason for each in decoded.rejected)
    assert "too many values" in few
    assert "messages this wide" in many


@pytest.mark.parametrize(
    "text", ['syntax = "proto3"; message {', 'syntax = "proto3"; import "absent.proto";', "CgFh"]
)
def test_a_schema_that_does_not_compile_rejects_its_records(registry, text):
    [rejected] = decode_with(parser(registry), registry.add(text, "PROTOBUF") + b"\0").rejected
    assert rejected.code == "unknown_schema"
    assert rejected.reason.startswith("schema 1 cannot be used")


def test_a_compiler_that_cannot_run_rejects_nothing(registry, monkeypatch, tmp_path):
    record = registry.add('syntax = "proto3"; message Rare { bool it = 1; }', "PROTOBUF") + b"\0"
    parse = parser(registry)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", str(tmp_path / "absent"))
        with pytest.raises(RegistryUnavailableError, match="cannot be compiled"):
            parse(record)
    assert parse(record) == {"it": False}


def test_no_damage_to_a_record_raises(registry, message):
    write = protobuf_writer(registry.url, message("net.Edge"))
    record, random = write(source=1, target=2, event_time=TIME, weight={"value": 2}), Random(0)
    places = (random.randrange(5, len(record)) for _ in range(3_000))
    damaged = [record[:at] + random.randbytes(at % 3) + record[at + 1 :] for at in places]
    decoded = decode_with(parser(registry), *damaged)
    assert rows(decoded)
    assert len(rows(decoded)) + len(decoded.rejected) == len(damaged)


def test_kept_fields_are_text(registry, writer):
    client = {"name": "a", "ip": b"\x0a\0\0\x01"}
    record = writer("net.Flow")(client=client, hops=[{"name": "b"}, {"name": "c"}], allowed=True)
    names = ["client.ip", "hops.name", "allowed", "packets"]
    ends = {"source": "client.name", "target": "hops.name"}
    decoded = decode_with(parser(registry), record, keep=names, **ends)
    texts = [("0a000001", hop, "true", None) for hop in "bc"]
    assert rows(decoded, *(f"kept.{name}" for name in names)) == texts
