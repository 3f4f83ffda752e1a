import base64
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from graphtide.stream.decoding import CODES, Code, Decoder
from graphtide.stream.decoding.names import COMMON_NAMES
from graphtide.stream.edges import EDGE_COLUMNS, FlushRequest
from graphtide.stream.inputs import Edge, EdgeBatch, Flush
from graphtide.stream.log import MAX_VALUE_BYTES
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import KAFKA_TIME, NOW, Record, as_bytes, decode, rows

AB = {"source": "a", "target": "b"}
EVERYTHING = ("graph", *EDGE_COLUMNS.names)


def test_an_edge_needs_only_its_ends():
    decoded = decode(AB)
    assert decoded.edges["default"].schema == EDGE_COLUMNS
    assert rows(decoded, *EVERYTHING) == [
        ("default", "a", "b", KAFKA_TIME, 1.0, False, 0, -1, False)
    ]


def test_ids_are_text():
    decoded = decode({"source": 7, "target": "007"}, {"source": 10**30, "target": 7.0})
    assert rows(decoded) == [("7", "007"), (str(10**30), "7")]


def test_records_of_one_and_of_many_keep_their_order():
    many = {"source": ["c", "d"], "target": "x", "op": ["add", "remove"], "time": 5, "weight": 2}
    assert rows(decode(AB, many, AB), "source", "time", "weight", "remove", "offset", "row") == [
        ("a", KAFKA_TIME, 1, False, 0, -1),
        ("c", 5_000_000, 2, False, 1, 0),
        ("d", 5_000_000, 2, True, 1, 1),
        ("a", KAFKA_TIME, 1, False, 2, -1),
    ]


def test_edges_go_to_their_graphs():
    many = {"source": [1, 2, 3, 4], "target": "x", "graph": ["g", None, 7, "g"]}
    decoded = decode(many, default_graph="main")
    assert rows(decoded, "graph", "source") == [("g", "1"), ("g", "4"), ("main", "2"), ("7", "3")]


def test_a_bad_row_costs_only_itself():
    decoded = decode(b'{"source":["a","b","","d"],"target":"x","weight":[NaN,2,3,-1]}')
    assert rows(decoded, "source", "row") == [("b", 1)]
    assert [(r.code, r.rows) for r in decoded.rejected] == [
        ("bad_weight", [0, 3]),
        ("missing_field", [2]),
    ]


def test_every_rejection_of_the_largest_record_fits_in_a_record():
    decoded = decode({"source": ['"\\'] * 100_000, "target": "x", "weight": -1})
    assert [row for each in decoded.rejected for row in each.rows] == list(range(100_000))
    assert max(len(each.model_dump_json()) for each in decoded.rejected) < MAX_VALUE_BYTES


def test_flush():
    decoded = decode({"op": "flush"}, {"op": "flush", "graph": 7}, Flush(graph="g").encode(), op="")
    assert decoded.flushes == [FlushRequest("default"), FlushRequest("7"), FlushRequest("g")]
    assert not decoded.edges
    assert not decoded.rejected


BAD = {
    "blank": (b" \n", "empty"),
    "no rows": ({"source": [], "target": []}, "empty"),
    "latin-1": (b'{"source":"Zo\xeb","target":"b"}', "not_utf8"),
    "utf-16": ('{"source":"a"}'.encode("utf-16"), "not_utf8"),
    "csv": (b"a,b", "not_json"),
    "two objects": (b'{"source":"a","target":"b"},{"source":"a","target":"b"}', "not_json"),
    "deep": (b'{"source":' + b"[" * 100_000, "not_json"),
    "digits": (b'{"source":"a","target":' + b"9" * 5_000 + b"}", "not_json"),
    "array": (["a", "b"], "bad_shape"),
    "number": (b"7", "bad_shape"),
    "uneven": ({"source": ["a", "b"], "target": ["c", "d", "e"]}, "bad_shape"),
    "no target": ({"source": "a"}, "missing_field"),
    "null id": (AB | {"source": None}, "missing_field"),
    "blank id": (AB | {"source": " "}, "missing_field"),
    "boolean id": (AB | {"source": True}, "bad_id"),
    "fraction id": (AB | {"source": 1.5}, "bad_id"),
    "object id": (AB | {"source": {"id": 1}}, "bad_id"),
    "nul": (AB | {"source": "a\0"}, "bad_id"),
    "surrogate": (AB | {"target": "\ud800"}, "bad_id"),
    "graph of a flush": ({"op": "flush", "graph": []}, "bad_id"),
    "nan": (AB | {"weight": float("nan")}, "bad_weight"),
    "infinite": (AB | {"weight": float("inf")}, "bad_weight"),
    "overflow": (b'{"source":"a","target":"b","weight":1e999}', "bad_weight"),
    "negative": (AB | {"weight": -1}, "bad_weight"),
    "square overflows": (AB | {"weight": 1e200}, "bad_weight"),
    "inverse overflows": (AB | {"weight": 1e-320}, "bad_weight"),
    "huge integer": (AB | {"weight": 10**400}, "bad_weight"),
    "boolean weight": (AB | {"weight": True}, "bad_weight"),
    "unclear comma": (AB | {"weight": "1,234"}, "bad_weight"),
    "before 1970": (AB | {"time": -1}, "bad_time"),
    "no such day": (AB | {"time": "2025-02-30T00:00:00Z"}, "bad_time"),
    "huge time": (AB | {"time": 1e300}, "bad_time"),
    "future": (AB | {"time": NOW + 3_600_000_001}, "future_time"),
    "op": (AB | {"op": "delete"}, "bad_op"),
    "flush with an edge": (AB | {"op": "flush"}, "bad_op"),
    "too large": (AB | {"padding": "x" * 2**20}, "limit_record_bytes"),
    "swells": ({"source": "x" * 800_000, "target": [1] * 50_000}, "limit_record_bytes"),
    "long id": (AB | {"source": "x" * 1_025}, "limit_id_length"),
    "too many": ({"source": [1] * 100_001, "target": 2}, "limit_edges_per_record"),
}


@pytest.mark.parametrize(("value", "code"), BAD.values(), ids=BAD)
def test_a_bad_record_is_rejected_between_good_ones(value, code):
    decoded = decode(AB, value, AB)
    assert rows(decoded, "offset") == [(0,), (2,)]
    [bad] = decoded.rejected
    assert (bad.code, bad.topic, bad.partition, bad.offset) == (code, "edges", 3, 1)
    assert bad.reason.isprintable()
    original = base64.b64decode(bad.original) if bad.encoding == "base64" else bad.original.encode()
    assert original == (as_bytes(value) or b"")[: len(original) if bad.truncated else None]


def test_values_at_the_limits_pass():
    edge = {"source": "é" * 1_024, "target": "b", "time": NOW + 3_600_000_000, "weight": 0}
    assert rows(decode(edge), "weight") == [(0,)]


@pytest.mark.parametrize(
    "value", [b"\0\0\0\0\x2a\x02a\x02b", b"Obj\x01\x04\x14", b"\x0a\x01a\x12\x01b", b"\x02a\x02b"]
)
def test_avro_and_protobuf_are_named(value):
    [bad] = decode(value).rejected
    assert bad.code == "binary_format"
    assert "Avro" in bad.reason


@pytest.mark.parametrize("prefix", [b"\xef\xbb\xbf", b"\0\0\0\0\x2a"])
def test_json_behind_a_mark_or_a_registry_header(prefix):
    assert rows(decode(prefix + as_bytes(AB))) == [("a", "b")]


def test_a_record_with_no_time_at_all():
    decoder = Decoder(InputSettings(), LimitSettings())
    decoded = decoder.decode([Record(as_bytes(AB), timestamp=t) for t in (-1, None)], NOW)
    assert [bad.code for bad in decoded.rejected] == ["missing_field"] * 2


@pytest.mark.parametrize(
    ("record", "mapping"),
    [
        ({"SRC": "a", "Dst": "b", "TimeStamp": 9}, {}),
        ({"from": "a", "to": "b", "@timestamp": 9}, {}),
        ({"id.orig_h": "a", "id.resp_h": "b", "ts": 9}, {}),
        ({"src": "a", "dst": "b", "ts": 9}, {"source": "source", "time": "time"}),
        (
            {"u": "a", "v": "b", "at": 9, "source": "web"},
            {"source": "u", "target": "v", "time": "at"},
        ),
        ({"source": {"ip": "a"}, "to": "b", "ts": 9}, {"source": "source.ip"}),
        ({"z": {"id.orig_h": "a"}, "to": "b", "ts": 9}, {"source": "z.id.orig_h"}),
        (AB | {"time": 9}, {"source": "source.ip", "target": "v", "time": "at"}),
        (AB | {"ts": 9, "op": "c", "weight": -3}, {"op": "", "ignore_weight": True}),
    ],
)
def test_field_names(record, mapping):
    found = rows(decode(record, **mapping), "source", "target", "time", "weight")
    assert found == [("a", "b", 9_000_000, 1)]


def test_a_missing_field_names_the_setting_and_the_fields_present():
    [bad] = decode({"user": "a", "item": "b"}).rejected
    assert "input.source" in bad.reason
    assert "'user', 'item'" in bad.reason


def test_our_own_records_are_read_alike_under_any_mapping():
    mapping = {"source": "target", "target": "source", "time_format": "%Y", "graph": ""}
    moment = datetime(1998, 6, 1, tzinfo=UTC)
    one, many = Edge(**AB, time=moment, graph="g"), EdgeBatch(source=["a"], target="b", time_us=5)
    assert rows(decode(one.encode(), many.encode(), **mapping), "graph", "source", "time") == [
        ("g", "a", 896_659_200_000_000),
        ("default", "a", 5),
    ]


def test_our_own_records_refuse_mistakes():
    with pytest.raises(ValidationError, match="wieght"):
        Edge(**AB, wieght=2)
    with pytest.raises(ValidationError, match="differ in length"):
        EdgeBatch(source=["a"], target=["b", "c"])


def test_every_code_has_its_sentence():
    assert set(CODES) == set(Code)


scalars = (
    st.none()
    | st.booleans()
    | st.integers(-1, 2**70)
    | st.floats()
    | st.text(st.characters(exclude_categories=()), max_size=4)
    | st.sampled_from(["remove", "1.5", "1700000000", "2025-03-04T10:00:00Z", 1_700_000_000.5, 2])
)
cells = scalars | st.lists(scalars, min_size=2, max_size=2) | st.just({"x": 1})
ends = st.sampled_from(["a", 7, ["b", 8]]) | cells
objects = st.fixed_dictionaries(
    {"source": ends, "target": st.just("t")},
    optional=dict.fromkeys(["time", "time_us", "weight", "graph", "op"], cells),
)


@settings(max_examples=150)
@given(st.lists(objects.map(as_bytes) | st.binary(max_size=12), max_size=6))
def test_no_bytes_raise_and_no_result_depends_on_the_batch(values):
    decoder = Decoder(InputSettings(), LimitSettings())
    records = [Record(value, offset) for offset, value in enumerate(values)]
    together, alone = decoder.decode(records, NOW), [decoder.decode([r], NOW) for r in records]
    assert sorted(rows(together, *EVERYTHING)) == sorted(rows(alone, *EVERYTHING))
    assert together.rejected == [bad for each in alone for bad in each.rejected]
    assert all(each.edges or each.rejected or each.passed_over for each in alone)
    assert all(bad.model_dump_json() for bad in together.rejected)


def test_the_manual_lists_every_code_and_common_name():
    docs = Path(__file__).parents[3] / "docs"
    manual = (docs / "input.md").read_text() + (docs / "mapping.md").read_text()
    assert [code for code, text in CODES.items() if f"| `{code}` | {text} |" not in manual] == []
    names = [name for names in COMMON_NAMES.values() for name in names]
    assert [name for name in names if f"`{name}`" not in manual] == []
