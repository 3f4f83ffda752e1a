import json
import os

import pytest
from typer.testing import CliRunner

from graphtide.consumers import queries
from graphtide.consumers.cli.queries.commands import query_commands
from graphtide.consumers.queries import BadQueryError, UnknownNodeError
from graphtide.consumers.queries.catalog import QUERIES
from tests.support.command import graphtide


@pytest.fixture
def load(tmp_path):
    def graph_of(rows):
        (tmp_path / "e.csv").write_text("source,target,time,op\n" + rows)
        return queries.load(tmp_path / "e.csv", settings={"graph.kind": "undirected"})

    return graph_of


@pytest.fixture
def graph(load):
    return load('a,b,0,add\nb,c,0,add\nc,d,60,add\nd,"a,b",120,add\n')


def test_commas_separate_nodes_unless_they_are_part_of_an_id(graph):
    def scored(*names):
        return [node.node for node in queries.shield(graph, node=names).nodes]

    assert scored("a, c", "d") == ["a", "c", "d"]
    assert scored("a,b") == ["a,b"]
    with pytest.raises(UnknownNodeError, match="no node 'x'"):
        scored("a,x")
    with pytest.raises(UnknownNodeError, match="no node 'x,y'"):
        scored("x,y")


def test_commas_are_no_way_round_a_list_s_limit(graph):
    with pytest.raises(BadQueryError, match="at most 20"):
        queries.centerpiece(graph, node=[",".join("a" * 21)])
    with pytest.raises(BadQueryError, match="at most 8"):
        queries.timeline(graph, scale=[",".join(f"{n}m" for n in range(1, 10))])


def test_commas_separate_scales(graph):
    assert {step.scale for step in queries.timeline(graph, scale=["1m,2m"]).steps} == {"1m", "2m"}


def test_a_method_may_be_spelled_as_in_its_paper(graph):
    assert queries.proximity(graph, source="a", method="NB-LIN").approximate


@pytest.mark.parametrize("loss", ["squared", "softmax"])
def test_an_audit_of_an_emptied_graph_says_so(load, loss):
    with pytest.raises(BadQueryError, match="the graph is empty"):
        queries.audit(load("a,b,0,add\na,b,60,remove\n"), loss=loss)


def test_a_pipe_gets_utf_8_whatever_the_locale(tmp_path):
    (tmp_path / "e.csv").write_text("source,target\n日本,é\n", "utf-8")
    command = "query", "centrality", "--file", tmp_path / "e.csv", "--json"
    result = graphtide(*command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="utf-8")
    assert [node["node"] for node in json.loads(result.stdout)["nodes"]] == ["é", "日本"]


@pytest.mark.parametrize("name", QUERIES)
def test_a_command_needs_no_more_than_its_function_does(name, graph, tmp_path):
    nodes = {"source": "a", "target": "d", "node": "b", "text": "a"}
    needed = [
        k for k, field in QUERIES[name].parameters.model_fields.items() if field.is_required()
    ]
    flags = ["--file", str(tmp_path / "e.csv"), "--kind", "undirected", "--json"]
    result = CliRunner().invoke(
        query_commands(), [name, *flags, *(f"--{k}={nodes[k]}" for k in needed)]
    )
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["time"] == "1970-01-01T00:03:00Z"
