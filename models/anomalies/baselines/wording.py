"""What a node did and what is usual, in the words that alerts and queries share."""

from dataclasses import dataclass

from graphtide.models.anomalies.scale import LEAST_RATIO, figure
from graphtide.models.graph.view import Kind
from graphtide.models.wording import counted


def verb(kind: Kind, is_source: bool) -> str:
    """What a node does with edges."""
    return "had" if kind == "undirected" else "sent" if is_source else "received"


def listed(names: list[str], total: int) -> str:
    """
    >>> listed(["a"], 1), listed(["a", "b"], 2), listed(["a", "b"], 5)
    ('a', 'a and b', 'a, b and 3 more')
    """
    *first, last = names if total <= len(names) else [*names, f"{total - len(names):,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def edges_in_words(count: float) -> str:
    return counted(round(count), "edge")


def weight_in_words(weight: float, unit_name: str | None, typical: float) -> str:
    """In the user's unit, or as a number of edges where the `typical` edge weighs 1."""
    if unit_name:
        return f"{figure(weight)} {unit_name}"
    return edges_in_words(weight) if typical == 1 else f"a weight of {figure(weight)}"


def reach_in_words(
    kind: Kind, is_source: bool, partners: float, which: str = "", at_least: bool = False
) -> str:
    """
    >>> reach_in_words("directed", True, 1), reach_in_words("directed", False, 2000, "new", True)
    ('reached 1 target', 'was reached by at least 2,000 new sources')
    """
    deed, noun = ("reached", "target") if is_source else ("was reached by", "source")
    if kind == "undirected":
        deed, noun = "met", "node"
    return f"{deed} {'at least ' * at_least}{counted(round(partners), f'{which} {noun}'.strip())}"


@dataclass(frozen=True, slots=True)
class Usual:
    """What a figure is set against.

    >>> print(Usual(2.4, set_aside=66))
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
    set_aside: float = 0  # an earlier high that stood out, and so was not learnt

    def __str__(self) -> str:
        if self.is_new and not (self.high or self.set_aside):
            return f"{self.who} is new"
        whose = "its" if self.who == "it" else f"{self.who}'s"
        text = f"{self.who} usually {'had' if self.is_past else 'has'} none"
        if self.high:
            text = f"{whose} usual high {'was' if self.is_past else 'is'} {self._figure(self.high)}"
        if self.set_aside > LEAST_RATIO * self.high:
            text += f", not counting {self._figure(self.set_aside)} that stood out before"
        return f"until lately {text}" if self.is_past else text

    def _figure(self, value: float) -> str:
        return figure(max(round(value), 1) if self.is_count else value)
