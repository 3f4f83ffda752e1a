"""Any record can name a new graph, so a graph with next to nothing in it must cost little."""

import gc
import tracemalloc

from graphtide.consumers.tracking.graph import TrackedGraph
from graphtide.stream.checkpoints.format import dump
from tests.support.tracking import NOW, Driven

GRAPHS = 30


def with_tiny_graphs(count):
    driven = Driven()
    for number in range(count):
        driven.send(("a", "b", NOW - 600), graph=f"g{number}")
    driven.wait(20, beat=4)
    assert driven.closed(f"g{count - 1}") == [NOW - 600]
    driven.events.clear()
    return driven


def test_a_tiny_graph_takes_little_memory_and_little_of_a_checkpoint():
    with_tiny_graphs(1)  # so that what is loaded once is not counted
    gc.collect()  # empties Python's free lists, whose objects would not be counted
    tracemalloc.start()
    try:
        driven = with_tiny_graphs(GRAPHS)
        gc.collect()
        held, _ = tracemalloc.get_traced_memory()
        saved = dump(driven.tracker.state())
        _, while_saving = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held / GRAPHS < 75_000
    assert (while_saving - held) / GRAPHS < 190_000
    assert len(saved) / GRAPHS < 6_000
    driven.restart()
    assert driven.weights("g7") == {("a", "b"): 1}


def test_heartbeats_pass_a_graph_by_until_it_has_an_edge_or_a_flush(monkeypatch):
    driven, visited, advance = with_tiny_graphs(3), [], TrackedGraph.advance

    def noting(graph, *arguments, **named):
        visited.append(graph.name)
        return advance(graph, *arguments, **named)

    monkeypatch.setattr(TrackedGraph, "advance", noting)
    driven.wait(5)
    driven.flush("g1")
    assert visited == ["g1"]
    driven.send(("a", "b", NOW - 540), graph="g2")
    driven.wait(20)
    assert (set(visited), driven.closed("g2")) == ({"g1", "g2"}, [NOW - 540])
