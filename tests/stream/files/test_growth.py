"""Small files that unpack to much. The sizes that any file may reach are cut down, for speed."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import weakref
import zipfile
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import (
    encoding,
    formats,
    growth,
    objects,
    parquet_batches,
    read_edges,
    read_table,
    table,
)
from graphtide.stream.files.source import Source
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import NOW, read, rejected, rows

FREE = 100_000
TOO_MUCH = "unpack to more than .* exceeds the limit"


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    for module in formats, objects, parquet_batches:
        monkeypatch.setattr(module, "STREAMED", replace(growth.STREAMED, free_bytes=FREE))
    monkeypatch.setattr(formats, "HELD", replace(growth.HELD, free_bytes=FREE))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "edges"


def zipped(method, content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        archive.writestr("edges", content)
    return packed.getvalue()


zstd = partial(pa.compress, codec="zstd", asbytes=True)
ZIPS = [partial(zipped, m) for m in (zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)]
PACKS = [gzip.compress, bz2.compress, partial(lzma.compress, preset=1), zstd, *ZIPS]
STARTS = [b"src,dst\na,b\n", b'{"src": "a", "dst": "b"}\n', b"[{", b"graph [", b"<graphml>"]


@pytest.mark.parametrize(
    ("pack", "start"), [*((pack, b"[{") for pack in PACKS), *((zstd, start) for start in STARTS)]
)
def test_a_file_that_unpacks_too_far_is_refused_before_any_row(path, pack, start):
    path.write_bytes(pack(start + b" " * 1_000_000))
    with pytest.raises(GraphtideError, match=f"edges: .*{TOO_MUCH}.*unpack it first"):
        next(read_edges(path, InputSettings(), LimitSettings(), now=NOW))


@pytest.mark.parametrize("pack", PACKS)
def test_a_large_file_that_packs_as_usual_is_read(path, pack):
    edges = [(f"pc-{number}", f"server-{number % 7}") for number in range(10_000)]
    path.write_bytes(pack("\n".join(map(",".join, [("src", "dst"), *edges])).encode()))
    assert rows(read(path)) == edges


@pytest.mark.parametrize("pack", ZIPS)
def test_parquet_is_read_from_any_zip(path, pack):
    pq.write_table(pa.table({"src": ["a"], "dst": ["b"]}), path)
    path.write_bytes(pack(path.read_bytes()))
    assert rows(read(path)) == [("a", "b")]


@pytest.mark.parametrize(("name", "parser"), [("gml", "gml_edges"), ("json", "json_objects")])
def test_a_file_that_fills_the_memory_is_named_once_that_is_free(path, monkeypatch, name, parser):
    parsed = []

    def exhaust(text, source, each=None):
        def cycle():
            return cycle

        parsed.append(weakref.ref(cycle))
        raise MemoryError

    monkeypatch.setattr(formats, parser, exhaust)
    path.write_text("graph [ ]")
    with pytest.raises(GraphtideError, match=f"{path.name}: there is not enough memory") as raised:
        read(path, format=name)
    assert (parsed[0](), raised.value.__context__) == (None, None)


def test_what_is_held_in_memory_has_the_lower_limit_and_a_plain_file_none(path):
    line = b'{"src": "a", "dst": "b"}'.ljust(99)
    path.write_bytes(gzip.compress(b"\n".join([line] * 3_000)))
    assert len(rows(read(path))) == 3_000
    with pytest.raises(GraphtideError, match="limit for JSON"):
        read(path, format="json")
    path.write_bytes(gzip.decompress(path.read_bytes()))
    assert len(rows(read(path, format="json"))) == 3_000


@pytest.mark.parametrize("ending", [b"\n", b"\r"])
def test_short_lines_count_for_more_than_their_bytes(path, ending):
    path.write_bytes(zstd(b"src,dst" + ending * (FREE // 2)))
    with pytest.raises(GraphtideError, match=TOO_MUCH):
        read(path)


def test_one_read_of_a_bzip2_member_does_not_unpack_all_of_it(path):
    path.write_bytes(zipped(zipfile.ZIP_BZIP2, bytes(20_000_000)))
    tracemalloc.start()
    try:
        with Source("edges", path).open() as file:
            assert file.read(10) == bytes(10)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_a_block_holds_a_bounded_number_of_lines(path, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_LINES", 4)
    path.write_text("src,dst\n" + "a,b\n" * 3 + "x\n" * 8)
    chunks = read(path)
    assert [bad.line for bad in rejected(chunks)] == [*range(5, 13)]
    assert max(len(chunk.rejected) for chunk in chunks) == 4


def test_a_table_does_not_gather_rejections_without_end(path, monkeypatch):
    monkeypatch.setattr(table, "_SPARE_REJECTIONS", 5)
    path.write_text("time,who\n1,a\n" + "never,b\n" * 7)
    with pytest.raises(GraphtideError, match="line 3: most rows are rejected"):
        read_table(path, InputSettings(), LimitSettings(), ["who"])


LONG = "x" * 50_000
REPEATING = {
    "gml": f'graph [ node [ id 1 label "{LONG}" ] {"edge [ source 1 target 1 ] " * 1_000}]',
    "graphml": f'<graphml><key id="k"><default>{LONG}</default></key>'
    + '<edge source="a" target="b"/>' * 1_000
    + "</graphml>",
}


@pytest.mark.parametrize("name", REPEATING)
def test_a_value_that_is_written_once_counts_for_each_edge(path, name):
    path.write_bytes(gzip.compress(REPEATING[name].encode()))
    with pytest.raises(GraphtideError, match=f"{TOO_MUCH}.*a label or a default"):
        read(path)


def test_graphml_may_name_a_doctype_but_declare_nothing(path):
    graph = '<graphml><edge source="a" target="b"/></graphml>'
    path.write_text(f'<!DOCTYPE graphml SYSTEM "graphml.dtd">{graph}')
    assert rows(read(path)) == [("a", "b")]
    path.write_text(f'<!DOCTYPE graphml [<!ENTITY a "b">]>{graph}')
    with pytest.raises(GraphtideError, match="DOCTYPE has declarations"):
        read(path)


@pytest.mark.parametrize("store_schema", [True, False])
@pytest.mark.parametrize(("length", "count"), [(1, 500_000), (2_000_000, 1), (50_000, 1_000)])
def test_parquet_that_unpacks_too_far_is_refused(path, length, count, store_schema):
    ids = pa.DictionaryArray.from_arrays(pa.repeat(0, count), ["x" * length])
    edges = pa.table({"src": ids, "dst": ids})
    pq.write_table(edges, path, compression="zstd", store_schema=store_schema)
    with pytest.raises(GraphtideError, match=f"{TOO_MUCH}.*convert it to CSV"):
        read(path)


def test_parquet_that_is_read_in_small_steps_keeps_every_row(path):
    ids = [f"node-{number}" for number in range(5_000)]
    pq.write_table(pa.table({"src": ids, "dst": ids[::-1]}), path, compression="zstd")
    assert rows(read(path), "source", "offset") == list(zip(ids, range(1, 5_001), strict=True))
