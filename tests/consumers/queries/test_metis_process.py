import signal
import subprocess
import threading

import networkx as nx
import numpy as np
import pytest

from graphtide.consumers import queries
from graphtide.consumers.queries import metis_process
from graphtide.models.proximity.low_rank.partition import partition
from graphtide.models.stopping import StoppedError, stopped_by

CAVES = nx.ring_of_cliques(4, 10)
WEIGHTS = nx.to_scipy_sparse_array(CAVES, dtype=float)


@pytest.fixture(autouse=True)
def _every_graph_is_large(monkeypatch):
    monkeypatch.setattr(metis_process, "_QUICK_ENTRIES", 0)


def test_the_other_process_gives_the_same_parts_and_refusals():
    assert np.array_equal(metis_process.partition_apart(WEIGHTS, 4), partition(WEIGHTS, 4))
    with pytest.raises(ValueError, match="cannot be cut into 0 parts"):
        metis_process.partition_apart(WEIGHTS, 0)


def test_a_stopped_query_ends_the_other_process(monkeypatch):
    stop, children, start = threading.Event(), [], subprocess.Popen

    def start_frozen(*arguments, **options):
        children.append(start(*arguments, **options))
        children[0].send_signal(signal.SIGSTOP)
        stop.set()
        return children[0]

    monkeypatch.setattr(subprocess, "Popen", start_frozen)
    with stopped_by(stop), pytest.raises(StoppedError):
        metis_process.partition_apart(WEIGHTS, 4)
    assert children[0].returncode == -signal.SIGKILL


def test_no_query_runs_metis_in_the_process_of_the_stream(tmp_path, monkeypatch):
    (tmp_path / "e.csv").write_text(
        "source,target\n" + "".join(f"{a},{b}\n" for a, b in CAVES.edges)
    )
    graph = queries.load(tmp_path / "e.csv", settings={"graph.kind": "undirected"})
    monkeypatch.delattr("pymetis.part_graph")
    assert queries.centerpiece(graph, node=["2", "3"], parts=4).connected
    options = {"method": "b_lin", "parts": 4, "approximation": "partition", "rank": 4}
    assert queries.proximity(graph, source="2", **options).nodes
