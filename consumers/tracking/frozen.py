"""What a query sees."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.consumers.tracking.incident_history.incidents import Incident
from graphtide.models.anomalies.levels import FrozenBaselines
from graphtide.models.anomalies.scores import Scores
from graphtide.models.explanations.communities.labels import Anchors
from graphtide.models.explanations.timeline.history import PastStep
from graphtide.models.graph.frozen_edges import FrozenEdges
from graphtide.models.graph.view import GraphView, Node, Side
from graphtide.models.proximity.walk import Walk
from graphtide.stream.errors import GraphtideError
from graphtide.stream.records import Rejected
from graphtide.stream.wording import counted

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
class LightGraph:
    """The part of a frozen graph that is quick to take: plain copies, with no matrix."""

    name: str
    time: datetime  # the end of the step
    step_length: int  # microseconds
    edges: FrozenEdges
    baselines: FrozenBaselines
    _: KW_ONLY
    # People change these between steps, so they are as of the moment of freezing.
    incidents: Mapping[str, Incident] = field(default_factory=dict)
    watched: Sequence[Node] = ()
    rejected: Sequence[Rejected] = ()  # the rows that `load` left out
    mutes: Mapping[str, int | None] = field(default_factory=dict)  # until when, by pattern

    def meanings(self, node: str, prefer: Side = "source") -> list[Node]:
        """The nodes that a user may mean by a name, the likeliest first.

        In a bipartite graph an id on both sides means the one on `prefer`, and `source:ID` or
        `target:ID` says which.
        """
        if self.edges.kind != "bipartite":
            return [Node(node)]
        prefix, _, rest = node.partition(":")
        bare = [Node(node, side) for side in sorted(_SIDES, key=lambda side: side != prefer)]
        return [Node(rest, side) for side in _SIDES if side == prefix] + bare

    def unknown(self, node: str) -> UnknownNodeError:
        """difflib is slow, so it sees only the ids that share the most of their two ends."""
        ids = np.concatenate(list(self.edges.ids.values()))
        if len(ids) > _NAMES_COMPARED:
            text, shared = pa.array(ids, pa.large_string()), np.zeros(len(ids), np.int8)
            for length in {1, 2, *(len(node) * quarters // 4 + 1 for quarters in (1, 2, 3))}:
                for test, end in (pc.starts_with, node[:length]), (pc.ends_with, node[-length:]):
                    shared += test(text, end.encode(errors="replace")).to_numpy(False)
            ids = ids[np.argsort(-shared, kind="stable")[:_NAMES_COMPARED]]
        by_folded = {name.casefold(): name for name in sorted(ids) if name}
        near = difflib.get_close_matches(node.casefold(), by_folded, n=3)
        return UnknownNodeError(node, [by_folded[name] for name in near])


@dataclass(frozen=True, eq=False, repr=False)
class FrozenGraph(LightGraph):
    """One graph at the end of one step. It never changes, and threads may share it."""

    walk: Walk
    scores: Scores
    history: Sequence[PastStep]
    anchors: Anchors  # of the communities

    def __repr__(self) -> str:
        view, edges = self.view, np.count_nonzero(self.edges.stored_weights)
        sizes = f"{view.kind}, {counted(len(view), 'node')}, {counted(int(edges), 'edge')}"
        return f"<Graph {self.name!r} at {self.time:%FT%TZ}: {sizes}>"

    @property
    def view(self) -> GraphView:
        return self.walk.graph

    def find(self, node: str, prefer: Side = "source") -> int:
        """The number of the node that a user named, as in `meanings`. Raises UnknownNodeError."""
        if (index := self._index(node, prefer)) is None:
            raise self.unknown(node)
        return index

    def __contains__(self, node: str) -> bool:
        return self._index(node, "source") is not None

    def _index(self, node: str, prefer: Side) -> int | None:
        for meaning in self.meanings(node, prefer):
            if (index := self.view.index(meaning)) is not None:
                return index
        return None
