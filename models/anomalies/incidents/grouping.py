"""Finds which of a step's signals are one event, and which node to name for it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.signals import Signal
from graphtide.models.anomalies.slots import SOURCE
from graphtide.models.graph.id_table import among
from graphtide.models.graph.view import Node

MAX_PARTNERS = 64
SUDDEN, SEVERAL = 10, 3  # steps, and edges
REGULAR = 1.5  # hours of experience

# When several signals are critical, the earliest of these describes the event best.
GROUP_KINDS = ["dense_group", "relay", "chain"]  # about all of their nodes, and no one of them
_KINDS = [*GROUP_KINDS, "fan_in", "fan_out", "burst", "unfamiliar"]


@dataclass(frozen=True, slots=True)
class Clue:
    """A signal, and the partners that account for it."""

    signal: Signal
    partners: tuple[Node, ...] = ()
    origins: frozenset[str] = frozenset()  # the ids, of its node and partners, that sent
    is_from_regulars: bool = False  # there are such ids, and all have sent for hours

    @property
    def subject(self) -> str:
        """The node's id; for the whole graph, the one id that no node has."""
        return self.signal.node.id if self.signal.node else ""

    @property
    def ids(self) -> set[str]:
        return {self.subject, *(node.id for node in self.partners)}


@dataclass(frozen=True)
class Group:
    clues: list[Clue]

    @cached_property
    def ids(self) -> set[str]:
        return set().union(*(clue.ids for clue in self.clues))

    @cached_property
    def origins(self) -> set[str]:
        return set().union(*(clue.origins for clue in self.clues))

    @property
    def strength(self) -> float:
        return max(clue.signal.strength for clue in self.clues)

    @property
    def critical(self) -> bool:
        return any(clue.signal.critical for clue in self.clues)

    @cached_property
    def signals(self) -> list[Signal]:
        """The one that names the event first, then the others from the strongest down."""
        signals = sorted((clue.signal for clue in self.clues), key=lambda s: -s.strength)
        # In a flood every source points at the victim, and in a scan every target at the scanner.
        pointers = {(clue.subject, name) for clue in self.clues for name in clue.ids}
        votes = Counter(name for _, name in pointers)

        def telling(signal: Signal) -> tuple[bool, bool, int, int, bool]:
            name = signal.node.id if signal.node else ""
            kind = _KINDS.index(signal.kind) if signal.kind in _KINDS else len(_KINDS)
            is_group, hub = kind < len(GROUP_KINDS), votes[name] if votes[name] > 2 else 0
            return signal.critical, is_group, hub, -kind, name in self.origins

        lead = max(signals, key=telling)
        return [lead, *(signal for signal in signals if signal is not lead)]


def clues_of(signals: list[Signal], activity: Activity | None, suspects: set[str]) -> list[Clue]:
    """Links a node to the partner, or to the suspects, that have half of its weight or more."""
    partners = _partners(signals, activity, suspects) if activity else {}

    def clue(signal: Signal) -> Clue:
        if signal.end is None or activity is None:
            found = Clue(signal, signal.others)
            return Clue(signal, signal.others, frozenset(found.ids))
        history, ends = activity.history, activity.ends[[signal.end, *partners[signal.end]]]
        senders = ends[ends["role"] == SOURCE]
        return Clue(
            signal,
            (*signal.others, *map(history.node, ends["slot"][1:].tolist())),
            frozenset(map(history.ends.id, senders["slot"].tolist())),
            bool(len(senders) and senders["experience"].min() >= REGULAR),
        )

    return [clue(signal) for signal in signals]


def _partners(
    signals: list[Signal], activity: Activity, suspects: set[str]
) -> dict[int, list[int]]:
    """Both the keys and the values are places among the step's ends."""
    if not (flagged := sorted({signal.end for signal in signals if signal.end is not None})):
        return {}
    suspect = among(activity.history.ends.ids(activity.ends["slot"]), suspects)
    suspect[flagged] = True
    rows = np.isin(activity.ends_of, flagged)
    near, far = activity.ends_of[rows], activity.ends_of[::-1][rows]
    weights = np.tile(activity.weights + activity.typical / 1_000, (2, 1))[rows]
    half = np.bincount(near, weights)[near] / 2
    shared = np.bincount(near, weights * suspect[far])[near]
    # Of a sum over many steps, a partner with an edge or two in this one may be a bystander.
    sudden = {s.end for s in signals if s.steps <= SUDDEN and not s.is_slow}
    is_sudden = np.isin(near, [end for end in flagged if end in sudden])
    is_main = (weights >= half) & (is_sudden | (weights >= SEVERAL * activity.typical))
    linked = np.flatnonzero(is_main | (suspect[far] & (shared >= half)))
    linked = linked[np.argsort(-weights[linked], kind="stable")]
    near, far = near[linked], far[linked]
    return {end: far[near == end][:MAX_PARTNERS].tolist() for end in flagged}


def groups_of(clues: Iterable[Clue]) -> list[Group]:
    """Clues that share an id, directly or through others, the strongest group first."""
    groups: list[tuple[set[str], list[Clue]]] = []
    for clue in clues:
        ids = clue.ids
        touching = [group for group in groups if not ids.isdisjoint(group[0])]
        groups = [group for group in groups if ids.isdisjoint(group[0])]
        merged = [earlier for _, members in touching for earlier in members]
        groups.append((ids.union(*(names for names, _ in touching)), [*merged, clue]))
    return sorted((Group(members) for _, members in groups), key=lambda group: -group.strength)
