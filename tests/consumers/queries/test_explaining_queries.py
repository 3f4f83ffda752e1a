import json
from functools import cache

import httpx
import networkx as nx
import pytest

from graphtide.consumers import queries
from graphtide.consumers.queries import BadQueryError, UnknownNodeError
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import load_settings
from graphtide.consumers.web.server import Server
from graphtide.models.proximity.low_rank.walk import LowRankWalk
from graphtide.stream.edges import Decoded
from tests.support.command import graphtide
from tests.support.tracking import table

KARATE = nx.convert_node_labels_to_integers(nx.karate_club_graph(), first_label=1)
# "KDD" is on both sides.
PAPERS = 'ann,KDD\nann,ICML\nbob,KDD\nbob,VLDB\ncy,VLDB\nKDD,KDD\n"d,e",VLDB\n'


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("queries")
    rows = "".join(f"{source},{target}\n" for source, target in KARATE.edges)
    (folder / "karate.csv").write_text("source,target\n" + rows)
    (folder / "papers.csv").write_text("source,target\n" + PAPERS)
    (folder / "karate.toml").write_text('[graph]\nkind = "undirected"\naggregation = "global"\n')
    return folder


@pytest.fixture(scope="module")
def karate(files):
    return queries.load(files / "karate.csv", files / "karate.toml")


@pytest.fixture(scope="module")
def papers(files):
    return cache(lambda kind: queries.load(files / "papers.csv", settings={"graph.kind": kind}))


def ids(answer):
    return [node.node for node in answer.nodes]


def ask(files, name, *flags, **options):
    source = "--file", files / "karate.csv", "--config", files / "karate.toml"
    return graphtide("query", name, *source, *flags, **options)


def test_gateways_from_the_command_line(files):
    flags = "--source", 1, "--target", 33, "--k", 5, "--json"
    answer = json.loads(ask(files, "gateways", *flags).stdout)
    assert [node["node"] for node in answer["nodes"]] == ["34", "3", "9", "32", "31"]
    assert (answer["share"], answer["separated"]) == (pytest.approx(1), True)


def test_shield_from_the_command_line(files):
    answer = json.loads(ask(files, "shield", "--k", 10, "--json").stdout)
    assert [node["node"] for node in answer["nodes"]][:2] == ["34", "1"]
    assert answer["eigen_drop"] == pytest.approx(5.108, abs=5e-4)


def test_a_centerpiece_as_graphml(files):
    flags = "--node", 17, "--node", 27, "--k", 4, "--graphml"
    found = nx.parse_graphml(ask(files, "centerpiece", *flags).stdout, node_type=int)
    assert {node for node, query in found.nodes(data="query") if query} == {17, 27}
    assert len(found) == 6
    assert nx.is_connected(found)
    assert set(map(frozenset, found.edges)) == set(map(frozenset, KARATE.subgraph(found).edges))


def test_an_audit_as_a_table(files):
    flags = "--source", 12, "--target", 34, "--k", 2, "--no-normalised", "--degrees", "fixed"
    lines = [line.split() for line in ask(files, "audit", *flags).stdout.splitlines()]
    assert ["source", "target", "weight", "influence", "change"] in lines
    assert ["1", "12", "1"] in [line[:3] for line in lines]
    assert ["after:", "0"] in lines


def test_the_routes_give_what_python_gives(files, karate):
    settings = load_settings(files / "karate.toml", {"http.listen": "127.0.0.1:0"})
    host, edges = Replay(settings), table([(str(a), str(b), 0) for a, b in KARATE.edges])
    questions = {
        "centerpiece": {"node": ["17", "27"], "k": 3, "dislike": ["3"]},
        "gateways": {"source": ["5", "17"], "target": ["33"]},
        "shield": {"k": 2},
        "audit": {"by": "nodes", "k": 1, "source": ["17"], "normalised": False},
    }
    with Server(settings) as server:
        server.observe([*host.feed([Decoded({"default": edges})]), *host.finish()])
        server.start(host)
        for name, question in questions.items():
            url = f"{server.url}/v1/graphs/default/{name}"
            answer = httpx.get(url, params=question, timeout=60).json()
            expected = ids(getattr(queries, name)(karate, **question))
            assert [node["node"] for node in answer["nodes"]] == expected != []


def test_gateways_between_groups_and_on_one_side(karate, papers):
    assert ids(queries.gateways(karate, source=["5", "17"], target=["33", "34"])) == ["1"]
    question = {"source": ["ann"], "target": ["source:cy"], "side": "source"}
    answer = queries.gateways(papers("bipartite"), **question)
    assert [(node.node, node.side) for node in answer.nodes] == [("bob", "source")]


def test_shield_scores_a_given_set(karate):
    chosen = queries.shield(karate, k=3)
    assert queries.shield(karate, node=ids(chosen)) == chosen
    assert queries.shield(karate, node=["12", "13", "17"]).eigen_drop < chosen.eigen_drop / 10


def test_a_centerpiece_ignores_direction_and_reports_it(papers):
    for kind in ("bipartite", "directed"):
        answer = queries.centerpiece(papers(kind), node=["ann", "cy"], k=3)
        assert (answer.directed, answer.connected) == (kind == "directed", True)
        edges = {(edge.source, edge.target) for edge in answer.edges if edge.source != "KDD"}
        assert edges == {("ann", "KDD"), ("bob", "KDD"), ("bob", "VLDB"), ("cy", "VLDB")}


def test_centerpiece_options_reach_the_search(karate):
    def ask_with(**options):
        return queries.centerpiece(karate, node=["2", "4", "8"], k=4, **options)

    options = {"at_least": 2, "combine": "order", "hub_penalty": 0, "damping": 0.5, "parts": 2}
    options |= {"like": ["34"], "dislike": ["1"]}
    answers = [ask_with(), *(ask_with(**{name: value}) for name, value in options.items())]
    assert len({answer.node_ratio for answer in answers}) == len(answers)
    assert sum(answer.approximate for answer in answers) == 1


def test_feedback_moves_proximity(karate):
    def score(target, **feedback):
        return queries.proximity(karate, source="1", target=target, **feedback).nodes[0].score

    assert score("27", like=["27"]) > 2 * score("27")
    assert score("27", dislike=["27"]) < score("27") / 2


@pytest.mark.parametrize("method", ["b_lin", "nb_lin"])
@pytest.mark.parametrize("feedback", [{}, {"like": ["27"], "dislike": ["6"]}])
def test_approximate_methods_say_so_and_are_exact_at_full_rank(karate, method, feedback):
    exact = queries.proximity(karate, source="1", **feedback)
    answer = queries.proximity(karate, source="1", method=method, parts=3, rank=34, **feedback)
    assert (exact.approximate, answer.approximate) == (False, True)
    assert {n.node: n.score for n in answer.nodes} == pytest.approx(
        {n.node: n.score for n in exact.nodes}
    )


def test_a_low_rank_model_is_built_once_for_a_step(karate, monkeypatch):
    built, build = [], LowRankWalk.__init__
    monkeypatch.setattr(LowRankWalk, "__init__", lambda *a, **k: built.append(build(*a, **k)))
    for source, rank in [("1", 7), ("2", 7), ("2", 8)]:
        queries.proximity(karate, source=source, method="nb_lin", rank=rank)
    assert len(built) == 2


def test_an_audit_starts_from_the_published_score(papers):
    for kind in ("bipartite", "directed", "undirected"):
        graph = papers(kind)
        published = queries.proximity(graph, source="ann", target="KDD").nodes[0].score
        answer = queries.audit(graph, source=["ann"], target="KDD", k=1)
        assert answer.before == pytest.approx(published)
        assert answer.after == pytest.approx(published + answer.edges[0].change)
        assert ids(answer) == [answer.edges[0].source, answer.edges[0].target]


@pytest.mark.parametrize(
    ("by", "loss"), [("nodes", "norm"), ("subgraph", "softmax"), ("subgraph", "energy")]
)
def test_audits_of_nodes_account_for_the_whole_change(papers, by, loss):
    answer = queries.audit(papers("bipartite"), by=by, loss=loss, p=3, k=3)
    changes = [node.change for node in answer.nodes if node.change is not None]
    assert 0 < len(changes) <= len(answer.nodes) <= 3
    assert sum(changes) == pytest.approx(answer.after - answer.before)


def test_an_audit_by_attributes(papers):
    answer = queries.audit(
        papers("bipartite"),
        by="attributes",
        source=["ann"],
        target="source:cy",
        attribute=["lab=ann", "lab=cy", "city=bob"],
        edge_attribute=['demo="d,e",VLDB'],
        k=1,
    )
    assert [entry.attribute for entry in answer.attributes] == ["lab"]
    assert answer.after < answer.before / 2


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("gateways", {"source": ["1"], "target": ["1"]}, "both a source and a target"),
        ("gateways", {"source": ["1"], "target": ["2"], "k": 51}, "k: .* 50"),
        ("gateways", {"source": ["1"], "target": []}, "target: .*at least 1"),
        ("shield", {"side": "source"}, "only a bipartite graph has sides"),
        ("centerpiece", {"node": ["1", "2"], "at_least": 3}, "at_least must be from 1 to 2"),
        ("centerpiece", {"node": ["1"] * 21}, "at most 20"),
        ("proximity", {"source": "1", "like": ["2"], "dislike": ["2"]}, "both liked and disliked"),
        ("proximity", {"source": "1", "normalisation": "symmetric"}, "needs the method"),
        ("audit", {"loss": "norm", "p": 1}, "always have a 1-norm of 1"),
        ("audit", {"by": "attributes"}, "at least one attribute"),
        ("audit", {"attribute": ["a=1"]}, "only in an audit by attributes"),
        ("audit", {"by": "attributes", "attribute": ["1"]}, "NAME=NODE"),
        ("audit", {"by": "attributes", "edge_attribute": ["a=1"]}, "NAME=SOURCE,TARGET"),
    ],
)
def test_a_senseless_request_is_refused_with_its_reason(karate, name, parameters, message):
    with pytest.raises(BadQueryError, match=message):
        getattr(queries, name)(karate, **parameters)


def test_an_unknown_node_is_named(karate):
    with pytest.raises(UnknownNodeError, match="no node '345'"):
        queries.centerpiece(karate, node=["1", "345"])
