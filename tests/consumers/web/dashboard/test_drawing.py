import itertools
import math

import networkx as nx
import pytest

from graphtide.consumers.web.dashboard.drawing import Subgraph


def drawn(pairs, bipartite=False, nodes=()):
    edges = [{"source": str(source), "target": str(target)} for source, target in pairs]
    return Subgraph(bipartite=bipartite, nodes=nodes, edges=edges).drawing()


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize(
    "graph",
    [
        nx.Graph([(0, 0)]),
        nx.path_graph(2),
        nx.path_graph(9),
        nx.star_graph(10),
        nx.complete_graph(6),
        nx.complete_bipartite_graph(3, 8),
        nx.disjoint_union(nx.cycle_graph(5), nx.star_graph(4)),
        nx.karate_club_graph(),
    ],
    ids=str,
)
def test_nodes_stay_apart_and_inside_the_frame(graph, bipartite):
    places = drawn(graph.edges, bipartite)["places"]
    assert all(abs(x) <= 1 and abs(y) <= 1 for x, y in places)
    assert all(math.dist(a, b) > 0.04 for a, b in itertools.combinations(places, 2))


def test_an_id_on_both_sides_is_two_nodes():
    assert len(drawn([("a", "a")])["nodes"]) == 1
    both = drawn([("a", "a")], bipartite=True, nodes=[{"node": "a", "side": "target"}])
    assert [node["side"] for node in both["nodes"]] == ["target", "source"]
    assert both["edges"] == [{"from": 1, "to": 0, "weight": 1}]


def test_columns_do_not_cross_edges_needlessly():
    nodes = [{"node": name, "side": "target"} for name in "zxy"]
    drawing = drawn(["ax", "by", "cz"], bipartite=True, nodes=nodes)
    places = drawing["places"]
    assert all(places[edge["from"]][1] == places[edge["to"]][1] for edge in drawing["edges"])
