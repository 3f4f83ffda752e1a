"""`input.keep`, from records and from files."""

import json
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphtide.consumers.settings import load_settings
from graphtide.stream import journal
from graphtide.stream.edges import EDGE_COLUMNS
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import sorting
from graphtide.stream.log import MAX_VALUE_BYTES
from tests.support.decoding import decode, kept, read, rejected

PAIR = {"source": "a", "target": "b"}
TEXTS = [
    (443, "443"),
    ("443", "443"),
    (443.0, "443"),
    (0, "0"),
    (2**70, str(2**70)),
    ("007", "007"),
    (0.25, "0.25"),
    (True, "true"),
    (False, "false"),
    ({"b": [1, None], "a": "é"}, '{"a":"é","b":[1,null]}'),
    (["x"], '["x"]'),
    ("\ud800!", "?!"),
    ("é" * 1_024, "é" * 1_024),
    ("é" * 1_025, "é" * 1_023 + "…"),
    (float("nan"), None),
    ("", None),
    (None, None),
]


def test_a_value_is_the_same_text_alone_among_its_like_and_among_others():
    records = [PAIR | {"n": value} for value, _ in TEXTS]
    for record, (_, text) in zip(records, TEXTS, strict=True):
        assert kept(decode(record, keep=["n"]), "n") == [text]
        assert kept(decode(*[record] * 20, PAIR, keep=["n"]), "n") == [text] * 20 + [None]
    assert kept(decode(*records, keep=["n"]), "n") == [text for _, text in TEXTS]


def test_they_follow_the_usual_columns_and_are_found_as_mapped_fields_are():
    record = PAIR | {"Txn ID": 7, "flow": {"port": 53, "hops": [4, 5]}, "op": "add"}
    names = ["txn_id", "flow.port", "flow.hops.-1", "flow", "op", "absent"]
    [edges] = decode(*[record] * 20, keep=names).edges.values()
    assert edges.schema == pa.schema([*EDGE_COLUMNS, *((f"kept.{n}", pa.string()) for n in names)])
    values = [*edges.to_pylist()[-1].values()][len(EDGE_COLUMNS) :]
    assert values == ["7", "53", "5", '{"hops":[4,5],"port":53}', "add", None]


@pytest.mark.parametrize(
    ("value", "texts"),
    [
        ([1, 2, [3]], ["1", "[3]"]),
        ("x", ["x", "x"]),
        (["x"], ["x", "x"]),
        ([1, 2], ["[1,2]", "[1,2]"]),
        ([1, 2, 3, 4], ["[1,2,3,4]", "[1,2,3,4]"]),
        ([], ["[]", "[]"]),
    ],
)
def test_in_columns_an_array_goes_row_by_row_if_it_fits(value, texts):
    decoded = decode({"source": "a", "target": ["b", "", "d"], "n": value}, keep=["n"])
    assert kept(decoded, "n") == texts
    assert [each.rows for each in decoded.rejected] == [[1]]


def test_items_entries_filters_and_lists():
    items = {"all": [PAIR | {"n": 1}, {"source": "a"}, PAIR | {"n": 3}]}
    assert kept(decode(items, each="all", keep=["n"]), "n") == ["1", "3"]
    entries = [{"target": "x"}, {"target": "y", "default_graph": "other"}]
    records = [{"source": "a", "x": "b", "y": "c", "n": 1}, {"source": "a", "y": "c", "n": 2}]
    assert kept(decode(*records, edges=entries, keep=["n"]), "n") == ["1", "1", "2"]
    mail = {"source": "a", "to": [{"at": "b", "as": "to"}, {"at": "c", "as": "cc"}]}
    assert kept(decode(mail, target="to.at", where={"to.as": "cc"}, keep="to.as"), "to.as") == [
        "cc"
    ]
    lists = [{"source": "a", "target": "b;c", "n": "x;y"}, PAIR | {"n": 2}]
    assert kept(decode(*lists, split=";", keep=["n"]), "n") == ["x;y", "x;y", "2"]


def test_our_own_records_may_set_them_apart():
    own = PAIR | {"graphtide": 1, "op": "add"}
    records = [own | {"kept": {"op": "pay", "a.b": 1}}, own | {"kept": {"a": {"b": 2}}}, own]
    for mapping in ({}, {"split": ";"}):
        decoded = decode(*records, keep=["op", "a.b"], **mapping)
        assert (kept(decoded, "op"), kept(decoded, "a.b")) == (
            ["pay", None, "add"],
            ["1", "2", None],
        )


def test_lines_of_text_by_name_and_by_a_number_that_some_lack(tmp_path):
    assert kept(decode(b"a,b,007", b"a,b,", columns="src,dst,n", keep="n"), "n") == ["007", None]
    lines = [b"a b x 1", b"a b x 2", b"a b", b"a b x 4 more cells"]
    (path := tmp_path / "log").write_bytes(b"\n".join(lines))
    by_number = {"source": "1", "target": "2", "keep": [4]}
    assert kept(decode(*lines, **by_number), "4") == ["1", "2", None, "4"]
    assert kept(read(path, **by_number), "4") == ["1", "2", None, "4"]


@pytest.mark.parametrize("huge", ["😀" * 2_000, {"a": list(range(2_000))}])
@pytest.mark.parametrize("targets", [["b"] * 20_000, ";".join("b" * 20_000)], ids=type)
def test_a_long_value_that_stands_for_many_edges_is_cut_and_costs_none(huge, targets):
    names = [f"f{n}" for n in range(8)]
    record = {"source": "a", "target": targets} | dict.fromkeys(names, huge)
    decoded = decode(record, keep=names, split=";")
    [edges] = decoded.edges.values()
    assert (len(edges), decoded.rejected) == (20_000, [])
    texts = kept(decoded, "f0")
    assert texts[0].endswith("…")
    assert sum(map(len, texts)) * len(names) <= 100 * len(json.dumps(record))


def test_the_largest_edge_fits_in_the_journal():
    names = [f"{n:0200}" for n in range(32)]
    noise = "".join(chr(0x20000 + n * 7919 % 40_000) for n in range(2_000))
    records = [PAIR | {name: noise[n:] for n, name in enumerate(names)}] * 30
    [edges] = decode(*records, keep=names).edges.values()
    values = list(journal.encode(journal.Edges(graph="g", partition=0, table=edges)))
    assert max(map(len, values)) <= MAX_VALUE_BYTES
    assert pa.concat_tables(journal.decode(value).table for value in values).equals(edges)


def test_every_format_agrees(tmp_path):
    moment = datetime(2025, 3, 4, 15, 30, tzinfo=timezone(timedelta(hours=1)))
    texts = {"port": "443", "id": "007", "ok": "true", "at": "2025-03-04T14:30:00Z"}
    texts |= {"share": "0.1", "sum": "12.5", "geo": '{"in":{"zip":7}}', "geo.in.zip": "7"}
    record = {"port": 443, "id": "007", "ok": True, "at": texts["at"], "share": 0.1, "sum": 12.5}
    record |= {"geo": {"in": {"zip": 7}}}
    records = [PAIR | record, PAIR]
    (tmp_path / "jsonl").write_text("\n".join(map(json.dumps, records)))
    (tmp_path / "json").write_text(json.dumps(records))
    cells = ",".join('"' + text.replace('"', '""') + '"' for text in texts.values())
    (tmp_path / "csv").write_text(f"source,target,{','.join(texts)}\na,b,{cells}\na,b,,,,,,,,\n")
    table = pa.Table.from_pylist([PAIR | record | {"at": moment, "sum": Decimal("12.50")}, PAIR])
    table = table.set_column(6, "share", table["share"].cast(pa.float32()))
    pq.write_table(table, tmp_path / "parquet")
    for path in tmp_path.iterdir():
        chunks = read(path, keep=list(texts), time="")
        assert {n: kept(chunks, n) for n in texts} == {n: [t, None] for n, t in texts.items()}, path


def test_text_of_parquet_that_is_not_utf8_costs_its_edge_only_as_an_id(tmp_path):
    notes = pa.array([b"x"] * 200 + [b"\xff"]).view(pa.string())
    table = pa.Table.from_pylist([PAIR] * 201).append_column("note", notes)
    pq.write_table(table, path := tmp_path / "edges")
    assert kept(read(path, keep="note"), "note") == ["x"] * 200 + ["ff"]
    assert [(r.code, r.line) for r in rejected(read(path, source="note"))] == [("bad_id", 201)]


def test_a_few_words_of_several_scripts_are_read_as_the_utf8_that_they_are(tmp_path):
    lines = ["source,target,time,weight,txn_id,dst_port,note"]
    lines += ["alice,bob,2025-03-14 09:00:10,2.5,007,443,滑敞锻劳"]
    lines += ['bob,carol,2025-03-14 09:01:10,1,T-0008,53,"Zoë, thanks"']
    (path := tmp_path / "edges.csv").write_bytes("\n".join(lines).encode())
    assert kept(read(path, keep="note"), "note") == ["滑敞锻劳", "Zoë, thanks"]


@pytest.mark.parametrize(
    "text",
    [
        "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 port 443 ] ]",
        '<graphml><key id="k" for="edge" attr.name="port"/><graph>'
        '<edge source="a" target="b"><data key="k">443</data></edge></graph></graphml>',
    ],
)
def test_an_attribute_of_a_graph_file(tmp_path, text):
    (path := tmp_path / "graph").write_text(text)
    assert kept(read(path, keep=["port"]), "port") == ["443"]


def test_each_stays_with_its_edge_through_a_sort_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "MEMORY_BYTES", 1)
    monkeypatch.setattr(sorting, "ROWS_PER_PAGE", 16)
    lines = (f"a,b;c,{n * 37 % 100},t{n * 37 % 100}\n" for n in range(100))
    (path := tmp_path / "edges.csv").write_text("src,dst,ts,id\n" + "".join(lines))
    assert kept(read(path, keep="id", split=";"), "id") == [f"t{n // 2}" for n in range(200)]


@pytest.mark.parametrize(
    "text", ["src,dst,id\na,b,1\n", '{"source": "a", "target": "b", "id": 1, "graphtide": 1}\n']
)
def test_a_name_that_a_file_lacks_is_said_and_costs_no_edge(tmp_path, caplog, text):
    (path := tmp_path / "edges").write_text(text)
    chunks = read(path, keep=["id", "port"])
    assert (kept(chunks, "id"), kept(chunks, "port"), rejected(chunks)) == (["1"], [None], [])
    [notice] = caplog.messages
    assert "no edge has a value for 'port', which input.keep (--keep) names" in notice


def test_a_name_of_the_scores_is_refused_with_a_way_out():
    with pytest.raises(GraphtideError, match=r"input\.keep: 'kind' is a column of the scores; 'K"):
        load_settings(None, {"input.keep": ["id", "kind"]})
    assert kept(decode(PAIR | {"kind": "wire"}, keep=["Kind"]), "Kind") == ["wire"]
    assert load_settings(None, {"input.keep": "a, b,a"}).input.keep == ["a", "b"]
