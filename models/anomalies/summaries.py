"""All that alerts and queries say in words. It runs only for what is published or asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.baselines import Reading
from graphtide.models.anomalies.features import Feature
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.scale import LEAST_RATIO, figure, for_ranking
from graphtide.models.anomalies.seasons import Calendar
from graphtide.models.graph.view import Kind, Node
from graphtide.models.wording import counted

NAMED = 3  # partners, pairs or middlemen, in one summary


class Voice(NamedTuple):
    """How to speak of one graph's nodes and weights."""

    kind: Kind
    calendar: Calendar
    unit_name: str | None
    typical_weight: float

    @classmethod
    def of(cls, history: History) -> "Voice":
        return cls(history.kind, history.calendar, history.unit_name, history.typical_weight)

    @classmethod
    def at(cls, activity: Activity) -> "Voice":
        return cls.of(activity.history)._replace(typical_weight=activity.typical)

    def deed(self, says: str, role: int, observed: float, is_slow: bool = False) -> str:
        """
        >>> voice = Voice("directed", Calendar(60), None, 1)
        >>> voice.deed("{reached} {count:new {partner}}", role=0, observed=2000.2)
        'reached 2,000 new targets'
        """
        verbs = [("sent", "reached", "target"), ("received", "was reached by", "source")][role]
        sent, reached, partner = ("had", "met", "node") if self.kind == "undirected" else verbs
        return says.format(
            sent=sent,
            reached=reached,
            partner=partner,
            to="with" if self.kind == "undirected" else "to",
            weight=self.weight(observed),
            count=_Count(observed),
            at_least_if_slow="at least " * is_slow,
        )

    def weight(self, weight: float) -> str:
        """In the user's unit, or as a number of edges where the typical edge weighs 1."""
        if self.unit_name:
            return f"{figure(weight)} {self.unit_name}"
        if self.typical_weight == 1:
            return counted(round(weight), "edge")
        return f"a weight of {figure(weight)}"

    def span(self, steps: int) -> str:
        """A leaking sum has no sharp start, so its span is approximate."""
        return f"{'about ' * (steps > 1)}{self.calendar.duration(steps)}"

    def is_count(self, feature: Feature) -> bool:
        return feature.unit == "count" or self.typical_weight == 1


class _Count(float):
    """Its format is a noun."""

    def __format__(self, noun: str) -> str:
        return counted(round(self), noun)


@dataclass(frozen=True, slots=True)
class Usual:
    """What a figure is set against.

    >>> print(Usual(2.4, excluded=66))
    its usual high is 2, not counting 66 that stood out before
    >>> print(Usual(0.52, "the pair", is_count=False, is_past=True))
    until lately the pair's usual high was 0.52
    >>> print(Usual(0, is_new=True), "/", Usual(0))
    it is new / it usually has none
    """

    high: float
    who: str = "it"
    is_new: bool = False
    is_count: bool = True  # highs fade, but a count is whole
    is_past: bool = False  # the last day or so is no part of it
    excluded: float = 0  # an earlier high that stood out, and so was not learnt

    def __str__(self) -> str:
        if self.is_new and not (self.high or self.excluded):
            return f"{self.who} is new"
        whose = "its" if self.who == "it" else f"{self.who}'s"
        text = f"{self.who} usually {'had' if self.is_past else 'has'} none"
        if self.high:
            text = f"{whose} usual high {'was' if self.is_past else 'is'} {self._figure(self.high)}"
        if self.excluded > LEAST_RATIO * self.high:
            text += f", not counting {self._figure(self.excluded)} that stood out before"
        return f"until lately {text}" if self.is_past else text

    def _figure(self, value: float) -> str:
        return figure(max(round(value), 1) if self.is_count else value)


def listed(names: Sequence[str], total: int) -> str:
    """
    >>> listed(["a"], 1), listed(["a", "b"], 2), listed(["a", "b"], 5)
    ('a', 'a and b', 'a, b and 3 more')
    """
    *first, last = names if total <= len(names) else [*names, f"{total - len(names):,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def of_reading(activity: Activity, feature: Feature, reading: Reading) -> str:
    voice, is_pair = Voice.at(activity), feature.of == "pair"
    row = (activity.pairs if is_pair else activity.ends)[reading.row]
    deed = voice.deed(feature.says, row["role"], reading.observed, reading.is_slow)
    is_new = row["is_recent"] if reading.is_slow else not row["experience"]
    if is_pair:
        source, target = activity.pair_at(reading.row)
        who, what = "the pair", f"{source.id} {deed} {target.id}"
    else:
        who, what = "it", f"{activity.node_at(reading.row).id} {deed}"
        is_new = is_new and not activity.history.is_known_in_other_role(row["slot"])
    is_count = voice.is_count(feature)
    usual = Usual(reading.usual, who, is_new, is_count, reading.is_slow, reading.excluded)
    return f"{what} in {voice.span(reading.steps)}; {usual}"


def of_surge(activity: Activity, total: float, factor: float) -> str:
    voice = Voice.at(activity)
    return (
        f"The graph had {voice.weight(total)} in {voice.span(1)}; "
        f"its familiar pairs were {figure(factor)} times as busy as at their usual high"
    )


def of_spread(
    activity: Activity, row: int, by_newcomers: bool, observed: float, usual: float, steps: int
) -> str:
    source, target = activity.pair_at(row)
    return (
        f"In {Voice.at(activity).span(steps)}, {'new ' * by_newcomers}sources made "
        f"{counted(round(observed), 'first contact')} with never-seen targets, "
        f"as {source.id} did with {target.id}; {Usual(usual, 'the graph')}"
    )


def of_distant_pair(source: Node, target: Node, lift: float) -> str:
    chance = f"{figure(1 / lift)} times less often than" if lift else "never, unlike"
    return (
        f"{source.id} reached {target.id} for the first time, from far away: "
        f"a walk from {source.id} got there {chance} a walk from anywhere"
    )


def of_chain(calendar: Calendar, nodes: list[Node], hops: int, usual: float, reach: int) -> str:
    return (
        f"{hops:,} hops between nodes that had never met, each within "
        f"{calendar.duration(reach)} of the last: "
        f"{'… → ' * (hops >= len(nodes))}{' → '.join(node.id for node in nodes)}; "
        f"{Usual(usual, 'the graph')}"
    )


def of_relay(
    origins: list[Node], middlemen: list[Node], sink: Node, count: int, usual: float
) -> str:
    """`origins` is empty if that node is forgotten."""
    return (
        f"{origins[0].id if origins else 'One node'} reached {sink.id} through {count:,} "
        f"middlemen that had met neither: "
        f"{listed([node.id for node in middlemen[:NAMED]], count)}; {Usual(usual, 'the graph')}"
    )


def of_dense_group(
    calendar: Calendar, lead: Node, sides: list[int], pairs: int, usual: int, steps: int
) -> str:
    """`sides` has the number of its sources and its targets, or only that of its nodes."""
    who = "{:,} sources and {:,} targets" if len(sides) == 2 else "{:,} nodes"
    before = f"a group of that size usually forms at most {counted(usual, 'new pair')}"
    return (
        f"{who.format(*sides)} that seldom met, among them {lead.id}, formed {pairs:,} pairs "
        f"within {calendar.duration(steps)}; "
        f"{before if usual else 'such groups do not usually form'}"
    )


def of_unexplained_end(activity: Activity, end: int) -> str:
    """An error means nothing to the reader, so the words say who met whom."""
    voice, (roles, rows) = Voice.at(activity), np.nonzero(activity.ends_of == end)
    partners, is_new = activity.ends_of[1 - roles, rows], np.isinf(activity.pairs["elapsed"][rows])
    # Those that it never met come first, and then those that are worst explained themselves.
    errors = for_ranking(activity.errors_by_end[partners])
    order = np.lexsort((-activity.weights[rows], -errors, ~is_new))
    names = [activity.node_at(partner).id for partner in partners[order[:NAMED]]]
    deed = voice.deed("{reached} {count:{partner}}", activity.ends["role"][end], len(rows))
    firsts = f", {is_new.sum():,} for the first time" if is_new.any() else ""
    return (
        f"{activity.node_at(end).id} {deed} in {voice.span(1)}{firsts}, "
        f"in a mix that recent traffic does not explain: {listed(names, len(rows))}"
    )


def of_unexplained_step(activity: Activity) -> str:
    is_new = np.isinf(activity.pairs["elapsed"])
    ends = map(activity.pair_at, np.lexsort((-activity.weights, ~is_new))[:NAMED].tolist())
    pairs = [f"{source.id} with {target.id}" for source, target in ends]
    return (
        f"Who meets whom changed across the graph, with {counted(len(is_new), 'pair')} "
        f"in {Voice.at(activity).span(1)}, {is_new.sum():,} for the first time: "
        f"{listed(pairs, len(is_new))}"
    )


def of_drop(
    history: History, slot: int | None, observed: float, usual: float, steps: int, basis: int
) -> str:
    """The expectation rests on 0: its earlier pace, 1: recent days, 2: one week, 3: several."""
    voice, who = Voice.of(history), f"The graph had {counted(round(observed), 'edge')}"
    if slot is not None:
        deed = voice.deed("{sent} {count:edge}", history.ends.role(slot), observed)
        who = f"{history.ends.id(slot)} {deed}"
    expected = [
        "at its earlier pace that would have been {:,}",
        "at this time on recent days it had {:,} or more",
        "at this time of an earlier week it had {:,} or more",
        "at this time it usually has {:,} or more",
    ]
    return f"{who} in {voice.span(steps)}; {expected[basis].format(round(usual))}"


def of_silence(
    calendar: Calendar, steps: int, usual: int, is_on_holiday: bool, knows_time: bool
) -> str:
    holiday = ", on or just after a declared holiday" if is_on_holiday else ""
    return (
        f"The graph had no edges for {calendar.duration(steps)}{holiday}; "
        f"{'at this time' if knows_time else 'so far'} its gaps are "
        f"usually no longer than {calendar.duration(usual)}"
    )


def of_shift(node: Node, other: Node | None, now: list[float], lately: list[float]) -> str:
    """Each of the two lists starts with a score and a rank."""
    what = f"proximity from {node.id} to {other.id}" if other else f"centrality of {node.id}"
    return (
        f"The {what} {'rose' if now[0] > lately[0] else 'fell'} to {figure(now[0])}, "
        f"rank {now[1]:,}; lately it was {figure(lately[0])}, rank {round(lately[1]):,}"
    )


def of_new_leader(
    history: History, node: Node, rank: int, score: float, usual: float, partners: list[str],
    steps: int,
) -> str:  # fmt: skip
    who = listed(partners[:NAMED], len(partners))
    cause = f"it began to send to {who}" if node.side == "source" else f"{who} began to send to it"
    if history.kind == "undirected":
        cause = f"it began to meet {who}"
    return (
        f"{node.id} rose to rank {rank} by centrality, to {figure(score)} from at most "
        f"{figure(usual)}, as {cause} in the last {history.calendar.duration(steps)}"
    )


def of_habit(paged: list[str], next_burst: str) -> str:
    return (
        "Unrelated known nodes have begun the same mild bursts, so after "
        f"{listed(paged, len(paged))} they page only if far stronger. The next: {next_burst}"
    )


def of_ending(calendar: Calendar, steps: int, may_go_on: bool) -> str:
    """What lasts for hours is learnt, and the reader must not take that for its end."""
    how = "Over, or now taken as usual" if may_go_on else "No longer unusual"
    return f"{how}, after {calendar.duration(steps)}"
