"""The anomaly scores of one step: for each of its pairs, and for snapshots and queries."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from graphtide.models.anomalies.age import SPANS
from graphtide.models.anomalies.baselines import FeatureScores
from graphtide.models.anomalies.colibri.reconstruction import NodeErrors, StepErrors
from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.scale import for_ranking, rounded, score_of
from graphtide.models.anomalies.signals import Findings
from graphtide.models.anomalies.slots import SOURCE, TARGET
from graphtide.models.anomalies.tuning import DETECTORS
from graphtide.models.arrays import Bools, Floats, Ints, Texts
from graphtide.models.graph.id_table import among
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.view import Node, Side
from graphtide.models.state import State

_NO_SUMS = np.zeros((0, SPANS))


class PairScores(NamedTuple):
    """Each holds something for every pair of a step."""

    scores: Floats
    kinds: Texts  # of the strongest reason, or None
    errors: Floats  # Colibri's, of the source and of the target

    @classmethod
    def none(cls, pairs: int) -> "PairScores":
        return cls(np.zeros(pairs), np.full(pairs, None), np.full((2, pairs), np.nan))


_Reason = tuple[str, Floats]  # a kind of alert, and each pair's strength by it
_ByEnd = tuple[str, str | tuple[str, str], Floats]  # a detector, its kind or one by role, strengths


class StepScores:
    """Every detector's strengths. They are added up only for someone who asks."""

    def __init__(
        self, activity: Activity, scores: Iterable[FeatureScores], found: Mapping[str, Findings],
        sensitivity: float,
    ) -> None:  # fmt: skip
        self._activity, self._sensitivity, highest = activity, sensitivity, 0.0
        self.by_end: list[_ByEnd] = []
        self._of_pairs: list[_Reason] = []
        self._hints: list[tuple[str, Callable[[], Floats]]] = []
        for each in scores:
            feature = each.feature
            if feature.hint:  # a copy, since an event may be read after the next step
                sums = each.by_span["observed"].copy() if feature.keeps_all else _NO_SUMS
                kind = str(feature.kind or feature.detector)
                self._hints.append((kind, partial(feature.hint, activity, sums)))
            if feature.kind and feature.of == "pair":
                self._of_pairs.append((str(feature.kind), each.strengths))
            elif feature.kind:
                self.by_end.append((feature.detector, feature.kind, each.strengths))
                highest = max(highest, each.highest)
        for detector, findings in found.items():
            self._of_pairs += findings.by_pair.items()
            if findings.by_end is not None:
                self.by_end.append((detector, findings.kind, findings.by_end))
                highest = max(highest, findings.highest)
        self.highest = sensitivity * highest  # of any end

    def of_pairs(self, heard: Bools) -> PairScores:
        """The highest strength on the pair or on either end, plus every feature's hint.

        The activity holds the pairs that were `heard`. The others score 0.
        """
        activity, found = self._activity, PairScores.none(len(heard))
        kinds: list[str | None] = [None]
        by_end, kind_by_end = np.zeros(len(activity.ends)), np.zeros(len(activity.ends), np.int64)
        for _, kind, strengths in self.by_end:
            _raise(by_end, strengths, kind_by_end, len(kinds))
            kinds += (kind, kind) if isinstance(kind, str) else kind
        kind_by_end += activity.ends["role"] * (kind_by_end > 0)

        sources, targets = activity.ends_of
        highest, reasons = by_end[sources], kind_by_end[sources]
        _raise(highest, by_end[targets], reasons, kind_by_end[targets])
        for kind, strengths in self._of_pairs:
            _raise(highest, strengths, reasons, len(kinds))
            kinds.append(kind)
        total, hints = highest.copy(), [(kind, hint()) for kind, hint in self._hints]
        total += sum(strengths for _, strengths in hints)
        for kind, strengths in hints:
            _raise(highest, strengths, reasons, len(kinds))
            kinds.append(kind)

        found.scores[heard] = 10 * np.log2(1 + self._sensitivity * total)
        found.kinds[heard] = np.array(kinds, object)[reasons]
        if activity.errors:
            found.errors[:, heard] = activity.errors.by_pair
        return found

    def of_ends(self) -> "EndScores":
        edges, ends = self._activity.edges, self._activity.ends
        places = np.empty(len(ends), np.int64)
        places[self._activity.ends_of.ravel()] = np.arange(2 * len(edges))
        ids = Ids.joined([edges.sources.packed(), edges.targets.packed()])[places]
        highest: dict[str, Floats] = {}
        for detector, _, own in self.by_end:
            highest[detector] = np.maximum(highest.get(detector, own), own)
        detectors: list[str] = [name for name in DETECTORS if name in highest]
        strengths = np.array([highest[name] for name in detectors]) * self._sensitivity
        return EndScores(ids, ends["role"].astype(np.int64), detectors, strengths)


def _raise(highest: Floats, strengths: Floats, reasons: Ints, reason: Ints | int) -> None:
    """Of strengths that differ only in their last bits, the first keeps the reason."""
    np.copyto(reasons, reason, where=strengths > highest * (1 + 1e-6))
    np.maximum(highest, strengths, out=highest)


@dataclass(frozen=True)
class EndScores:
    """The nodes that were active in a step, each once as a source and once as a target."""

    ids: Ids
    roles: Ints
    detectors: list[str]
    strengths: Floats  # by detector and end

    def without(self, name: str) -> "EndScores | None":
        kept = ~among(self.ids, [name])
        left = EndScores(self.ids[kept], self.roles[kept], self.detectors, self.strengths[:, kept])
        return left if kept.any() else None


class LatestEnds:
    """The scores of the latest step that held edges. Few steps are ever asked for them."""

    def __init__(self) -> None:
        self._ends: EndScores | StepScores | None = None

    def note(self, step: StepScores) -> None:
        self._ends = step

    def get(self) -> EndScores | None:
        if isinstance(self._ends, StepScores):
            self._ends = self._ends.of_ends()  # which lets go of the rest of the step
        return self._ends

    def forget(self, name: str) -> None:
        self._ends = (ends := self.get()) and ends.without(name)

    def state(self) -> State | None:
        return vars(ends) | {"ids": ends.ids.texts()} if (ends := self.get()) else None

    def restore(self, state: State) -> None:
        self._ends = replace(EndScores(**state), ids=Ids.of(state["ids"]))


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
