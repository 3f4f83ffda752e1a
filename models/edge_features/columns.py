"""The table of the columns of features, from which docs/columns.md is written."""

from collections.abc import Callable
from typing import NamedTuple

from graphtide.models.arrays import Floats
from graphtide.models.edge_features.ledger import EndPasts, PairPast
from graphtide.models.edge_features.placement import Standing, Walks


class InStep(NamedTuple):
    sent: Floats
    received: Floats
    partners: Floats


class End(NamedTuple):
    """The sources of a step's pairs, or their targets."""

    standing: Standing
    past: EndPasts
    step: InStep
    error: Floats


class Way(NamedTuple):
    """From one end of each pair to the other."""

    walks: Walks
    past: PairPast
    step_edges: Floats


class Pairs(NamedTuple):
    """All that is known of the pairs of one step."""

    source: End
    target: End
    there: Way
    back: Way
    weight: Floats
    proximity: Floats

    def swapped(self) -> "Pairs":
        return Pairs(self.target, self.source, self.back, self.there, self.weight, self.proximity)


class Column(NamedTuple):
    name: str
    means: str
    values: Callable[[Pairs], Floats]  # NaN is null
    is_count: bool = False
    divides_weight: bool = False  # the column holds each edge's own weight over its pair's value


def _of_ends(
    name: str, means: str, values: Callable[[End], Floats], **flags: bool
) -> tuple[Column, Column]:
    source, target = {"end": "source", "sent": "sent"}, {"end": "target", "sent": "received"}
    return (
        Column(name.format(**source), means.format(**source), lambda p: values(p.source), **flags),
        Column(name.format(**target), means.format(**target), lambda p: values(p.target), **flags),
    )


def _both_ways(
    name: str, means: str, values: Callable[[Way], Floats], **flags: bool
) -> tuple[Column, Column]:
    there, back = "from the source to the target", "from the target back to the source"
    return (
        Column(name, means.format(way=there), lambda p: values(p.there), **flags),
        Column(f"{name}_back", means.format(way=back), lambda p: values(p.back), **flags),
    )


COLUMNS = (
    *_of_ends(
        "{end}_out_degree", "How many nodes the {end} has an edge to, in the graph.",
        lambda end: end.standing.out_degree, is_count=True,
    ),
    *_of_ends(
        "{end}_in_degree", "How many nodes have an edge to the {end}, in the graph.",
        lambda end: end.standing.in_degree, is_count=True,
    ),
    *_of_ends(
        "{end}_centrality", "The {end}'s exact PageRank, or 0 if it has no edge in the graph.",
        lambda end: end.standing.centrality,
    ),
    *_of_ends(
        "{end}_age", "Seconds since the first step in which the {end} had an edge.",
        lambda end: end.past["age"],
    ),
    *_of_ends(
        "{end}_idle", "Seconds since the last step in which the {end} had an edge.",
        lambda end: end.past["idle"],
    ),
    *_of_ends(
        "{end}_edges", "How many edges the {end} has {sent} so far.",
        lambda end: end.past["edges"], is_count=True,
    ),
    *_of_ends(
        "{end}_recent_edges", "The edges that the {end} has {sent}, fading by 1/10 a step.",
        lambda end: end.past["faded"],
    ),
    *_of_ends(
        "{end}_weight_spread", "The standard deviation of the weights that the {end} has {sent}.",
        lambda end: end.past["spread"],
    ),
    *_of_ends(
        "{end}_heaviest", "The highest weight of an edge that the {end} has {sent}.",
        lambda end: end.past["heaviest"],
    ),
    Column("pair_weight", "What the pair weighs in the graph.", lambda pairs: pairs.weight),
    Column("pair_idle", "Seconds since the pair's last step.", lambda pairs: pairs.there.past.idle),
    *_both_ways(
        "pair_edges", "How many edges there have been {way}.",
        lambda way: way.past.edges, is_count=True,
    ),
    *_both_ways(
        "pair_two_hops", "How many walks of two hops lead {way}.",
        lambda way: way.walks.two_hops, is_count=True,
    ),
    *_both_ways(
        "pair_three_hops", "How many walks of three hops lead {way}.",
        lambda way: way.walks.three_hops, is_count=True,
    ),
    *_both_ways(
        "step_pair_edges", "How many edges this step has {way}.",
        lambda way: way.step_edges, is_count=True,
    ),
    *_of_ends(
        "step_{end}_sent", "How many edges the {end} has sent in this step.",
        lambda end: end.step.sent, is_count=True,
    ),
    *_of_ends(
        "step_{end}_received", "How many edges the {end} has received in this step.",
        lambda end: end.step.received, is_count=True,
    ),
    *_of_ends(
        "step_{end}_partners", "How many partners are on what the {end} has {sent} in this step.",
        lambda end: end.step.partners, is_count=True,
    ),
    *_of_ends(
        "step_weight_over_{end}",
        "This edge's weight, over the mean of those that the {end} had {sent}.",
        lambda end: end.past["mean"], divides_weight=True,
    ),
    *_of_ends(
        "step_{end}_error", "Colibri's error: what the past does not explain of the {end}'s step.",
        lambda end: end.error,
    ),
)  # fmt: skip
PROXIMITY = Column(
    "pair_proximity",
    "With `scores.proximity`, the exact proximity from the source to the target.",
    lambda pairs: pairs.proximity,
)
