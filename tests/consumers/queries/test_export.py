import csv
import io
from importlib import import_module

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphtide.consumers import queries
from graphtide.consumers.queries.memory import allowing
from graphtide.consumers.queries.table_files import encoded
from graphtide.models.explanations import nearest
from graphtide.stream.escaping import for_csv
from tests.support.reference import KINDS, dense_scores

ENDS = np.random.default_rng(0).integers([60, 20], size=(120, 2))
PAIRS = [(f"n{source}", f"n{target}") for source, target in ENDS] + [("n1", "n1")]


@pytest.fixture(autouse=True)
def _several_batches(monkeypatch):
    monkeypatch.setattr(import_module("graphtide.consumers.queries.export"), "_ROWS", 25)


@pytest.fixture
def load(tmp_path):
    def graph_of(rows, kind="bipartite", header=("source", "target")):
        with (tmp_path / "e.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        return queries.load(tmp_path / "e.csv", settings={"graph.kind": kind})

    return graph_of


def rows_of(graph, what, **parameters):
    table = queries.export(graph, what, **parameters).read_all()
    return [tuple(row.values()) for row in table.to_pylist()]


@pytest.mark.parametrize("kind", KINDS)
def test_every_node_has_its_centrality_and_the_rank_that_a_query_gives(load, kind):
    graph = load(PAIRS, kind)
    view, rows = graph.view, rows_of(graph, "nodes")
    truth = dense_scores(view.adjacency.toarray(), 0.95)[0]
    assert {(node, side): score for node, side, score, _ in rows} == pytest.approx(
        dict(zip(map(view.node, range(len(view))), truth, strict=True)), abs=1e-12
    )
    assert len(rows) == len(view)
    for node, side, _, rank in rows:
        assert queries.centrality(graph, node=node, side=side).nodes[0].rank == rank


@pytest.mark.parametrize("kind", KINDS)
def test_every_edge_comes_once_in_order_of_id(load, kind):
    pairs = [tuple(sorted(pair)) for pair in PAIRS] if kind == "undirected" else PAIRS
    expected = sorted((*pair, pairs.count(pair)) for pair in set(pairs))
    assert rows_of(load(PAIRS, kind), "edges") == expected


@pytest.mark.parametrize("kind", KINDS)
def test_nearest_nodes_are_those_of_the_query(load, kind):
    graph = load(PAIRS, kind)
    expected = {
        (node, side, near.node, near.side, near.rank): near.score
        for node, side in map(graph.view.node, range(len(graph.view)))
        for near in queries.proximity(graph, source=f"{side}:{node}" if side else node, k=4).nodes
    }
    rows = rows_of(graph, "nearest", k=4)
    assert {(*ends, rank): score for *ends, score, rank in rows} == pytest.approx(expected)
    assert len(rows) == len(expected)


def test_sides_can_be_chosen(load):
    graph = load(PAIRS)
    assert rows_of(graph, "nearest", side="source", top_side="target") == [
        row for row in rows_of(graph, "nearest") if (row[1], row[3]) == ("source", "target")
    ]
    assert {row[1] for row in rows_of(graph, "nodes", side="target")} == {"target"}


def test_a_core_that_is_too_large_is_done_without(load, monkeypatch):
    graph = load(PAIRS)
    expected = [row[:4] for row in rows_of(graph, "nearest")]
    monkeypatch.setattr(nearest, "inverse_memory", lambda size: 1 << 20)
    monkeypatch.delattr(nearest, "inner_inverse")
    with allowing(1 << 20):
        assert [row[:4] for row in rows_of(graph, "nearest")] == expected


@pytest.mark.parametrize("what", ["nodes", "edges", "nearest"])
def test_an_emptied_graph_has_columns_and_no_rows(load, what):
    rows = [("a", "b", 0, "add"), ("a", "b", 60, "remove")]
    graph = load(rows, header=("source", "target", "time", "op"))
    table = pq.read_table(io.BytesIO(b"".join(encoded(queries.export(graph, what), "parquet"))))
    assert (len(table), table.schema.metadata[b"time"]) == (0, b"1970-01-01T00:02:00+00:00")
    header = b"".join(encoded(queries.export(graph, what), "csv")).decode()
    assert list(csv.reader([header])) == [table.column_names]


@pytest.mark.parametrize(
    ("what", "parameters", "cause"),
    [
        ("node", {}, "nodes, edges or nearest, not 'node'"),
        ("nodes", {"k": 3}, "k is for nearest"),
        ("edges", {"top_side": "source"}, "top_side is for nearest"),
        ("edges", {"side": "source"}, "side is for nodes and nearest"),
        ("nearest", {"k": 0}, "k: Input should be greater"),
    ],
)
def test_a_bad_parameter_is_refused_before_any_row_is_read(load, what, parameters, cause):
    with pytest.raises(queries.BadQueryError, match=cause):
        queries.export(load(PAIRS), what, **parameters)


def test_ids_stay_text_in_csv_and_unchanged_in_parquet(load):
    ids = sorted(["007", "=cmd()", "@a", "-7", 'a,"b"', "line\nbreak", "Zoë", "a\x1b[2J", "1e5"])
    graph = load([(name, "x") for name in ids])
    text = b"".join(encoded(queries.export(graph, "edges"), "csv")).decode()
    assert [row["source"] for row in csv.DictReader(io.StringIO(text))] == [*map(for_csv, ids)]
    assert '"007","x",1\n' in text
    whole = b"".join(encoded(queries.export(graph, "edges"), "parquet"))
    assert pq.read_table(io.BytesIO(whole))["source"].to_pylist() == ids


def test_a_table_that_fails_gets_no_footer():
    batch, chunks = pa.record_batch({"a": [1]}), []

    def batches():
        yield batch
        raise MemoryError

    with pytest.raises(MemoryError):
        chunks += encoded(pa.RecordBatchReader.from_batches(batch.schema, batches()), "parquet")
    with pytest.raises(pa.ArrowInvalid):
        pq.read_table(io.BytesIO(b"".join(chunks)))
