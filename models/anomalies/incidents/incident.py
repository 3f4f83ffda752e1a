"""One incident, from its first signal to its end."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from graphtide.models.anomalies.incidents.grouping import GROUP_KINDS, Group
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.redaction import Redaction
from graphtide.models.anomalies.report import Change, Reason, Severity
from graphtide.models.anomalies.scale import score_of
from graphtide.models.anomalies.signals import Signal
from graphtide.models.graph.view import Node

MAX_IDS = 512
RECENT = 3  # steps
STRONGER = 4.0
CROWD = 3  # senders to one target


class Start(NamedTuple):
    """The little that is remembered for weeks of an incident that has ended."""

    name: str
    is_drop: bool
    step: int
    strength: float


@dataclass(slots=True)
class Incident:
    """Its fields are plain data, as they are stored."""

    key: str
    start: int
    last: int  # the step of its latest signal
    allowance: float  # while it is no stronger than this, it is not published
    name: str  # the id that it is about; empty for the whole graph
    kind: str
    strength: float = 0.0  # the highest so far
    subjects: list[str] = field(default_factory=list)  # ids that had a signal of their own
    members: list[str] = field(default_factory=list)  # those and their partners
    severity: Severity | None = None  # as last published, like the fields below
    side: Literal["source", "target"] | None = None
    summary: str = ""
    evidence: dict[str, Any] = field(default_factory=dict)
    heard: int = 0  # the step that the graph had reached when a signal last came, perhaps late
    reason: Reason = "routine"  # for its allowance
    is_slow: bool = False  # in some step all of its signals were

    @property
    def quiet_since(self) -> int:
        return max(self.last, self.heard)

    def explains(self, group: Group, step: int, is_crowded: bool = False) -> bool:
        """Whether signals on new nodes are more of the same.

        Sharing a sender is enough. Sharing only a target is not, as a busy target is attacked by
        many: a new sender deserves its own page, unless it is one of a crowd and no stronger.
        """
        if group.ids.isdisjoint(self.members) or not all(map(self.keeps, group.signals)):
            return False
        # What is expected must hide no other sender's attack.
        if self.reason == "expected" and self.allowance and self.severity is None:
            return not group.origins.isdisjoint(self.members)
        if self.severity != "critical" or not group.origins.isdisjoint(self.members):
            return True
        if len(group.origins) > 2 and self.name in group.ids:
            return True  # another wave of forged sources
        is_crowded |= self.kind == "fan_in" or len(self.subjects) > CROWD
        since = self.last if is_crowded or not group.origins else self.start
        return step - since <= RECENT and group.strength <= STRONGER * self.strength

    def keeps(self, signal: Signal) -> bool:
        """Whether a signal about one of its subjects could be part of it."""
        if {signal.kind, self.kind} == {"spread", "drop"}:
            return False  # they share only the graph
        # A slow incident stays open for hours, and must not hide a sudden attack meanwhile.
        is_paged_and_slow = self.is_slow and self.severity == "critical"
        return not is_paged_and_slow or signal.strength <= STRONGER * self.strength

    def covers(self, group: Group, step: int, margin: int) -> bool:
        """Whether late signals of `step` say no more than this has, which is over."""
        if not self.start - margin < step < self.last + margin:
            return False
        if group.critical and self.severity != "critical" and group.strength > self.allowance:
            return False
        is_ours = any(clue.subject in self.subjects for clue in group.clues)
        return is_ours or self.explains(group, step)

    def is_muted_by(self, muting: Muting) -> bool:
        """Through its own node, or through the other end of each edge in its evidence."""
        if muting.covers(self.name) if self.name else muting.is_total:
            return True
        edges = self.evidence.get("edges", ())
        heard = (e for e in edges if not (muting.covers(e["source"]) or muting.covers(e["target"])))
        return bool(edges) and not any(heard)

    def absorb(self, group: Group, step: int, now: int) -> None:
        self.last, self.heard = max(self.last, step), now
        self.strength = max(self.strength, group.strength)
        self.is_slow |= all(clue.signal.is_slow for clue in group.clues)
        subjects = [clue.subject for clue in group.clues]
        grouped = [n.id for s in group.signals if s.kind in GROUP_KINDS for n in s.others]
        self.subjects = _joined(self.subjects, subjects + grouped)
        self.members = _joined(self.members, subjects + sorted(group.ids))

    def redacted(self, redaction: Redaction) -> "Incident":
        return replace(
            self,
            subjects=[name for name in self.subjects if name != redaction.name],
            members=[name for name in self.members if name != redaction.name],
            summary=redaction.of_text(self.summary),
            evidence=redaction.of(self.evidence),
        )

    def change(
        self,
        status: Literal["firing", "resolved"],
        summary: str,
        watched: tuple[Node, Node | None] | None = None,
    ) -> Change:
        node = Node(self.name, self.side) if self.name else None
        others = [Node(entry["node"], entry["side"]) for entry in self.evidence["nodes"]]
        return Change(
            key=self.key,
            status=status,
            severity=self.severity or "warning",
            kind=self.kind,
            node=node,
            score=score_of(self.strength),
            summary=summary,
            evidence=self.evidence | {"steps": self.last - self.start + 1},
            involved=[node, *others] if node else others,
            watched=watched,
        )


def _joined(earlier: list[str], new: list[str]) -> list[str]:
    """The first ids stay for good. The rest of the room goes to the latest."""
    first = list(dict.fromkeys(earlier + new))[: MAX_IDS // 2]
    return list(dict.fromkeys(first + new + earlier[MAX_IDS // 2 :]))[:MAX_IDS]
