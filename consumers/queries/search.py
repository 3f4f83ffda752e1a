"""The query that finds nodes by a part of their id."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from graphtide.consumers.queries.caching import prepared
from graphtide.consumers.queries.catalog import light_query
from graphtide.consumers.queries.heaviest import heaviest
from graphtide.consumers.queries.ranking import OnlySide
from graphtide.consumers.queries.results import NamedNode, Result
from graphtide.consumers.tracking.frozen import LightGraph
from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.view import Side

_EXACT, _BUT_FOR_CASE, _PREFIX, _INSIDE, _NO_MATCH = range(5)


class Match(NamedNode):
    weight: float
    """Of all its edges."""
    has_edges: bool
    """False for a node that is known only as the subject of an incident."""


class Search(Result):
    total: int
    """How many nodes match."""
    nodes: list[Match]
    """Whole ids first, then those that start with the text, then the rest, each by weight."""


class _Candidates(NamedTuple):
    side: Side | None
    ids: Texts
    fits: Ints
    weights: Floats


@light_query()
def search(
    graph: LightGraph,
    *,
    text: Annotated[
        str, Field(max_length=10_000, description="A part of the id, in any letter case.")
    ],
    side: OnlySide = None,
    k: Annotated[int, Field(ge=1, le=1_000, description="How many nodes.")] = 20,
) -> Search:
    """The nodes whose id holds a text."""
    total, best = 0, []
    for own_side, ids, fits, weights in _candidates(graph, text, side):
        total += int(np.count_nonzero(fits != _NO_MATCH))
        room = k
        for fit in range(_NO_MATCH):
            if room and len(rows := np.flatnonzero(fits == fit)):
                for row in rows[heaviest(weights[rows], ids[rows], room)]:
                    weight, room = weights[row], room - 1
                    match = Match(node=ids[row], side=own_side, weight=weight, has_edges=weight > 0)
                    best.append(((fit, -for_ranking(weight), match.node, own_side), match))
    nodes = [match for _, match in sorted(best, key=lambda entry: entry[0])[:k]]
    return Search(graph=graph.name, time=graph.time, total=total, nodes=nodes)


def _candidates(graph: LightGraph, text: str, only: Side | None) -> Iterator[_Candidates]:
    """For each side, the nodes that have an edge, and then the subjects of incidents with none."""
    for side, ids in graph.edges.ids.items():
        if only and side and side != only:
            continue
        folded = prepared(graph, f"folded ids of {side}", None, partial(_folded, ids))
        fits, weights = _fits(ids, folded, text), graph.edges.node_weights[side]
        fits[weights == 0] = _NO_MATCH  # a free slot
        yield _Candidates(side, ids, fits, weights)

        records = (record for incident in graph.incidents.values() for record in incident.outlines)
        subjects = {record.node for record in records if record.node and record.side == side}
        subjects = {name for name in subjects if text.casefold() in name.casefold()}
        if subjects and (subjects := subjects.difference(ids[fits != _NO_MATCH])):
            gone = np.array(list(subjects), dtype=object)
            yield _Candidates(side, gone, _fits(gone, _folded(gone), text), np.zeros(len(gone)))


def _folded(ids: Texts) -> pa.Array:
    names = pa.array(ids, pa.large_string())
    if pc.all(pc.string_is_ascii(names)).as_py():
        return pc.ascii_lower(names)
    return pa.array(list(map(str.casefold, ids.tolist())), pa.large_string())


def _fits(ids: Texts, folded: pa.Array, text: str) -> Ints:
    fits, wanted = np.full(len(ids), _NO_MATCH), text.casefold()
    tests = {_INSIDE: pc.match_substring, _PREFIX: pc.starts_with, _BUT_FOR_CASE: pc.equal}
    for fit, test in tests.items():
        fits[test(folded, wanted).to_numpy(zero_copy_only=False)] = fit
    for row in np.flatnonzero(fits == _BUT_FOR_CASE):
        if ids[row] == text:
            fits[row] = _EXACT
    return fits
