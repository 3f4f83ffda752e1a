"""The query for what a ranking depends on."""

import csv
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from graphtide.consumers.queries.catalog import BadQueryError, query
from graphtide.consumers.queries.lists import Nodes
from graphtide.consumers.queries.memory import claim, sized
from graphtide.consumers.queries.ranking import OnlySide
from graphtide.consumers.queries.results import NamedNode, Part, Result, WeightedEdge
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.explanations import audit as aurora
from graphtide.models.explanations import losses
from graphtide.models.explanations.attributes import augmented
from graphtide.models.explanations.elements import has_exact_removals
from graphtide.models.explanations.matrices import edges_among
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.walk import Walk

By = Literal["edges", "nodes", "subgraph", "attributes"]
LossName = Literal["squared", "norm", "softmax", "energy"]


class _Effect(Part):
    influence: float | None = None
    """Weight times the loss's derivative by it, over the edges that go; null if not chosen."""
    change: float | None = None
    """What their removal does to the loss, after the choices before it; null likewise."""


class AuditedNode(_Effect, NamedNode):
    """Where two nodes join a subgraph together, the second has the figures of both."""


class AuditedEdge(_Effect, WeightedEdge):
    """In a bipartite graph, `source` is on the source side."""


class _Attribute(Part):
    attribute: str
    """The attribute's name."""


class AuditedAttribute(_Effect, _Attribute):
    """An attribute goes with all of its links."""


class Audit(Result):
    directed: bool
    """Whether the edges have a direction."""
    before: float
    """The loss, or the target's score."""
    after: float
    """The same without all that was chosen."""
    nodes: list[AuditedNode]
    """The chosen nodes in order, or the ends of the chosen edges."""
    edges: list[AuditedEdge]
    """The chosen edges in order, or the edges among the chosen nodes."""
    attributes: list[AuditedAttribute]
    """The chosen attributes in order."""


@query
def audit(
    graph: FrozenGraph,
    *,
    by: Annotated[By, Field(description="What to remove.")] = "edges",
    k: Annotated[int, Field(ge=1, le=50, description="At most this many of them.")] = 10,
    source: Annotated[
        Nodes, Field(max_length=100, description="Audit proximity from here, not PageRank.")
    ] = (),
    target: Annotated[
        str | None, Field(description="Audit this node's score, in place of a loss.")
    ] = None,
    loss: Annotated[LossName, Field(description="The summary of all scores.")] = "squared",
    p: Annotated[float, Field(ge=1, le=100, description="The order of the norm.")] = 2.0,
    normalised: Annotated[bool, Field(description="Scale the scores to sum to 1.")] = True,
    degrees: Annotated[
        Literal["live", "fixed"],
        Field(description="Whether a removed edge's walkers take other edges, or are lost."),
    ] = "live",
    side: OnlySide = None,
    attribute: Annotated[
        Sequence[str], Field(max_length=2_000, description="NAME=NODE: a node has an attribute.")
    ] = (),
    edge_attribute: Annotated[
        Sequence[str], Field(max_length=1_000, description="NAME=SOURCE,TARGET: an edge has one.")
    ] = (),
) -> Audit:
    """The edges, nodes, subgraph or attributes whose removal most changes a ranking."""
    view, walk = graph.view, graph.walk
    if not len(view):
        raise BadQueryError("the graph is empty, so there is no ranking to audit")
    origins = [graph.find(name) for name in source]
    watched = [] if target is None else [graph.find(target, "target")]
    if loss == "norm" and p == 1 and normalised and not watched:
        raise BadQueryError("normalised scores always have a 1-norm of 1, so nothing changes it")
    dense = 50 * len(view) ** 2 if by != "edges" and has_exact_removals(view) else 0
    claim(sized(view, per_entry=330, per_node=750) + dense)
    if by == "attributes":
        if side:
            raise BadQueryError("attributes are on neither side")
        walk = Walk.of(_with_attributes(graph, attribute, edge_attribute), walk.damping)
    elif attribute or edge_attribute:
        raise BadQueryError("attributes are used only in an audit by attributes")
    found = aurora.audit(
        walk,
        "nodes" if by == "attributes" else by,
        k,
        loss=losses.score(len(view), watched[0]) if watched else _loss(view, loss, p),
        origins=origins,
        spared=watched,
        normalised=normalised,
        fixed_degrees=degrees == "fixed",
        side=side,
        attributes=len(walk.graph) - len(view),
    )
    return Audit(
        graph=graph.name,
        time=graph.time,
        directed=view.kind == "directed",
        before=found.before,
        after=found.after,
        **_parts(walk.graph, by, found.picks),
    )


def _loss(view: GraphView, name: LossName, p: float) -> losses.Loss:
    match name:
        case "squared":
            return losses.squared()
        case "norm":
            return losses.norm(p)
        case "softmax":
            return losses.soft_maximum(len(view))
        case "energy":
            return losses.roughness(view)


def _with_attributes(
    graph: FrozenGraph, of_nodes: Sequence[str], of_edges: Sequence[str]
) -> GraphView:
    nodes: dict[str, list[int]] = {}
    edges: dict[str, list[tuple[int, int]]] = {}
    for text in of_nodes:
        name, _, node = text.partition("=")
        if not name or not node:
            raise BadQueryError(f"write a node's attribute as NAME=NODE, not {text!r}")
        nodes.setdefault(name, []).append(graph.find(node))
    for text in of_edges:
        name, _, pair = text.partition("=")
        try:
            ((source, target),) = csv.reader([pair])
        except (csv.Error, ValueError):
            raise BadQueryError(
                f"write an edge's attribute as NAME=SOURCE,TARGET, not {text!r}"
            ) from None
        edges.setdefault(name, []).append((graph.find(source), graph.find(target, "target")))
    return augmented(graph.view, nodes, edges)


def _parts(view: GraphView, by: By, picks: list[aurora.Pick]) -> dict[str, Any]:
    def figures(pick: aurora.Pick | None) -> dict[str, float]:
        return {} if pick is None else {"influence": pick.influence, "change": pick.change}

    if by == "attributes":
        attributes = [{"attribute": view.ids[pick.nodes[0]], **figures(pick)} for pick in picks]
        return {"nodes": [], "edges": [], "attributes": attributes}
    nodes = list(dict.fromkeys(node for pick in picks for node in pick.nodes))
    edges: list[tuple[int, int, float, aurora.Pick | None]]
    if by == "edges":
        by_node = {}
        edges = [(p.nodes[0], p.nodes[1], view.adjacency[p.nodes], p) for p in picks]
    else:
        by_node = {pick.nodes[-1]: pick for pick in picks}
        edges = [(*edge, None) for edge in edges_among(view, nodes)]
    return {
        "nodes": [
            {"node": view.ids[i], "side": view.node(i).side, **figures(by_node.get(i))}
            for i in nodes
        ],
        "edges": [
            {"source": view.ids[s], "target": view.ids[t], "weight": weight, **figures(pick)}
            for s, t, weight, pick in edges
        ],
        "attributes": [],
    }
