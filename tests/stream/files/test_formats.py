import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date, datetime
from decimal import Decimal

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import encoding, read_edges, read_table, sorting
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import NOW, read, rejected, rows

CSV = b"source,target\na,b\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "edges"


def zipped(content, *names):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name in names or ["edges.csv"]:
            archive.writestr(name, content)
    return packed.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd, zipped])
def test_compression_is_told_by_content(path, pack):
    path.write_bytes(pack(CSV))
    assert rows(read(path)) == [("a", "b")]


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV + b"c\n"))))
    chunks = read("-")
    assert rows(chunks) == [("a", "b")]
    assert [(bad.file, bad.line) for bad in rejected(chunks)] == [("standard input", 3)]


UNREADABLE = {
    "No such file": None,
    "empty": b"",
    "ended before": gzip.compress(CSV)[:-9],
    "spreadsheet": zipped(CSV, "[Content_Types].xml", "xl/workbook.xml"),
    "holds 2 files": zipped(CSV, "a", "b"),
    "Avro": b"Obj\x01\x04",
    "binary": b"\x0a\x01a\x12\x01b" * 9,
    "cannot read": b"PAR1\x15\x04 cut short",
    "not valid GML": b"graph [ edge [ source 1 ] ]",
    "not valid GraphML": b"<graphml><graph>",
    "line 1: not JSON": b'// remark\n[\n{"source": "a", "target": "b"}\n]',
    "line 1.*--source-field": b'{"user": "a", "item": "b"}',
    "--source-field 'source.ip'": b'{"source": {"ip": "a"}, "dst": "b", "ts": 1}',
    "--time-field 'at'": b'{"src": "a", "dst": "b", "at": "2025-03-04"}',
}


@pytest.mark.parametrize("message", UNREADABLE)
def test_an_unreadable_file_names_the_cause(path, message):
    if UNREADABLE[message] is not None:
        path.write_bytes(UNREADABLE[message])
    with pytest.raises(GraphtideError, match=message):
        read(path)


def test_json_lines(path):
    lines = [
        '{"u": {"id": 7}, "to": "b", "ts": 2}',
        "",
        "{broken",
        '{"u": {"id": ["c", ""]}, "to": "d", "ts": 1}',
        '{"op": "flush"}',
        '{"u": {"id": "e"}, "to": "f"}',
    ]
    path.write_text("\r\n".join(lines), "utf-16")
    chunks = read(path, source="u.id")
    assert rows(chunks, "source", "offset", "row") == [("c", 4, 0), ("7", 1, -1)]
    assert [(bad.line, bad.code, bad.rows) for bad in rejected(chunks)] == [
        (3, "not_json", None),
        (4, "missing_field", [1]),
        (6, "missing_field", None),
    ]


def write_node_link(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))


def write_json_array(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="edges")["edges"], indent=2))


@pytest.mark.parametrize(
    "write", [nx.write_gml, nx.write_graphml, write_node_link, write_json_array]
)
def test_what_networkx_writes(path, write):
    graph = nx.les_miserables_graph()
    write(graph, path)
    expected = [(start, end, weight, 0) for start, end, weight in graph.edges(data="weight")]
    assert rows(read(path), "source", "target", "weight", "time") == expected


def test_gml_keeps_direction_and_repeats_and_falls_back_on_ids(path):
    nodes = 'node [ id 1 label "x" ] node [ id 2 label "x" ]'
    path.write_text(f"graph [ directed 0 {nodes} {'edge [ source 2 target 1 ] ' * 2}]")
    assert rows(read(path)) == [("2", "1")] * 2


def test_parquet(path):
    columns = {
        "id": [{"orig_h": "a"}, {"orig_h": None}, {"orig_h": "c"}, {"orig_h": "d"}],
        "dst": pa.array([7, 8, 9, 9], pa.uint8()),
        "ts": pa.array([2_000, 3_000, 1_999, -5_001], pa.timestamp("ns", "Asia/Tokyo")),
        "weight": [Decimal("1.5"), Decimal(2), None, Decimal(1)],
        "graph": pa.array(["g"] * 4).dictionary_encode(),
        "unused": [[1]] * 4,
    }
    pq.write_table(pa.table(columns), path, row_group_size=2)
    chunks = read(path)
    assert rows(chunks, "graph", "source", "target", "time", "weight", "offset") == [
        ("g", "c", "9", 1, 1, 3),
        ("g", "a", "7", 2, 1.5, 1),
    ]
    assert [(bad.line, bad.code) for bad in rejected(chunks)] == [
        (2, "missing_field"),
        (4, "bad_time"),
    ]


@pytest.mark.parametrize("day", [date(1970, 1, 2), datetime(1970, 1, 2)])
def test_parquet_times_with_no_zone_take_the_stated_one(path, day):
    pq.write_table(pa.table({"src": ["a"], "dst": ["b"], "time": [day]}), path)
    assert rows(read(path, timezone="Asia/Tokyo"), "time") == [(15 * 3_600_000_000,)]


@pytest.mark.parametrize("order", ["shuffled", "sorted", "reversed", "equal"])
@pytest.mark.parametrize("memory", [4_000, 1 << 20])
def test_edges_come_in_stable_time_order_whatever_the_memory(path, monkeypatch, order, memory):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 500)
    monkeypatch.setattr(sorting, "MEMORY_BYTES", memory)
    monkeypatch.setattr(sorting, "ROWS_PER_PAGE", 16)
    drawn = np.random.default_rng(0).integers(1, 60, 1_000).tolist()
    times = {"shuffled": drawn, "sorted": sorted(drawn), "reversed": sorted(drawn)[::-1]}
    times = times.get(order, [5] * 1_000)
    path.write_text("src,dst,ts\n" + "".join(f"a,b,{time}\n" for time in times))
    progress = []
    chunks = read_edges(
        path, InputSettings(), LimitSettings(), now=NOW, on_progress=lambda *at: progress.append(at)
    )
    expected = sorted((time * 10**6, line) for line, time in enumerate(times, start=2))
    assert rows(list(chunks), "time", "offset") == expected
    assert progress[0][1] is None
    assert progress[-1] == (1_000, 1_000)


def test_memory_does_not_grow_with_the_file(path, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 50_000)
    monkeypatch.setattr(sorting, "MEMORY_BYTES", 500_000)
    monkeypatch.setattr(sorting, "ROWS_PER_PAGE", 1_000)

    def peak(count):
        path.write_text("src,dst,ts\n" + "".join(f"a,b,{time}\n" for time in range(count)))
        before, used = pa.total_allocated_bytes(), []

        def measure(*_):
            used.append(pa.total_allocated_bytes() - before)

        for _ in read_edges(path, InputSettings(), LimitSettings(), now=NOW, on_progress=measure):
            pass
        return max(used)

    assert peak(200_000) < 1.5 * peak(20_000)


@pytest.mark.parametrize(
    "content",
    [
        "Title\nwhen;Author;score\n14/01/1970;;0.5\n02/01/1970;007;7\n32/01/1970;b;1\n",
        '\n\n{"when": "14/01/1970", "score": 0.5}\n{"when": "02/01/1970", "author": "007", '
        '"score": 7}\n{"when": "32/01/1970"}',
    ],
)
def test_a_table_of_events(path, content):
    path.write_text(content)
    table = read_table(path, InputSettings(time="when"), LimitSettings(), ["author", "score"])
    assert (table.times // 86_400_000_000).tolist() == [1, 13]
    assert table.columns["author"].to_pylist() == ["007", None]
    assert table.columns["score"].to_pylist() == ["7", "0.5"]
    assert table.lines.tolist() == [4, 3]
    assert [bad.line for bad in table.rejected] == [5]
    with pytest.raises(GraphtideError, match="no column 'venue'"):
        read_table(path, InputSettings(time="when"), LimitSettings(), ["venue"])


@pytest.mark.parametrize(
    ("name", "given", "edges"),
    [
        ("darpa.csv.gz", {}, 1_582_829),
        ("flights.csv.gz", {}, 328_521),
        ("collegemsg.txt.gz", {}, 59_835),
        ("bitcoin-otc.csv.gz", {"ignore_weight": True}, 35_592),
        ("wiki-vote.txt.gz", {}, 92_023),
        ("konect-out.uci", {}, 2_000),
        ("polbooks.gml", {}, 441),
    ],
)
def test_public_data_sets(real_data, name, given, edges):
    chunks = read(real_data(name), **given)
    assert not rejected(chunks)
    weights = np.concatenate([chunk.edges["default"]["weight"].to_numpy() for chunk in chunks])
    assert np.array_equal(weights, np.ones(edges))
