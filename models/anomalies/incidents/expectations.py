"""Behaviour that the user has called harmless."""

from collections.abc import Iterable

from graphtide.models.anomalies.incidents.grouping import Group
from graphtide.models.anomalies.incidents.routines import GROWTH
from graphtide.models.state import State

MAX_EXPECTATIONS = 500

Trait = tuple[str, str]  # a node's id, empty for the whole graph, and a kind of signal


class Expectations:
    """Unlike a routine, an expectation holds at any time of day, and until it is withdrawn."""

    def __init__(self) -> None:
        self._by_label: dict[str, tuple[frozenset[Trait], float]] = {}

    def add(self, label: str, traits: Iterable[Trait], strength: float) -> None:
        self._by_label[label] = frozenset(traits), strength
        if len(self._by_label) > MAX_EXPECTATIONS:
            del self._by_label[next(iter(self._by_label))]

    def withdraw(self, label: str) -> None:
        self._by_label.pop(label, None)

    def forget(self, name: str) -> None:
        self._by_label = {
            label: (frozenset(trait for trait in traits if trait[0] != name), strength)
            for label, (traits, strength) in self._by_label.items()
        }

    def allowance(self, group: Group) -> float:
        """The strength up to which the group is expected, going by the node that it would name."""
        if not self._by_label:
            return 0.0
        lead = group.signals[0].node
        traits = {(c.subject, c.signal.kind) for c in group.clues if c.signal.node == lead}
        alike = (strength for known, strength in self._by_label.values() if known & traits)
        return GROWTH * max(alike, default=0.0)

    def state(self) -> State:
        return {
            label: [sorted(map(list, traits)), strength]
            for label, (traits, strength) in self._by_label.items()
        }

    def restore(self, state: State) -> None:
        self._by_label = {
            label: (frozenset(map(tuple, traits)), strength)
            for label, (traits, strength) in state.items()
        }
