"""What a query sees."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from graphtide.models.anomalies.scores import Scores
from graphtide.models.explanations.communities.labels import Anchors
from graphtide.models.explanations.timeline.history import PastStep
from graphtide.models.graph.view import GraphView, Node, Side
from graphtide.models.proximity.walk import Walk
from graphtide.stream.errors import GraphtideError

_SIDES: tuple[Side, Side] = ("source", "target")
_NAMES_COMPARED = 2_000


class _UnknownNameError(GraphtideError):
    def __init__(self, problem: str, suggestions: list[str]) -> None:
        hint = f"; did you mean {' or '.join(map(repr, suggestions))}?" if suggestions else ""
        super().__init__(problem + hint)
        self.suggestions = suggestions


class UnknownNodeError(_UnknownNameError):
    """No node of that id has an edge at this step. `suggestions` holds ids that are near it."""

    def __init__(self, node: str, suggestions: list[str]) -> None:
        super().__init__(f"the graph has no node {node!r} at this step", suggestions)


class UnknownGraphError(_UnknownNameError):
    """No edge has named that graph. `suggestions` holds names that are near it."""

    def __init__(self, graph: str, known: list[str]) -> None:
        near = difflib.get_close_matches(graph, known, n=3, cutoff=0.6 if len(known) > 3 else 0)
        super().__init__(f"there is no graph {graph!r}", near)


@dataclass(frozen=True, eq=False)
class FrozenGraph:
    """One graph at the end of one step. It never changes, and threads may share it."""

    name: str
    time: datetime  # the end of the step
    walk: Walk
    scores: Scores
    step_length: int  # microseconds
    history: Sequence[PastStep]
    anchors: Anchors  # of the communities

    @property
    def view(self) -> GraphView:
        return self.walk.graph

    def find(self, node: str, prefer: Side = "source") -> int:
        """The number of the node that a user named. Raises UnknownNodeError.

        In a bipartite graph an id on both sides means the one on `prefer`, and `source:ID` or
        `target:ID` says which.
        """
        if (index := self._index(node, prefer)) is None:
            raise UnknownNodeError(node, self._near(node))
        return index

    def __contains__(self, node: str) -> bool:
        return self._index(node, "source") is not None

    def _index(self, node: str, prefer: Side) -> int | None:
        if self.view.kind == "bipartite":
            meanings = [Node(node, side) for side in sorted(_SIDES, key=lambda s: s != prefer)]
            prefix, _, rest = node.partition(":")
            meanings = [Node(rest, side) for side in _SIDES if side == prefix] + meanings
        else:
            meanings = [Node(node)]
        for meaning in meanings:
            if (index := self.view.index(meaning)) is not None:
                return index
        return None

    def _near(self, node: str) -> list[str]:
        """difflib is slow, so it sees only the ids that share the most of their two ends."""
        wanted, ids = node.casefold(), self.view.ids
        if len(ids) > _NAMES_COMPARED:
            text = ids.astype(np.dtypes.StringDType())
            shared = np.zeros(len(ids), np.int64)
            for length in {1, 2, *(len(node) * quarters // 4 + 1 for quarters in (1, 2, 3))}:
                shared += np.strings.startswith(text, node[:length])
                shared += np.strings.endswith(text, node[-length:])
            ids = ids[np.argpartition(-shared, _NAMES_COMPARED)[:_NAMES_COMPARED]]
        by_folded = {name.casefold(): name for name in sorted(ids)}
        return [by_folded[name] for name in difflib.get_close_matches(wanted, by_folded, n=3)]
