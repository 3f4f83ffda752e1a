"""From the models' results to the records that subscribers read."""

import hashlib
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from graphtide.consumers.settings.alerts import AlertSettings
from graphtide.consumers.tracking.labels import Labels
from graphtide.models.anomalies.redaction import Redaction
from graphtide.models.anomalies.report import Change
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.standings import Ranked, Standings
from graphtide.models.state import Stateful, Stored
from graphtide.stream.records import Alert, RankedNode, Snapshot, WatchedNode, WatchedPair


class Alerts(Stateful):
    """One graph's alerts. It remembers those still firing, so that none is left so for ever."""

    _firing: Stored[dict[str, Alert]]
    _attempt: Stored[int] = 0  # how often time has gone back, so that a step may come twice

    def __init__(self, graph: str, settings: AlertSettings) -> None:
        self._graph, self._labels, self._firing = graph, Labels(settings.labels), {}

    @property
    def firing(self) -> list[Alert]:
        """The latest record of each, without its evidence."""
        return list(self._firing.values())

    def id_of(self, key: str) -> str:
        name = f"{self._graph}\0{key}" + f"\0{self._attempt}" * bool(self._attempt)
        return hashlib.sha256(name.encode()).hexdigest()[:20]

    def start_again(self, after: "Alerts") -> None:
        """With nothing firing, and with ids that `after` has never given."""
        self._firing, self._attempt = {}, after._attempt + 1

    def publish(self, change: Change, time: datetime, explanation: dict[str, Any]) -> Alert:
        node = change.node.id if change.node else None
        before = self._firing.get(incident := self.id_of(change.key))
        alert = Alert(
            id=incident,
            graph=self._graph,
            status=change.status,
            severity=change.severity,
            kind=change.kind,
            time=time,
            node=node,
            side=change.node.side if change.node else None,
            score=change.score,
            summary=change.summary,
            evidence=change.evidence | explanation,
            # They never change, so whoever was told of an incident is told of its end.
            labels=before.labels if before else self._labels.of(node),
        )
        if alert.status == "firing":
            self._firing[alert.id] = alert.model_copy(update={"evidence": {}})
        else:
            self._firing.pop(alert.id, None)
        return alert

    def abandon(self, time: datetime, why: str) -> list[Alert]:
        """Resolve every incident, because the graph that had them is gone."""
        return [ending(alert, time, why) for alert in self._firing.values()]

    def align(
        self, latest: Mapping[str, Alert | None], carried_on: set[str], time: datetime
    ) -> list[Alert]:
        """Take these as the last records, and resolve those that fire and are not carried on."""
        firing = {
            key: alert.model_copy(update={"evidence": {}})
            for key, alert in latest.items()
            if alert and alert.status == "firing"
        }
        self._firing = {key: alert for key, alert in self._firing.items() if key not in latest}
        self._firing |= {key: alert for key, alert in firing.items() if key in carried_on}
        orphans = (alert for key, alert in firing.items() if key not in carried_on)
        return [ending(alert, max(time, alert.time), "graphtide was upgraded") for alert in orphans]

    def forget(self, name: str, time: datetime) -> list[Alert]:
        """Resolve the node's incidents, in records that do not name it."""
        own = [self._firing.pop(alert.id) for alert in self.firing if alert.node == name]
        for alert in self.firing:
            summary = Redaction(name).of_text(alert.summary)
            self._firing[alert.id] = alert.model_copy(update={"summary": summary})
        nameless = (alert.model_copy(update={"node": None, "side": None}) for alert in own)
        return [ending(alert, time, "its node was forgotten") for alert in nameless]


def ending(alert: Alert, time: datetime, why: str) -> Alert:
    summary = f"No longer tracked, as {why}"
    return alert.model_copy(update={"status": "resolved", "time": time, "summary": summary})


def snapshot_of(
    name: str,
    time: datetime,
    graph: Graph,
    standings: Standings,
    anomaly: dict[str, Any],
    vulnerability: float,
) -> Snapshot:
    return Snapshot(
        graph=name,
        time=time,
        nodes=graph.node_count,
        edges=graph.edge_count,
        centrality=_listed(standings.centrality),
        proximity=[
            WatchedNode(
                node=watched.node.id,
                side=watched.node.side,
                score=watched.score,
                rank=watched.rank,
                top=_listed(watched.top),
            )
            for watched in standings.nodes
        ],
        pairs=[
            WatchedPair(
                source=pair.source.id,
                source_side=pair.source.side,
                target=pair.target.id,
                target_side=pair.target.side,
                score=pair.score,
                rank=pair.rank,
            )
            for pair in standings.pairs
        ],
        anomaly=anomaly,
        vulnerability=vulnerability,
    )


def _listed(entries: list[Ranked]) -> list[RankedNode]:
    return [
        RankedNode(node=entry.node.id, side=entry.node.side, score=entry.score, rank=entry.rank)
        for entry in entries
    ]
