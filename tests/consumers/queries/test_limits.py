"""Every heavy query can be stopped, and knows what memory it takes."""

import threading
import tracemalloc
from collections import deque

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphtide.consumers import queries
from graphtide.consumers.queries import caching
from graphtide.consumers.queries.catalog import QUERIES
from graphtide.consumers.queries.memory import TooLargeError, allowing
from graphtide.models.stopping import StoppedError, stopped_by

NODES = [f"n{number}" for number in range(20)]
HEAVY = [
    ("audit", {"k": 2}),
    ("audit", {"k": 2, "by": "subgraph", "loss": "energy"}),
    ("centerpiece", {"node": NODES}),
    ("centerpiece", {"node": NODES[:2], "like": ["n9"]}),
    ("communities", {"samples": 256, "k": 1000}),
    ("gateways", {"source": NODES[:5], "target": NODES[5:]}),
    ("proximity", {"source": "n0", "dislike": ["n1"]}),
    ("proximity", {"source": "n0", "method": "nb_lin", "rank": 100}),
    ("proximity", {"source": "n0", "method": "nb_lin", "rank": 2, "dislike": NODES[1:]}),
    ("shield", {"batch": 5}),
    ("timeline", {"scale": ["1m"], "clusters": 40}),
    ("export", {"what": "nodes"}),
    ("export", {"what": "edges"}),
    ("export", {"what": "nearest"}),
]
every_heavy_query = pytest.mark.parametrize(("name", "parameters"), HEAVY)


@pytest.fixture(scope="module", params=[("bipartite", 15_000, 300), ("directed", 800, 800)])
def graph(request, tmp_path_factory):
    kind, *sizes = request.param
    ends = (np.random.default_rng(0).random((2, 30_000)).T ** 2 * sizes).astype(int).T
    source, target = ([f"n{number}" for number in end] for end in ends)
    file = tmp_path_factory.mktemp("limits") / "edges.parquet"
    times = 1_700_000_000 + np.arange(30_000) // 10
    pq.write_table(pa.table({"source": source, "target": target, "time": times}), file)
    return queries.load(file, settings={"graph.kind": kind, "alerts.detectors": []})


def run(graph, name, parameters):
    caching._kept.clear()
    if name == "export":
        deque(queries.export(graph, **parameters), 0)
    else:
        getattr(queries, name)(graph, **parameters)


def test_no_heavy_query_is_missing_here():
    lookups = {"anomalies", "centrality", "node", "search"}
    assert {name for name, _ in HEAVY} == {*QUERIES, "export"} - lookups


@every_heavy_query
def test_it_can_be_stopped(graph, name, parameters):
    stop = threading.Event()
    with stopped_by(stop):
        stop.set()
        with pytest.raises(StoppedError):
            run(graph, name, parameters)


@every_heavy_query
def test_it_is_refused_if_and_only_if_about_its_peak_is_too_much(graph, name, parameters):
    run(graph, name, parameters)  # so that what is imported or compiled does not count
    tracemalloc.start()
    try:
        run(graph, name, parameters)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with allowing(peak), pytest.raises(TooLargeError, match="query_memory allows"):
        run(graph, name, parameters)
    with allowing(3 * peak + (64 << 20)):
        run(graph, name, parameters)
