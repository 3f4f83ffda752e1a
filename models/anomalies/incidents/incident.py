"""One incident, from its first signal to its end."""

from dataclasses import dataclass, field
from typing import Any, Literal

from graphtide.models.anomalies.incidents.grouping import Group
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.report import Change, Excuse, Severity
from graphtide.models.anomalies.scale import score_of
from graphtide.models.graph.view import Node

MAX_IDS = 512
RECENT = 3  # steps
STRONGER = 4.0


@dataclass(slots=True)
class Incident:
    """Its fields are plain data, as they are stored."""

    key: str
    start: int
    last: int  # the step of its latest signal
    allowance: float  # while it is no stronger than this it is routine, and is not published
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
    is_expected: bool = False  # the allowance is the user's, and not a routine's

    @property
    def quiet_since(self) -> int:
        return max(self.last, self.heard)

    def explains(self, group: Group, step: int) -> bool:
        """Whether signals on new nodes are more of the same.

        Sharing a sender is enough. Sharing only a target is not, as a busy target is attacked by
        many: a new sender after a pause, or a much stronger one, deserves its own page.
        """
        if group.ids.isdisjoint(self.members):
            return False
        if self.is_expected and self.severity is None:  # it must hide no other sender's attack
            return not group.origins.isdisjoint(self.members)
        if self.severity != "critical" or not group.origins.isdisjoint(self.members):
            return True
        if len(group.origins) > 2 and self.name in group.ids:
            return True  # another wave of forged sources
        return step - self.last <= RECENT and group.strength <= STRONGER * self.strength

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

    def excuse(self, group: Group) -> Excuse:
        """Why these signals of it are not published."""
        return Excuse(
            "expected" if self.is_expected else "routine", self.name, score_of(group.strength)
        )

    def absorb(self, group: Group, step: int, now: int) -> None:
        self.last, self.heard = max(self.last, step), now
        self.strength = max(self.strength, group.strength)
        subjects = [clue.subject for clue in group.clues]
        grouped = [n.id for s in group.signals if s.kind == "dense_group" for n in s.others]
        self.subjects = _joined(self.subjects, subjects + grouped)
        self.members = _joined(self.members, subjects + sorted(group.ids))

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
