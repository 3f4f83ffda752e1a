import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import encoding
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import read, rejected, rows

CLEAN = (
    "time,source,target,weight\n"
    "2025-03-04 10:00:00,Zoë,007,1.5\n"
    "2025-03-25 10:00:00,#tag,Café,1200\n"
)
EDGES = [("Zoë", "007", 1741082400_000000, 1.5), ("#tag", "Café", 1742896800_000000, 1200)]
PARTS = ("source", "target", "time", "weight")
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "edges"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


AS_SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Messages from Zoë to all,,,\nFrom,2024,To,2025\n\n" + CLEAN,
    "title of labels": "Source:,SAP,Target:,DWH\n\n" + CLEAN,
    "title of words": "Source,SAP,Target,DWH\n" + CLEAN,
    "years as columns": HEADER[:-1] + ",2024,2025\n" + (FIRST + SECOND).replace("\n", ",1,2\n"),
    "line breaks in cells": (
        f'{HEADER[:-1]},"note\n(free)"\n{FIRST[:-1]},"x\n\ny"\n'
        f'{SECOND[:-1]},"# no\nsource,target"\n'
    ),
    "empty rows": f"\n{HEADER},,,\n{FIRST}  \n\n{SECOND}\n",
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing delimiters": f"{HEADER}{FIRST[:-1]},\n{SECOND[:-1]},,\n",
    "out of order": HEADER + SECOND + FIRST,
    "joined files": f"{HEADER}{FIRST}\ufeff{HEADER}{SECOND}",
    "comments": f'# "a remark\n#{HEADER}{FIRST}% another\n{SECOND}',
    "other names": CLEAN.replace("time,source,target", "Timestamp,From,To"),
    "day first": CLEAN.replace("2025-03-04", "04/03/2025").replace("2025-03-25", "25/03/2025"),
    "month first": CLEAN.replace("2025-03-04", "3/4/2025").replace("2025-03-25", "3/25/2025"),
    "date and clock apart": "date," + CLEAN.replace(" ", ","),
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_file_as_people_save_it_equals_the_clean_one(saved, content):
    chunks = read(saved(content))
    assert rows(chunks, *PARTS) == EDGES
    assert not rejected(chunks)


@pytest.mark.parametrize(
    ("content", "given", "edge"),
    [
        ("# Graph from A to B\n# FromNodeId\tToNodeId\n1\t2\n", {}, ("1", "2", 0, 1)),
        ("% asym positive\n% 1 2 2\n1  2\t3 4\n", {}, ("1", "2", 4_000_000, 3)),
        ("%%MatrixMarket matrix\n9 9 1\n1 2\n", {}, ("1", "2", 0, 1)),
        ("#two words\n1 2\n", {}, ("1", "2", 0, 1)),
        ("a b 1700000000\n", {}, ("a", "b", 1700000000_000000, 1)),
        ("6,2,4,1700000000.5\n", {}, ("6", "2", 1700000000_500000, 4)),
        ("5,x,a,b,y\n", {"columns": "time,-,source,target"}, ("a", "b", 5_000_000, 1)),
        ("1,2,3\n", {"source": "2", "target": "1", "weight": "3"}, ("2", "1", 0, 3)),
        ("source,target,label\na,b,0\n", {"weight": "weight"}, ("a", "b", 0, 1)),
        ("source,target,weight\na,b\n", {}, ("a", "b", 0, 1)),
        ('src dst\n"New York" b\n', {}, ("New York", "b", 0, 1)),
        ('src   dst\n "New  York" \t b\n', {}, ("New  York", "b", 0, 1)),
        ('src, dst\n5" disk, "b, ""c"""\n', {}, ('5" disk', 'b, "c"', 0, 1)),
        ('src¦dst\n"a¦b"¦c\n', {"delimiter": "¦"}, ("a¦b", "c", 0, 1)),
        ("from,to,2024,2025\na,b,1,2\n", {}, ("a", "b", 0, 1)),
        ("From:,To:,Subject:\na,b,c\n", {}, ("a", "b", 0, 1)),
        ("src;dst;weight;n\na;b;2,5;1.000\n", {"weight_factor": "n"}, ("a", "b", 0, 2_500)),
        (
            'a - "" [01/Jan/1970:00:00:03 +0000] "GET /"\n',
            {"columns": "source,-,-,time,target"},
            ("a", "GET /", 3_000_000, 1),
        ),
        ("src,dst\nNULL,NA\n", {"unless": {}}, ("NULL", "NA", 0, 1)),
        (
            "#separator \\x09\n#fields\tts\tid.orig_h\tid.resp_h\tbytes\n#types\tt\ta\ta\tc\n"
            '9.5\t"a\t::1\t-\n#close\t2025\n',
            {"weight": "bytes"},
            ('"a', "::1", 9_500_000, 1),
        ),
    ],
)
def test_dialects(saved, content, given, edge):
    chunks = read(saved(content), **given)
    assert rows(chunks, *PARTS) == [edge]
    assert not rejected(chunks)


def test_graph_and_op_columns(saved):
    path = saved("source,target,graph,op\na,b,g,remove\na,b,,\n")
    found = rows(read(path, default_graph="main"), "graph", "remove")
    assert found == [("g", True), ("main", False)]


UNCLEAR = {
    "date": (
        "src,dst,ts\na,b,03/04/2025\n",
        "line 2.*'03/04/2025'.*--date-order dmy",
        {"date_order": "dmy"},
    ),
    "dates in conflict": (
        "src,dst,ts\na,b,13/04/2025\na,b,04/13/2025\n",
        "line 2.*--date-order",
        {"date_order": "dmy"},
    ),
    "header": (
        "user,item\na,b\n",
        "line 1.*'user', 'item'.*--source-field",
        {"source": "user", "target": "item"},
    ),
    "time column": (
        "src,dst,when\na,b,2025-03-04\n",
        "line 1.*'2025-03-04'.*--time-field 'when'",
        {"time": "when"},
    ),
    "third column": (
        "1 2 3\n",
        "line 1.*'1 2 3'.*--columns source,target,weight",
        {"columns": "source,target,time"},
    ),
    "time first": (
        "1700000000,a,b\n",
        "--columns time,source,target",
        {"columns": "time,source,target"},
    ),
    "clock": (
        "a b 2025-03-04 10:00\n",
        "--columns source,target,date,time",
        {"columns": "source,target,date,time"},
    ),
    "twins": ("src,dst,dst\na,b,c\n", "line 1.*'dst'.*--columns", {"columns": "source,target"}),
    "compact date": (
        "src,dst,ts\na,b,20250304\n",
        "line 2.*'20250304'.*--time-format %Y%m%d ",
        {"time_format": "%Y%m%d"},
    ),
    "year": ("src,dst,ts\na,b,2005\n", "line 2.*'2005'.*--time-format %Y ", {"time_format": "%Y"}),
    "serial date": (
        "src,dst,ts\na,b,45720.5\n",
        "line 2.*--time-format excel",
        {"time_format": "excel"},
    ),
    "comma": ('src,dst,weight\na,b,"1,234"\n', "line 2.*'1,234'.*--decimal", {"decimal": "."}),
    "point": ("src;dst;weight\na;b;1.234\n", "line 2.*'1.234'.*--decimal", {"decimal": ","}),
    "delimiter": ("1:2\n", "line 1.*'1:2'.*--delimiter", {"delimiter": ":"}),
    "code page": (
        "src,dst\nИван,Ольга\n".encode("cp1251"),
        "line 2.*--encoding",
        {"encoding": "cp1251"},
    ),
}


@pytest.mark.parametrize(("content", "message", "answer"), UNCLEAR.values(), ids=UNCLEAR)
def test_an_ambiguity_names_the_flag_that_settles_it(saved, content, message, answer):
    with pytest.raises(GraphtideError, match=message):
        read(saved(content))
    assert len(rows(read(saved(content), **answer))) == 1


def test_a_stated_column_is_not_missed_in_silence(saved, caplog):
    read(saved("src,dst,weight\na,b,2\n"), weight="bites")
    assert "no column 'bites', so 'weight' is read" in caplog.text
    with pytest.raises(GraphtideError, match=r"no column 'bites'.*'bytes'"):
        read(saved("src,dst,bytes\na,b,2\n"), weight="bites")


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN.encode("cp1252"), "line 2: not UTF-8, so read as Windows-1252"),
        ("src,dst\nCafé Müller,b\n".encode() + b"Jos\xe9,b\n", "line 3: not UTF-8, so read as"),
        ("6,2,4,1700000000\n", "--columns source,target,weight,time"),
        ("src,dst,weight\na,b,\n", "line 2: an empty weight counts as 1"),
        ('src,dst,n\na,b,"x\nc,d,y\ne,f,5"\n', "line 2: quotes make one row of lines 2 to 4"),
        ("src,dst\n7.0,b\n", "line 2: an id is written like 7.0"),
        ("src,dst\na,b\n# c,d\n", "line 3: a row that starts like a comment"),
        ("x,y\nsrc,dst\na,b\n", "line 1: 'x,y' is above the header"),
    ],
)
def test_what_was_assumed_is_said_once(saved, caplog, content, notice):
    read(saved(content))
    assert [notice in message for message in caplog.messages] == [True]


def test_bad_rows_are_rejected_with_their_lines(saved):
    lines = [
        (b"Report", None),
        (b"source,target,time,weight", None),
        ("é,é,07/25/1998,1".encode(), None),
        (b"", None),
        (b"a,b,07/32/1998,1", "bad_time"),
        (b'"two', None),
        (b'lines",b,07/01/1998,1', None),
        (b"a,b,07/01/1998,-2", "bad_weight"),
        (b'"open,b,07/01/1998,1', "bad_shape"),
        (b"a,b,07/01/1998,1", None),
        (b'"again,b,07/01/1998,1', "bad_shape"),
        (b"a,b", "bad_shape"),
        (b"a,b,07/01/1998,1,extra", "bad_shape"),
        (b"a,b,,1", "missing_field"),
        (b"\xff,b,07/01/1998,1", "not_utf8"),
        (b"a" * 200 + b",b,07/01/1998,1", "limit_record_bytes"),
    ]
    path = saved(b"\r\n".join(line for line, _ in lines))
    chunks = read(path, LimitSettings(record_bytes=100), encoding="utf-8")
    assert rows(chunks, "source", "offset") == [("two\nlines", 6), ("a", 10), ("é", 3)]
    expected = [(number, code) for number, (_, code) in enumerate(lines, start=1) if code]
    assert [(bad.line, bad.code) for bad in rejected(chunks)] == expected
    assert (rejected(chunks)[0].file, rejected(chunks)[0].original) == (
        str(path),
        "a,b,07/32/1998,1",
    )


def test_evidence_late_in_a_file_settles_its_first_rows(saved, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 64)
    text = "src,dst,ts\n" + "a,b,02/01/1970\n" * 20 + "Zoë,b,13/01/1970\n"
    found = rows(read(saved(text.encode("cp1252"))), "source", "time")
    assert found == [("a", 86_400_000_000)] * 20 + [("Zoë", 12 * 86_400_000_000)]


def test_one_damaged_line_does_not_change_how_the_others_are_read(saved):
    chunks = read(saved(b"src,dst\n" + "Zoë,b\n".encode() * 30 + b"Zo\xc3"))
    assert rows(chunks) == [("Zoë", "b")] * 30
    assert [(bad.line, bad.code) for bad in rejected(chunks)] == [(32, "not_utf8")]


@pytest.mark.parametrize("row", ["Café Müller,b,x\n", '{"src": "Café Müller", "dst": "b"}\n'])
@pytest.mark.parametrize("damage", [b"\0,b,x", b"\0" * 4_096])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_nul_costs_only_its_line(saved, row, damage, place):
    lines = [row.encode()] * 2
    lines.insert(place, damage + b"\n")
    chunks = read(saved(b"src,dst,note\n" * (row[0] != "{") + b"".join(lines)))
    assert (rows(chunks), len(rejected(chunks))) == ([("Café Müller", "b")] * 2, 1)


def test_an_early_bad_byte_is_named_and_with_the_flag_costs_only_its_line(saved):
    path = saved("src,dst\nCafé Müller,b\n".encode() + b"\x81\0a\0,b\n" + "Café Müller,b".encode())
    with pytest.raises(GraphtideError, match=r"line 3: .*--encoding utf-8"):
        read(path)
    chunks = read(path, encoding="utf-8")
    assert rows(chunks) == [("Café Müller", "b")] * 2
    assert [(bad.line, bad.code) for bad in rejected(chunks)] == [(3, "not_utf8")]


@pytest.mark.parametrize("name", ["al", "ali", "Café Müller"])
def test_a_nul_in_a_cell_that_is_not_read_costs_nothing(saved, name):
    assert rows(read(saved(f"src,dst,note\n{name},b,x\0\n"))) == [(name, "b")]


def test_an_unknown_encoding_is_refused_at_a_line_that_is_not_utf8(saved):
    path = saved("src,dst\nZoë,b\n".encode() + "Иван,Ольга\n".encode("cp1251") * 2)
    with pytest.raises(GraphtideError, match=r"line 3: .*--encoding utf-8"):
        read(path)


def test_a_factor_with_two_readings_is_refused_like_a_weight(saved):
    with pytest.raises(GraphtideError, match=r"line 2.*'1\.000'.*--decimal"):
        read(saved("src;dst;weight;rate\na;b;2;1.000\na;c;3;512\n"), weight_factor="rate")


@pytest.mark.parametrize("named", [{"columns": "src,dst"}, {"source": "1", "target": "2"}])
@pytest.mark.parametrize("header", ["src,dst\n", "Payer,Payee\n"])
def test_extra_cells_matter_only_under_a_header(saved, named, header):
    text = 'a,b\nb,a\n"c,""d",e,"f,g"\n'
    assert rows(read(saved(text), **named)) == [("a", "b"), ("b", "a"), ('c,"d', "e")]
    [bad] = rejected(read(saved(header + text), **named))
    assert (bad.line, bad.code) == (4, "bad_shape")


def test_a_line_longer_than_a_block_is_one_rejection(saved, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 64)
    chunks = read(saved(f"src,dst\na,b\n{'é' * 500}\nc,d\n"), LimitSettings(record_bytes=100))
    assert rows(chunks, "offset") == [(2,), (4,)]
    assert [(bad.line, bad.code) for bad in rejected(chunks)] == [(3, "limit_record_bytes")]


ids = st.text('ab,;\t" \né', max_size=5).map(lambda text: f"x{text}y")


@settings(max_examples=60)
@given(
    st.lists(st.tuples(ids, ids), min_size=1, max_size=12),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(30, 90),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, pairs, mark, quoting, block):
    text = io.StringIO()
    csv.writer(text, delimiter=mark, quoting=quoting).writerows([("source", "target"), *pairs])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(encoding, "BLOCK_BYTES", block)
        assert rows(read(path)) == pairs


pieces = [b"src", b"dst", b"ts", b"1", b"a", b"1/2/03", b"1,5", b"\xff", b"\0", b"# ", b"#", b"{"]
pieces += [b"\n", b"\n", b"\r", b",", b";", b" ", b'"', b"[", b"graph [", b"#fields\t", b"sep="]


@settings(max_examples=300)
@given(st.sampled_from([b"", b"src,dst,ts\n"]), st.lists(st.sampled_from(pieces), max_size=14))
def test_any_content_gives_edges_or_one_line(tmp_path_factory, header, content):
    path = tmp_path_factory.getbasetemp() / "anything"
    path.write_bytes(header + b"".join(content))
    try:
        messages = [bad.reason for bad in rejected(read(path))]
    except GraphtideError as error:
        messages = [str(error)]
    assert all(message.isprintable() for message in messages)
