"""Records that hold many records, on a topic and in files."""

import json

import pytest

from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import KAFKA_TIME, decode, read, rejected, rows

EVENTS = [
    {"who": {"name": f"u{n}"}, "what": "delete" if n % 10 == 0 else "get", "ts": n + 1}
    for n in range(30)
]
INSIDE = {"source": "who.name", "target": "what"}
LAYOUTS = {
    "one line": json.dumps({"Records": EVENTS}),
    "indented": json.dumps({"Records": EVENTS}, indent=2),
    "joined files": "".join(json.dumps({"Records": EVENTS[n : n + 10]}) for n in (0, 10, 20)),
    "lines": "\n".join(json.dumps({"records": EVENTS[n : n + 10]}) for n in (0, 10, 20)),
    "an array of them": json.dumps([{"Records": EVENTS[:7]}, {"Records": EVENTS[7:]}]),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_every_item_of_a_file_is_read_and_filtered_by_itself(tmp_path, text):
    (path := tmp_path / "trail").write_text(text)
    limits = LimitSettings(record_bytes=1_000)
    assert len(rows(read(path, limits, each="Records", **INSIDE))) == 30
    chunks = read(path, limits, each="Records", where={"what": "delete"}, **INSIDE)
    assert rows(chunks) == [("u0", "delete"), ("u10", "delete"), ("u20", "delete")]
    assert (sum(chunk.passed_over for chunk in chunks), rejected(chunks)) == (27, [])
    with pytest.raises(GraphtideError, match=r"pass --each '[Rr]ecords'"):
        read(path)


def test_a_bad_item_is_rejected_alone_with_its_line_and_its_place(tmp_path):
    good, bad = {"src": "a", "dst": "b", "ts": 1}, {"src": "a", "ts": 1}
    records = [{"all": [good] * 3}, {"all": [good, bad, 7, bad, good | {"ts": "soon"}]}]
    (path := tmp_path / "lines").write_text("\n\n".join(map(json.dumps, records)))
    chunks = read(path, each="all")
    assert rows(chunks, "offset", "row") == [(1, 0), (1, 1), (1, 2), (3, 0)]
    expected = [("bad_shape", [2]), ("bad_time", [4]), ("missing_field", [1, 3])]
    assert [(each.code, each.rows) for each in rejected(chunks)] == expected
    assert {(each.line, each.original) for each in rejected(chunks)} == {
        (3, json.dumps(records[1]))
    }
    on_topic = decode(*records, each="all").rejected
    assert [(each.offset, each.code, each.rows) for each in on_topic] == [(1, *e) for e in expected]


def test_an_array_of_records_needs_no_setting_and_keeps_its_order_among_others():
    pair = {"source": "a", "target": "b"}
    items = [{"src": "c", "dst": ["d", "e"]}, pair | {"time": 5}]
    decoded = decode(pair, items, [], b" " + json.dumps([pair]).encode(), {"op": "flush"})
    assert rows(decoded, "target", "offset", "row", "time") == [
        ("b", 0, -1, KAFKA_TIME),
        ("d", 1, 0, KAFKA_TIME),
        ("e", 1, 0, KAFKA_TIME),
        ("b", 1, 1, 5_000_000),
        ("b", 3, 0, KAFKA_TIME),
    ]
    assert (decoded.rejected, decoded.passed_over, len(decoded.flushes)) == ([], 1, 1)


def test_a_record_without_the_array_is_read_as_it_is():
    own = {"graphtide": 1, "source": "a", "target": "b"}
    nested = {"all": [{"in": EVENTS[:2]}, {"in": EVENTS[2:3]}]}
    decoded = decode(nested, EVENTS[3], own, {"op": "flush"}, b"{", each="all.in", **INSIDE)
    assert rows(decoded, "source") == [("u0",), ("u1",), ("u2",), ("u3",), ("a",)]
    assert (len(decoded.flushes), [each.code for each in decoded.rejected]) == (1, ["not_json"])


def test_an_item_is_rejected_only_if_no_entry_finds_its_ends():
    items = [{"a": 1, "b": 2}, {"a": 1, "c": 3}, {"a": 1}]
    decoded = decode(items, source="a", edges=[{"target": "b"}, {"target": "c"}])
    assert rows(decoded, "target") == [("2",), ("3",)]
    assert [each.rows for each in decoded.rejected] == [[2]]


def test_the_limit_on_edges_holds_for_items():
    pair = {"source": "a", "target": "b"}
    decoded = decode([pair] * 3, [pair] * 4, limits=LimitSettings(edges_per_record=3))
    assert len(rows(decoded)) == 3
    assert [(each.offset, each.code) for each in decoded.rejected] == [
        (1, "limit_edges_per_record")
    ]


def test_a_condition_in_the_same_array_as_an_end_holds_item_by_item():
    names = {"source": "Records.who.name", "target": "Records.what"}
    deletes = {"Records.what": "delete"}
    records = {"Records": EVENTS}, {"Records": EVENTS[1:5]}
    decoded = decode(*records, where=deletes, **names)
    assert (rows(decoded, "source"), decoded.passed_over) == ([("u0",), ("u10",), ("u20",)], 1)
    assert len(rows(decode(*records, unless=deletes, **names))) == 27 + 4
    removals = rows(decode(*records, remove_when=deletes, **names), "source", "remove")
    assert [source for source, is_removed in removals if is_removed] == ["u0", "u10", "u20"]
