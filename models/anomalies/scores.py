"""The anomaly scores of one step, for snapshots, queries and edge scores."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphtide.models.anomalies.baselines.history import SOURCE, TARGET
from graphtide.models.anomalies.baselines.roster import Visit
from graphtide.models.anomalies.colibri.reconstruction import NodeErrors, StepErrors
from graphtide.models.anomalies.scale import for_ranking, rounded, score_of
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.id_table import among
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.view import Node, Side
from graphtide.models.state import State


@dataclass(frozen=True, slots=True)
class EndScores:
    """The nodes that were active in a step, each once as a source and once as a target."""

    ids: Ids
    roles: Ints
    detectors: list[str]
    strengths: Floats  # by detector and end

    @classmethod
    def of(
        cls, edges: StepEdges, ends: Visit, by_detector: dict[str, Floats], sensitivity: float
    ) -> Self:
        places = np.empty(len(ends), np.int64)
        places[ends.places] = np.arange(2 * len(edges))
        ids = Ids.joined([edges.sources.packed(), edges.targets.packed()])[places]
        strengths = np.array(list(by_detector.values())) * sensitivity
        return cls(ids, ends.roles, list(by_detector), strengths)

    def without(self, name: str) -> "EndScores | None":
        kept = ~among(self.ids, [name])
        left = EndScores(self.ids[kept], self.roles[kept], self.detectors, self.strengths[:, kept])
        return left if kept.any() else None

    def state(self) -> State:
        return {
            "ids": self.ids.texts(),
            "roles": self.roles.astype(np.int64),
            "detectors": self.detectors,
            "strengths": self.strengths,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(Ids.of(state["ids"]), state["roles"], state["detectors"], state["strengths"])


@dataclass(frozen=True, slots=True)
class Scores:
    """The latest step that held edges. It never changes, so threads may share it."""

    bipartite: bool
    ends: EndScores | None
    errors: StepErrors | None

    def anomalies(self, top_k: int) -> dict[str, Any]:
        """Reconstruction errors, and the nodes with the highest scores. Ties go by id."""
        errors = self.errors
        return {
            "accuracy": rounded(errors.accuracy) if errors else None,
            "error": rounded(errors.error) if errors else None,
            "sources": _top_errors(errors.sources, top_k) if errors else [],
            "targets": _top_errors(errors.targets, top_k) if errors else [],
            "scores": self._top_scores(self.ends, top_k) if self.ends else [],
        }

    def anomaly_of(self, node: Node) -> dict[str, Any]:
        """One node's score by each detector, and its errors. All are 0 if it was not active."""
        by_detector = {}
        if ends := self.ends:
            own = among(ends.ids, [node.id])
            if self.bipartite:
                own &= ends.roles == (TARGET if node.side == "target" else SOURCE)
            strengths = ends.strengths[:, own].max(axis=1, initial=0).tolist()
            by_detector = dict(zip(ends.detectors, map(score_of, strengths), strict=True))
        errors = self.errors
        as_source, as_target = errors and node.side != "target", errors and node.side != "source"
        return {
            "node": node.id,
            "side": node.side,
            "score": max(by_detector.values(), default=0.0),
            "detectors": by_detector,
            "source_error": _error_of(errors.sources, node.id) if errors and as_source else None,
            "target_error": _error_of(errors.targets, node.id) if errors and as_target else None,
        }

    def _top_scores(self, ends: EndScores, top_k: int) -> list[dict[str, Any]]:
        strengths = for_ranking(ends.strengths.max(axis=0))
        least = np.sort(strengths)[-2 * top_k :][0]  # a node may be there twice
        leading = np.flatnonzero(strengths >= least)
        found: dict[Node, dict[str, Any]] = {}
        ids = ends.ids[leading].tolist()
        for _, name, end in sorted(
            zip((-strengths[leading]).tolist(), ids, leading.tolist(), strict=True)
        ):
            side: Side = "source" if ends.roles[end] == SOURCE else "target"
            node = Node(name, side if self.bipartite else None)
            if len(found) < top_k and node not in found:
                found[node] = {
                    "node": node.id,
                    "side": node.side,
                    "detector": ends.detectors[for_ranking(ends.strengths[:, end]).argmax()],
                    "score": score_of(ends.strengths[:, end].max()),
                }
        return list(found.values())


def _top_errors(errors: NodeErrors, top_k: int) -> list[dict[str, Any]]:
    return [{"node": name, "error": rounded(error)} for name, error in errors.top(top_k)]


def _error_of(errors: NodeErrors, name: str) -> float:
    return rounded(float(errors.errors[errors.ids == np.array([name], dtype=object)].sum()))
