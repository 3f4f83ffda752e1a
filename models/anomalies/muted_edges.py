"""The edges of a step that the detectors are not to hear."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.detectors.base import Signal
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.report import Excuse
from graphtide.models.arrays import Bools
from graphtide.models.graph.edges import StepEdges

_NOTICEABLE = 0.1  # of the step's edges


@dataclass(frozen=True)
class MutedEdges:
    edges: StepEdges
    muting: Muting
    rows: Bools

    @classmethod
    def of(cls, edges: StepEdges, muting: Muting) -> "MutedEdges":
        if not muting:
            return cls(edges, muting, np.zeros(len(edges), bool))
        return cls(edges, muting, muting.of(edges.sources) | muting.of(edges.targets))

    def covers(self, signal: Signal) -> bool:
        return self.muting.covers(signal.node.id) if signal.node else self.muting.is_total

    def would_look_like(self, drop: Signal) -> bool:
        """Whether edges that were heard until a mute began could be all that is missing."""
        if drop.node is None:
            return self._is_noticeable
        return drop.node.id in {*self.edges.sources[self.rows], *self.edges.targets[self.rows]}

    def excuses(self) -> list[Excuse]:
        if not self._is_noticeable:
            return []
        size = int(self.edges.counts[self.rows].sum())
        if self.muting.is_total:
            return [Excuse("muted", "", size)]
        counts: Counter[str] = Counter()
        for ids in (self.edges.sources[self.rows], self.edges.targets[self.rows]):
            counts.update(ids[self.muting.of(ids)].tolist())
        return [Excuse("muted", counts.most_common(1)[0][0], size)]

    @property
    def _is_noticeable(self) -> bool:
        counts = self.edges.counts
        return bool(self.rows.any() and counts[self.rows].sum() >= _NOTICEABLE * counts.sum())
