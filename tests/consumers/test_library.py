"""`import graphtide`, as a data team uses it."""

import re
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from uuid import UUID

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import graphtide
from benchmarks.real_graphs import DATA
from graphtide.consumers import queries
from tests.support.command import graphtide as command
from tests.support.scores import assert_same_rows

START = datetime(2025, 3, 1)
EDGES = {
    "source": [f"pc-{n % 7}" for n in range(90)],
    "target": [str(n % 4) for n in range(90)],
    "time": [START + timedelta(seconds=n * 37 % 90 * 10) for n in range(90)],
    "amount": [n % 5 + 0.5 for n in range(90)],
    "txn": list(range(90)),
}
SETTINGS = {"input": {"weight": "amount", "keep": ["txn"]}}


def assert_same(found, expected):
    assert found.schema == expected.schema
    assert_same_rows(found.to_pylist(), expected.to_pylist())


@pytest.fixture(scope="module")
def scores():
    return graphtide.score(pa.table(EDGES), settings=SETTINGS)


def test_the_rows_keep_their_order(scores):
    assert scores["txn"].to_pylist() == list(map(str, range(90)))
    assert scores["weight"].to_pylist() == EDGES["amount"]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(EDGES),
        pd.DataFrame(EDGES, index=range(500, 410, -1)).astype(
            {"source": "category", "target": int}
        ),
        pd.DataFrame(EDGES).set_index("time"),
        pd.DataFrame(EDGES).set_index("txn"),
        pd.DataFrame(EDGES).set_index(["txn", "source"], drop=False),
        pd.DataFrame(EDGES).assign(note=[[1], "a", {}] * 30, target=[0, "1", 2, "3"] * 22 + [0, 1]),
        pd.DataFrame(EDGES).assign(time=lambda frame: frame.time.dt.to_period("s")),
        pd.DataFrame(EDGES).assign(time=lambda frame: frame.time - datetime(1970, 1, 1)),
        pd.DataFrame(EDGES).assign(date=START.date(), time=lambda frame: frame.time.dt.time),
        pd.DataFrame(EDGES).assign(date=START, time=lambda frame: frame.time.dt.strftime("%X")),
        pl.DataFrame(EDGES),
        pl.DataFrame(EDGES).cast({"source": pl.Categorical, "target": pl.UInt8}),
        pl.DataFrame(EDGES).with_columns(pl.col("amount").cast(pl.Float32), tags=[1, 2]),
        pa.table(EDGES).to_reader(7),
    ],
)
def test_any_table_will_do(frame, scores):
    assert graphtide.score(frame, settings=SETTINGS) == scores


def test_a_tracker_gives_the_same_rows_piece_by_piece(scores):
    tracker, edges = graphtide.Tracker(settings=SETTINGS), pa.table(EDGES).sort_by("time")
    updates = [tracker.update(edges[start : start + 8]) for start in range(0, 104, 8)]
    updates.append(tracker.flush())
    found = pa.concat_tables(update.scores for update in updates)
    assert_same(found, scores.sort_by("time"))
    [snapshot] = updates[-1].snapshots
    assert snapshot.centrality[0].node == queries.centrality(tracker.graph).nodes[0].node


@pytest.mark.parametrize("is_real", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_replay_writes_the_same_rows_also_when_it_is_resumed(is_real, tmp_path):
    edges, step, keep = pa.table(EDGES).sort_by("time"), "1m", "txn"
    if is_real:
        if not (file := DATA / "amlsim.csv.gz").exists():
            pytest.skip(f"needs {file}")
        edges, step, keep = pyarrow.csv.read_csv(file), "1d", "label"
    flags = "--scores", "--kind=directed", f"--step={step}", f"--keep={keep}", "--out", tmp_path
    halves = (edges[: len(edges) // 2], "--save-state"), (edges[len(edges) // 2 :], "--resume")
    for half, flag in halves:
        pyarrow.csv.write_csv(half, tmp_path / "edges.csv")
        command("replay", tmp_path / "edges.csv", *flags, flag, tmp_path / "state")
    expected = graphtide.score(edges, kind="directed", step=step, settings={"input.keep": [keep]})
    assert_same(pq.read_table(tmp_path / "scores.parquet"), expected)


def test_no_bad_row_is_dropped_in_silence(caplog):
    edges = pd.DataFrame({"source": ["a", None, "c"], "target": "x", "weight": [1, 1, -2]})
    with pytest.raises(graphtide.RejectedRowsError, match="2 rows, first row 1: ") as raised:
        graphtide.score(edges)
    assert raised.value.rejected.to_arrow()["line"].to_pylist() == [1, 2]
    assert [row.line for row in graphtide.load(edges).rejected] == [1, 2]
    tracker = graphtide.Tracker()
    assert [[row.line for row in tracker.update(edges).rejected] for _ in "12"] == [[1, 2], [4, 5]]
    assert caplog.text.count("Rejected 2 rows") == 3


def test_a_row_beyond_a_limit_is_a_bad_row_too():
    with pytest.raises(graphtide.RejectedRowsError, match=r"limits\.nodes"):
        graphtide.score(pa.table(EDGES), settings={"limits": {"nodes": 5}})


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ({"payer": ["a"], "whom": ["b"]}, {}, r"with the setting input\.(source|target)"),
        (EDGES, {"stepp": "1m"}, "graph.step"),
        (EDGES, {"settings": {"input": {"where": {"txn": -1}}}}, "the filters leave no edge"),
        (EDGES, {"settings": {"input": {"keep": ["source_age"]}}}, "a column of the scores"),
        (pl.LazyFrame(EDGES), {}, r"call its collect\(\) first"),
        (pd.DataFrame(EDGES).rename(columns={"txn": "source"}), {}, "two columns are called"),
        (pa.table(pd.DataFrame(EDGES).assign(time=pd.Period("2025-03"))), {}, "periods of pandas"),
        (EDGES, {"config": {"graph": {}}}, "as `settings=`"),
        (42, {}, "cannot read the int as a table"),
    ],
)
def test_a_mistake_is_named(edges, options, message):
    with pytest.raises(graphtide.GraphtideError, match=message):
        graphtide.score(edges, **options)


def test_uuids_are_ids_and_a_timedelta_is_a_step():
    edges = pd.DataFrame({"source": [UUID(int=1)] * 2, "target": "x", "time": [0, 7_200]})
    scores = graphtide.score(edges, step=timedelta(hours=1)).to_pydict()
    assert (scores["source"][0], scores["source_age"]) == (str(UUID(int=1)), [None, 7_200])


def test_edges_that_all_share_a_step_get_a_warning(caplog):
    graphtide.score(EDGES)
    assert "every edge falls in" not in caplog.text
    graphtide.score(pa.table(EDGES).drop_columns("time"))
    assert "every edge falls in the step that ends at 1970-01-01T00:01:00" in caplog.text


def test_no_rows_give_no_rows(scores):
    assert graphtide.score(pa.table(EDGES)[:0], settings=SETTINGS) == scores[:0]


def test_results_turn_into_tables_and_into_html():
    edges = pa.table({"source": ["<b>", "b", "c"], "target": ["b", "c", "d"]})
    graph = graphtide.load(edges, kind="undirected")
    ranks = queries.centrality(graph)
    assert ranks.to_arrow().to_pylist() == [node.model_dump() for node in ranks.nodes]
    assert pl.DataFrame(ranks)["rank"].to_list() == [1, 2, 3, 4]
    assert "<td>&lt;b&gt;</td>" in ranks._repr_html_()
    piece = queries.centerpiece(graph, node=["<b>", "d"])
    assert piece.to_arrow("edges")["weight"].to_pylist() == [1, 1, 1]
    with pytest.raises(graphtide.GraphtideError, match="no list 'hops', but 'nodes', 'edges'"):
        piece.to_arrow("hops")
    profile = queries.node(graph, node="b")
    assert sorted(profile.to_arrow()["node"].to_pylist()) == ["<b>", "c"]
    others = profile, queries.anomalies(graph), queries.communities(graph), queries.shield(graph)
    assert all(len(each.to_arrow()) and "<td>" in each._repr_html_() for each in others)


def test_alerts_and_snapshots_turn_into_tables():
    quiet = [(f"pc-{n}", "server", 60 * minute) for minute in range(250) for n in range(3)]
    scan = [("pc-1", f"host-{n}", 15_000) for n in range(200)]
    tracker = graphtide.Tracker()
    before = tracker.update(pd.DataFrame(quiet + scan, columns=["source", "target", "time"]))
    update = tracker.flush()
    assert before.alerts.to_arrow().column_names == update.alerts.to_arrow().column_names
    assert update.alerts.to_arrow()["kind"].to_pylist() == ["fan_out"]
    assert before.snapshots.to_arrow()["edges"].to_pylist() == [3] * 4
    assert "pc-1 reached 200" in update._repr_html_()


def test_importing_the_package_or_the_client_loads_no_numerical_library():
    heavy = "{'numpy', 'pyarrow', 'scipy', 'numba'} & set(sys.modules)"
    code = f"import sys, graphtide, graphtide.stream.client; print({heavy}, dir(graphtide))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed == f"set() {graphtide.__all__}\n"


@pytest.mark.parametrize("page", ["docs/scores.md", "README.md"])
def test_the_examples_in_the_docs_run(page):
    blocks = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[2] / page).read_text(), re.S
    )
    code = "".join(block for block in blocks if "Producer" not in block)
    exec(code, names := {})
    assert len(names["scores"]) == 3
