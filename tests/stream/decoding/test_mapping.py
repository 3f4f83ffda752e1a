"""Filters, removals, lists and several edges from a record: alike on a topic and in any file."""

import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphtide.consumers.settings import load_settings
from graphtide.stream.edges import FlushRequest
from graphtide.stream.errors import GraphtideError
from graphtide.stream.inputs import Edge, Flush
from tests.support.decoding import KAFKA_TIME, decode, read, rejected, rows


@pytest.fixture(params=["topic", "jsonl", "csv", "parquet"])
def through(request, tmp_path):
    """Flat records in, and chunks out."""
    path = tmp_path / "input"

    def run(records, **settings):
        names = list(dict.fromkeys(name for record in records for name in record))
        match request.param:
            case "topic":
                return [decode(*records, **settings)]
            case "jsonl":
                path.write_text("\n".join(map(json.dumps, records)))
            case "csv":
                with path.open("w", newline="") as file:
                    writer = csv.DictWriter(file, names)
                    writer.writeheader()
                    writer.writerows(records)
            case _:
                pq.write_table(pa.table({n: [r.get(n) for r in records] for n in names}), path)
        return read(path, **settings)

    return run


def passed_over(chunks):
    return sum(chunk.passed_over for chunk in chunks)


EVENTS = [
    {"src": "a", "dst": "x", "kind": "flow", "port": 53, "ok": True},
    {"src": "b", "dst": "x", "kind": "Flow", "port": 443, "ok": False},
    {"src": "c", "dst": "x", "kind": "dns", "port": 53},
    {"kind": "stats"},
]


@pytest.mark.parametrize(
    ("settings", "sources"),
    [
        ({"where": {"kind": "flow"}}, "ab"),
        ({"where": {"Kind": ["dns", "flow"], "port": 53}}, "ac"),
        ({"where": {"port": "443"}}, "b"),
        ({"where": {"ok": True}}, "a"),
        ({"where": {"ok": "", "port": 53.0}}, "c"),
        ({"where": [{"kind": "dns"}, {"ok": False}]}, "bc"),
        ({"unless": {"kind": ["stats", "dns"]}}, "ab"),
        ({"unless": [{"src": ""}, {"kind": "flow", "port": 53}]}, "bc"),
        ({"where": {"port": 53}, "unless": {"kind": "dns"}}, "a"),
    ],
)
def test_what_a_filter_passes_over_is_counted_and_not_rejected(through, settings, sources):
    chunks = through(EVENTS, **settings)
    assert rows(chunks, "source") == [(source,) for source in sources]
    assert (passed_over(chunks), rejected(chunks)) == (len(EVENTS) - len(sources), [])


@pytest.mark.parametrize(("op", "removes"), [(None, [0, 1, 0]), ("op", [0, 1, 1])])
def test_with_remove_when_op_is_read_only_if_it_is_named(through, op, removes):
    ops = [("no", "add"), ("yes", "add"), ("no", "remove")]
    records = [{"src": "a", "dst": "b", "gone": gone, "op": word} for gone, word in ops]
    chunks = through(records, remove_when={"gone": "yes"}, op=op)
    assert [remove for (remove,) in rows(chunks, "remove")] == removes


def test_of_several_names_the_first_with_a_value_is_read(through):
    records = [
        {"s4": "a", "d4": "b", "s6": "unread", "n": 2},
        {"s4": " ", "s6": "c", "d6": "d", "m": 1.5},
        {"s4": "e"},
    ]
    chunks = through(records, source=["s4", "s6"], target=["d4", "d6"], weight=["n", "m"])
    assert rows(chunks, "source", "target", "weight") == [("a", "b", 2), ("c", "d", 1.5)]
    assert [bad.code for bad in rejected(chunks)] == ["missing_field"]


def test_lists_give_each_source_with_each_target(through):
    records = [
        {"src": "a;b", "dst": 'x, "Y, Z" <y>;', "weight": 2},
        {"src": "c", "dst": "x", "weight": 3},
        {"src": "d", "dst": ";", "weight": 1},
    ]
    chunks = through(records, split=";,")
    assert rows(chunks, "source", "target", "weight") == [
        *((source, target, 2) for source in "ab" for target in ("x", '"Y, Z" <y>')),
        ("c", "x", 3),
    ]
    assert [bad.code for bad in rejected(chunks)] == ["missing_field"]


@pytest.mark.parametrize(
    ("source", "target", "code"),
    [
        (";".join("a" * 300), ";".join("b" * 300), "limit_record_bytes"),
        ("a" * 20_000, ";".join("b" * 5_000), "limit_record_bytes"),
        (";".join("a" * 400), ";".join("b" * 400), "limit_edges_per_record"),
    ],
    ids=["edges", "text", "count"],
)
def test_lists_cannot_make_a_small_record_fill_memory(through, source, target, code):
    chunks = through([{"src": "a", "dst": "b"}, {"src": source, "dst": target}], split=";")
    assert rows(chunks) == [("a", "b")]
    assert [bad.code for bad in rejected(chunks)] == [code]


TWO_GRAPHS = [
    {"default_graph": "logins", "source": "user", "target": "host"},
    {"default_graph": "flows", "source": "ip", "target": "host", "weight": "bytes"},
]


def test_a_record_gives_an_edge_for_each_entry_whose_ends_it_has(through):
    records = [
        {"user": "u", "ip": "i", "host": "h", "ok": "yes", "bytes": 5, "ts": 1},
        {"ip": "j", "host": "h", "ok": "yes", "bytes": 6, "ts": 2},
        {"user": "v", "ip": "k", "host": "h", "ok": "yes", "bytes": -1, "ts": 3},
        {"host": "h", "ok": "yes", "ts": 4},
        {"user": "w", "ip": "l", "host": "h", "ok": "spam", "ts": 5},
        {"user": "x", "ip": "m", "host": "h", "ok": "yes", "ts": -1},
    ]
    chunks = through(records, edges=TWO_GRAPHS, unless={"ok": "spam"})
    assert sorted(rows(chunks, "graph", "source", "weight")) == [
        ("flows", "i", 5),
        ("flows", "j", 6),
        ("logins", "u", 1),
        ("logins", "v", 1),
    ]
    assert [bad.code for bad in rejected(chunks)] == ["bad_weight", "missing_field", "bad_time"]
    assert passed_over(chunks) == 1


def test_an_entry_that_chooses_its_records_rejects_one_without_its_ends(through):
    entries = [TWO_GRAPHS[0] | {"where": {"kind": "login"}}, TWO_GRAPHS[1]]
    flow = {"ip": "i", "host": "h", "bytes": 1}
    chunks = through([flow | {"user": "u"}, flow | {"kind": "login"}], edges=entries)
    assert rows(chunks, "graph") == [("flows",)] * 2
    assert [bad.code for bad in rejected(chunks)] == ["missing_field"]


def test_entries_keep_the_order_of_records_and_then_their_own(through):
    entries = [{"target": "old", "remove_when": {"src": "a"}}, {"target": "new"}]
    records = [{"src": "a", "old": "x", "new": "y"}, {"src": "a", "old": "y", "new": "z"}]
    found = rows(through(records, edges=entries), "target", "remove")
    assert found == [("x", True), ("y", False), ("y", True), ("z", False)]


@pytest.mark.parametrize("mark", ["-", "NULL"])
def test_a_placeholder_at_both_ends_is_no_edge(through, mark):
    chunks = through(
        [{"src": "a", "dst": "a", "weight": "1"}, dict.fromkeys(["src", "dst", "weight"], mark)]
    )
    assert rows(chunks) == [("a", "a")]
    assert [bad.code for bad in rejected(chunks)] == ["missing_field"]


@pytest.mark.parametrize(
    ("names", "ends"),
    [
        ("source src_ip dest_ip", "src_ip dest_ip"),
        ("source dest src", "src dest"),
        ("source dest src_ip dest_ip", "src_ip dest_ip"),
        ("from id.orig_h id.resp_h", "id.orig_h id.resp_h"),
        ("from to id.orig_h id.resp_h", "id.orig_h id.resp_h"),
        ("src dst source target", "source target"),
        ("sender to", "sender to"),
        ("src dest_ip", "src dest_ip"),
    ],
)
def test_the_ends_have_names_that_make_a_pair(through, names, ends):
    assert rows(through([{name: f"<{name}>" for name in names.split()}])) == [
        tuple(f"<{name}>" for name in ends.split())
    ]


def test_halves_of_two_pairs_make_no_edge():
    [bad] = decode({"source": "/var/log/fw.log", "dest_ip": "10.0.0.1"}).rejected
    assert "'source' and 'dest_ip' are halves of different pairs" in bad.reason


def test_a_standard_name_can_be_chosen_over_a_better_pair(through):
    record = {"source": "a", "src_ip": "b", "dest_ip": "c"}
    assert rows(through([record], source="source")) == [("a", "c")]


@pytest.mark.parametrize("prefix", ["", "data."])
def test_standard_names_stand_in_only_where_no_mapped_end_is_present(prefix):
    def record(**fields):
        return {"source": "/bank", "target": "t", "time": 9} | (
            {"data": fields} if prefix else fields
        )

    mapping = {"source": f"{prefix}payer", "target": f"{prefix}payee", "time": f"{prefix}at"}
    decoded = decode(record(payer="a", payee="b"), record(payee="c"), record(), **mapping)
    found = rows(decoded, "source", "target", "time")
    assert found == [("a", "b", KAFKA_TIME), ("/bank", "t", 9_000_000)]
    assert [(bad.offset, bad.code) for bad in decoded.rejected] == [(1, "missing_field")]


@pytest.mark.parametrize(
    ("path", "targets"),
    [("hops.1.name", "c"), ("hops.-1.name", "d"), ("hops.name", "bcd"), ("hops.3.name", "")],
)
def test_paths_go_into_arrays(path, targets):
    decoded = decode({"src": "a", "hops": [{"name": name} for name in "bcd"]}, target=path)
    assert rows(decoded, "target") == [(target,) for target in targets]


def test_an_array_of_one_stands_for_every_row():
    decoded = decode({"source": ["a"], "target": ["b", "c"], "weight": [2]})
    assert rows(decoded, "source", "target", "weight") == [("a", "b", 2), ("a", "c", 2)]


def test_a_filter_finds_its_value_in_an_array():
    records = [
        {"src": s, "dst": "x", "event": {"kind": k}} for s, k in (("a", ["u", "v"]), ("b", []))
    ]
    assert rows(decode(*records, where={"event": {"kind": "v"}}), "source") == [("a",)]


def test_tombstones_are_passed_over():
    decoded = decode(None, {"src": "a", "dst": "b"}, b"null")
    assert (rows(decoded, "offset"), decoded.passed_over, decoded.rejected) == ([(1,)], 2, [])


@pytest.mark.parametrize(
    "settings",
    [{"where": {"kind": "flow"}}, {"split": ","}, {"edges": TWO_GRAPHS}, {"columns": "src,dst"}],
)
def test_no_mapping_touches_our_own_records(settings):
    own = Edge(source="a,b", target="c").encode()
    decoded = decode(None, own, b'{"graphtide":1,"source":"a"}', Flush().encode(), **settings)
    assert rows(decoded, "graph", "source", "offset") == [("default", "a,b", 1)]
    assert [bad.offset for bad in decoded.rejected] == [2]
    assert (decoded.flushes, decoded.passed_over) == ([FlushRequest("default")], 1)


def test_a_flush_passes_every_filter_and_reaches_the_graph_of_each_entry():
    other = {"op": "flush", "user": "u", "host": "h"}  # such as a file system's
    decoded = decode({"op": "flush"}, other, edges=TWO_GRAPHS, where={"kind": "flow"})
    assert decoded.flushes == [FlushRequest("flows"), FlushRequest("logins")]
    assert decoded.passed_over == 1


def test_records_may_be_lines_of_text():
    lines = [b"Src v dst\n", b"a 1  b\r\n", b'c;"2;3";d', b"e f", b"\xff 1 b", b"a 1 b\nc 1 d"]
    decoded = decode(*lines, {"src": "g", "dst": "h"}, columns="src,-,dst")
    assert rows(decoded) == [("a", "b"), ("c", "d"), ("g", "h")]
    assert [bad.code for bad in decoded.rejected] == ["bad_shape", "not_utf8", "bad_shape"]
    assert decoded.passed_over == 1
    [header] = decode(b"dst src", columns="src,dst").rejected
    assert header.reason.startswith("the header has 'src' as column 2")


def test_the_cells_of_a_line_may_go_by_number():
    lines = [b"1 2 3", b"2 1 3 more", b"a;b;c;d,e,f", b"a b no", b"a b", [{"1": "g", "2": "h"}]]
    decoded = decode(*lines, source="1", target="2", unless={"3": "no"})
    assert rows(decoded) == [("1", "2"), ("2", "1"), ("a;b;c;d", "e"), ("g", "h")]
    assert [(bad.offset, bad.code) for bad in decoded.rejected] == [(4, "bad_shape")]


def test_an_ipv4_address_inside_an_ipv6_one_loses_its_port():
    decoded = decode({"src": "::ffff:1.2.3.4:5555", "dst": "::ffff:1.2.3.4"}, strip_port=True)
    assert rows(decoded) == [("::ffff:1.2.3.4", "::ffff:1.2.3.4")]


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("input.source", [], "input.source: expected a field's name"),
        ("input.target", "", "input.target: an edge needs both ends"),
        ("input.where", "flow", "input.where: expected a table"),
        ("input.unless", {"a": []}, "input.unless: a needs text"),
        (
            "input.edges",
            [{"sorce": "a"}],
            r"input.edges\[0\].sorce; did you mean input.edges.source",
        ),
    ],
)
def test_a_wrong_mapping_is_named(setting, value, message):
    with pytest.raises(GraphtideError, match=message):
        load_settings(None, {setting: value})


def test_variables_give_names_lists_and_tables(monkeypatch):
    given = {"SOURCE": "2", "TARGET": '["a", "b"]', "TIME": "", "WHERE": '{"Kind": 1}'}
    for key, value in given.items():
        monkeypatch.setenv(f"GRAPHTIDE_INPUT__{key}", value)
    loaded = load_settings().input
    assert (loaded.source, loaded.target, loaded.time) == ("2", ["a", "b"], "")
    assert loaded.where == [{"Kind": [1]}]


cells = st.sampled_from([None, "a", "b;c", ["a", "d"], ["e"], [], 7, {"x": 1}])


@settings(max_examples=40)
@given(st.lists(st.dictionaries(st.sampled_from(["user", "ip", "host", "ok"]), cells), max_size=6))
def test_every_record_gives_an_edge_or_is_rejected_or_is_counted(records):
    mapping = {"edges": TWO_GRAPHS, "split": ";", "unless": {"ok": "a"}}
    together = decode(*records, **mapping)
    accounted = {at for (at,) in rows(together, "offset")} | {r.offset for r in together.rejected}
    assert len(accounted) + together.passed_over == len(records)
    alone = [decode(record, **mapping) for record in records]
    assert sorted(rows(together)) == sorted(rows(alone))
