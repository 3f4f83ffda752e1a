"""Files that could pass for something else: each is read rightly, or the doubt is said."""

import json
import re
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import encoding, read_edges
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import NOW, decode, read, rejected, rows


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        path = tmp_path / "IN"
        texts = (line if isinstance(line, str) else json.dumps(line) for line in lines)
        path.write_text("".join(f"{text}\n" for text in texts))
        return path

    return save


@pytest.mark.parametrize(
    ("lines", "notice", "answer"),
    [
        (
            ["source,src_ip,dst_ip", "fw.log,a,b"],
            "read 'src_ip' as the source and 'dst_ip' as the target, not 'source'",
            {"source": "src_ip"},
        ),
        (
            [{"src": "a", "dst": "b", "ts": 1, "@timestamp": 2}],
            "read '@timestamp' as the time, not 'ts'",
            {"time": "ts"},
        ),
        (["src,dst", "a,b", "a,b;c"], "line 3: the target 'b;c' looks like a list", {"split": ""}),
        ([{"src": "a", "dst": "b@x.org, c@x.org"}], "looks like a list", {"split": ","}),
        (["src,dst", "a,b@x.org c@x.org"], "looks like a list", {"split": " "}),
        (
            ["src,dst,ts", "a,b,26-03-17", "a,b,26-03-18"],
            "line 2: the date '26-03-17' is read as 2017-03-26; if the year comes first",
            {"date_order": "ymd"},
        ),
        (["src,dst,ts", "a,b,26.03.17 10:00"], "if the year comes first", {"date_order": "dmy"}),
        (
            [{"src": "a", "dst": "b", "deleted_at": None}],
            "'deleted_at' seems to mark deleted rows",
            {"remove_when": {"deleted_at": "?*"}},
        ),
        (["src,dst", "10.0.0.7:51234,b"], "each port of a source", {"strip_port": False}),
        (["src,dst", "a,-"], "the target '-' is read as a node", {"unless": {"dst": "x"}}),
        (
            ["src,dst,is_deleted", "a,b,0"],
            "'is_deleted' seems to mark deleted rows",
            {"remove_when": {"is_deleted": 1}},
        ),
        (
            [{"src": "a", "dst": "b", "operation": "INSERT"}],
            "'operation' seems to mark deleted rows",
            {"remove_when": {}},
        ),
    ],
)
def test_a_doubt_is_said_until_a_setting_settles_it(saved, caplog, lines, notice, answer):
    read(saved(*lines))
    assert [notice in message for message in caplog.messages] == [True]
    caplog.clear()
    read(saved(*lines), **answer)
    assert caplog.messages == []


@pytest.mark.parametrize(
    "lines",
    [
        ["src,dst", '"Li, Bo","CN=a,OU=b"', '"Mozilla/5.0 (X11; Linux)",b'],
        ["date,time,src,dst", "2025-03-04,10:00,a,b"],
        ["src,dst,type", "a,b,wire"],
        ["src,dst,note", 'a,b,"Dear Bo,', 'thanks"'],
        ["src,dst,ts", "a,b,17/03/26", "a,b,18/03/26"],
        ["src,dst", "a,bo@x.org <bo@x.org>"],
    ],
)
def test_sound_files_get_no_notice(saved, caplog, lines):
    assert rows(read(saved(*lines)))
    assert caplog.messages == []


def test_a_file_is_read_by_one_pair_of_names(saved):
    flow = {"src_ip": "10.0.0.1", "dest_ip": "10.0.0.2"}
    mail = {"from": "a@x.org", "to": "b@x.org"}
    chunks = read(saved(flow | mail, flow, flow, flow, flow, mail))
    assert rows(chunks) == [("10.0.0.1", "10.0.0.2")] * 5
    [bad] = rejected(chunks)
    assert "'from' and 'to' are not the ends of the other records" in bad.reason


def test_edges_may_follow_any_number_of_other_records(saved, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 1_000)
    link = {"type": "link", "start": {"id": 1}, "end": {"id": 2}, "ts": 9}
    path = saved(*[{"type": "node"}] * 1_500, link)
    ends = {"source": "start.id", "target": "end.id"}
    assert rows(read(path, **ends), "source", "target", "time") == [("1", "2", 9_000_000)]
    assert not rejected(read(path, **ends, where={"type": "link"}))


@pytest.mark.parametrize(
    "lines", [["src,dst,kind", "a,b,dns"], [{"src": 1, "dst": 2, "kind": "dns"}]]
)
def test_a_filter_that_leaves_nothing_or_names_no_field_is_said(saved, caplog, lines):
    path = saved(*lines)
    with pytest.raises(GraphtideError, match="no edge is left, with 1 row passed over"):
        read(path, where={"kind": "flow"})
    with pytest.raises(GraphtideError, match=r"no column 'knid', which input\.where"):
        read(path, where={"knid": "dns"})
    read(path, remove_when={"knid": "dns"}, edges=[{}, {"target": "cc"}, {"where": {"kind": "x"}}])
    assert "no column 'knid', which input.edges[0].remove_when names" in caplog.text
    assert "input.edges[1] gives no edge: there is no column 'cc'" in caplog.text
    assert "input.edges[2] gives no edge" in caplog.text


def test_a_filter_hides_no_rejection_and_a_record_is_rejected_only_for_its_own_fault(saved):
    path = saved("src,dst,cc,ts,kind", "a,b,,soon,flow", "a,b,,1,dns")
    chunks = read(path, where={"kind": "flow"}, edges=[{}, {"target": "cc"}])
    assert [bad.code for bad in rejected(chunks)] == ["bad_time"]


def test_a_header_that_contradicts_the_named_columns_is_said(saved, caplog):
    assert rows(read(saved("Src,dst", "a,b"), columns="src,dst")) == [("a", "b")]
    assert caplog.messages == []
    assert rows(read(saved("dst,src", "a,b"), columns="src,dst")) == [("a", "b")]
    assert "line 1: the header has 'src' as column 2" in caplog.text


@pytest.mark.parametrize("is_table", [True, False])
def test_placeholders_bracketed_lists_and_dates_of_deletion(saved, caplog, is_table):
    names = ["v4", "v6", "dst", "deleted"]
    cells = [["-", "::1", "['b', 'c']", ""], ["1.1.1.1", "::1", "{d}", "true"]]
    lines = [dict(zip(names, row, strict=True)) for row in cells]
    path = saved(*map("\t".join, [names, *cells]) if is_table else lines)
    mapping = {"source": ["v4", "v6"], "split": ","}
    chunks = read(path, **mapping, remove_when={"deleted": "?*"})
    expected = [("::1", "b", False), ("::1", "c", False), ("1.1.1.1", "d", True)]
    assert (rows(chunks, "source", "target", "remove"), caplog.messages) == (expected, [])
    read(path, **mapping, remove_when={"deleted": "yes"})
    assert "'deleted' holds 'true', which input.remove_when" in caplog.text


def test_zeek_declares_its_sets_and_what_stands_for_no_value(saved):
    path = saved(
        "#set_separator\t|",
        "#empty_field\tEMPTY",
        "#fields\tsrc\tdst",
        "#types\tstring\tvector[addr]",
        "a|b\tc|d",
        "EMPTY\tc",
        "a\t-",
    )
    chunks = read(path)
    assert rows(chunks) == [("a|b", "c"), ("a|b", "d")]
    assert [bad.line for bad in rejected(chunks)] == [6, 7]


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_the_w3c_log_format(saved, mark):
    lines = ["#Version: 1.0", "#Fields: date time c-ip s-ip", "2025-03-04 10:00:00 a b"]
    lines += ["#Remark: a b c", lines[1], "2025-03-04 10:00:01 - b"]
    lines = [re.sub("(?<!:) ", mark, line) for line in lines]
    chunks = read(saved(*lines), source="c-ip", target="s-ip")
    assert rows(chunks, "source", "target", "time") == [("a", "b", 1741082400_000000)]
    assert [(bad.line, bad.code) for bad in rejected(chunks)] == [(6, "missing_field")]


def test_a_log_whose_fields_change_is_refused(saved):
    with pytest.raises(GraphtideError, match="line 3: the fields change here"):
        read(saved("#Fields: src dst", "a b", "#Fields: dst src", "b a"))


def test_matrix_market_says_whether_there_are_weights(saved):
    path = saved("%%MatrixMarket matrix coordinate integer general", "% note", "9 9 1", "1 2 7")
    assert rows(read(path), "source", "target", "weight") == [("1", "2", 7)]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1", "undirected"),
        ("Source,Target,Type\na,b,Undirected", "undirected"),
        ("Source;Target;Type\na;b;Directed", "directed"),
        ("% asym unweighted\n1 2", "directed"),
        ("# Undirected graph: friends\n1 2", "undirected"),
        ("graph [\n directed 1\n node [ id 1 ] edge [ source 1 target 1 ] ]", "directed"),
        (
            '<graphml><graph edgedefault="undirected"><edge source="a" target="b"/>'
            "</graph></graphml>",
            "undirected",
        ),
        ('{"directed": true, "nodes": [{}], "links": [{"source": 1, "target": 2}]}', "directed"),
    ],
)
def test_a_file_that_declares_another_kind_of_graph_is_noticed(saved, caplog, content, kind):
    for given in (kind, "bipartite"):
        assert caplog.messages == []
        list(read_edges(saved(content), InputSettings(), LimitSettings(), now=NOW, kind=given))
    assert f"is {kind}, but it is read as bipartite; pass --kind {kind}" in caplog.text


@pytest.mark.parametrize(
    "lines",
    [
        [f"Mar 17 2026 12:00:0{n} gw Denied from 10.0.0.{n} to 10.0.1.1" for n in range(9)],
        [f"mail from {name} to bo was sent" for name in ("ann", "cy", "dee")],
        ["12:00:00 moved from a to b", "12:00:01 job c is now done", "12:00:02 job d is now done"],
        [f"denied,from,10.0.0.{n},to,10.0.1.1" for n in range(9)],
    ],
)
def test_prose_is_no_header(saved, lines):
    with pytest.raises(GraphtideError, match="no header"):
        read(saved(*lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["source,target"],
        ["source,target", ",", "# nothing"],
        ["[]"],
        [{"op": "flush"}],
        [{"nodes": [{"id": 1}], "links": []}],
        ['<graphml><graph edgedefault="directed"/></graphml>'],
    ],
)
def test_a_file_that_gives_no_edge_is_refused(saved, lines):
    with pytest.raises(GraphtideError, match="no edge"):
        read(saved(*lines))


@pytest.mark.parametrize("is_int96", [True, False])
def test_sparks_timestamps_are_in_utc_and_others_with_no_zone_are_local(tmp_path, is_int96):
    table = pa.table({"src": ["a"], "dst": ["b"], "ts": [datetime(1970, 1, 2, 12)]})
    pq.write_table(table, tmp_path / "edges", use_deprecated_int96_timestamps=is_int96)
    [(time,)] = rows(read(tmp_path / "edges", timezone="Europe/Berlin"), "time")
    assert time / 3.6e9 == 24 + (12 if is_int96 else 11)


@pytest.mark.parametrize(
    "minutes",
    [
        [*range(0, 240, 5)],
        [*range(235, -5, -5)],
        [*range(0, 240, 40)],
        [minute + (-4, 3)[minute % 2] for minute in range(5, 240)],
    ],
    ids=["forward", "backward", "sparse", "jumbled"],
)
def test_the_order_of_rows_tells_the_two_passes_of_an_hour_apart(saved, monkeypatch, minutes):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 200)
    start = datetime.fromisoformat("2025-10-25T23:00Z").timestamp()
    local = (datetime.fromtimestamp(start + 60 * m, ZoneInfo("Europe/Berlin")) for m in minutes)
    path = saved("src,dst,ts", *(f"a,b,{moment:%F %T}" for moment in local))
    times = rows(read(path, timezone="Europe/Berlin"), "time")
    assert [(time / 1e6 - start) / 60 for (time,) in times] == sorted(minutes)


def test_a_web_servers_line_keeps_its_time_and_its_escaped_quotes_whole(saved):
    lines = [
        r'a - [01/Jan/1970:00:00:03 -0700]  "GET /\"x y\" HTTP/1.1" "app [at 1:23 today]"',
        r'b - [01/Jan/1970:00:00:04 -0700] "GET /\\" "-"',
    ]
    columns = "source,-,time,target,-"
    expected = [("a", 'GET /"x y" HTTP/1.1', 25_203_000_000), ("b", "GET /\\\\", 25_204_000_000)]
    parts = "source", "target", "time"
    assert rows(read(saved(*lines), columns=columns), *parts) == expected
    assert rows(decode(*map(str.encode, lines), columns=columns), *parts) == expected


FOREIGN = {
    "Pajek": '% note\n*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2',
    "GEXF": '<?xml version="1.0"?>\n<gexf xmlns="x"><graph/></gexf>',
    "DOT": "digraph calls {\na -> b\n}",
    "UCINET": "DL n=2\nformat = edgelist1\ndata:\n1 2",
    "GDF": "nodedef>name VARCHAR\na\nedgedef>node1,node2\na,a",
    "DIMACS": "c note\np edge 2 1\ne 1 2",
    "TGF": "1 ann\n2 bo\n#\n1 2",
    "LEDA": "LEDA.GRAPH\nstring\nint\n-1",
    "only the coordinate form": "%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_refused_by_name(saved, name):
    with pytest.raises(GraphtideError, match=name):
        read(saved(FOREIGN[name]))


def test_the_offered_conversion_of_pajek_works(saved, tmp_path):
    with pytest.raises(GraphtideError) as refusal:
        read(saved(FOREIGN["Pajek"].partition("\n")[2]))
    [program] = re.findall(r'python -c "(.*)"', str(refusal.value))
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert rows(read(tmp_path / "OUT.graphml")) == [("a", "b")]


@pytest.mark.parametrize(
    ("line", "offer"),
    [
        ("3 eth0 10.0.0.1 10.0.0.2 443 1700000000", "-,-,source,target,-,time"),
        ("7 10.0.0.1 10.0.0.2", "-,source,target"),
        ("10.0.0.1 5001 10.0.0.2 443", "source,-,target,-"),
        ("7 ann bo", None),
        ("3 eth0 ann bo 443 1700000000", None),
    ],
)
def test_columns_are_offered_only_where_the_ends_are_plain(saved, line, offer):
    with pytest.raises(GraphtideError, match="no header") as refusal:
        read(saved(line, line))
    assert re.findall(r"--columns ([-a-z,]+)", str(refusal.value)) == [offer] * bool(offer)
