"""Every setting, with its default. The reference in the docs is generated from here."""

import re
from typing import Any, Literal, Self

from pydantic import ByteSize, Field, PositiveInt, SecretStr, field_validator, model_validator

from graphtide.consumers.settings.alerts import AlertSettings
from graphtide.consumers.settings.worker import WorkerSettings
from graphtide.stream.records import Side
from graphtide.stream.settings.base import (
    Duration,
    PositiveDuration,
    Section,
    duration,
    format_duration,
    parse_duration,
)
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.kafka import KafkaSettings
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.settings.registry import RegistrySettings

MOST_WATCHED = 1_000  # each costs a solve at every step


def _day_of_steps(graph: dict[str, Any]) -> Any:
    step = graph.get("step", 1)  # absent if it was wrong
    return format_duration(-(-parse_duration("1d") // step) * step)


class GraphSettings(Section):
    """What the edges mean, and how they add up over time."""

    kind: Literal["bipartite", "directed", "undirected"] = "bipartite"
    """In a bipartite graph, sources and targets are separate sides."""
    step: PositiveDuration = duration("1m")
    """The unit of event time. Steps are aligned to the Unix epoch."""
    aggregation: Literal["window", "global", "decay"] = "window"
    """Keep the last `window`, keep everything, or let weights fade by `half_life`."""
    window: PositiveDuration = Field(default_factory=_day_of_steps)
    """The graph holds the last `window / step` steps. The default is rounded up to whole steps."""
    half_life: PositiveDuration = duration("1d")
    """Under decay, the time in which a weight halves."""
    lateness: Duration = duration("5s")
    """How far past a step's end the input must be before the step closes. Edges that come after
    that are late, and are scored as they come."""
    idle_after: PositiveDuration = duration("10s")
    """Wall-clock silence after which an input partition no longer holds time back."""

    @model_validator(mode="after")
    def _window_holds_whole_steps(self) -> Self:
        if self.aggregation == "window" and self.window % self.step:
            window, step = format_duration(self.window), format_duration(self.step)
            raise ValueError(f"window ({window}) must be a whole number of steps ({step})")
        return self


class WatchedNode(Section):
    node: str = Field(min_length=1, max_length=10_000)
    side: Side | None = None


class WatchedPair(Section):
    source: str = Field(min_length=1, max_length=10_000)
    source_side: Side | None = None
    target: str = Field(min_length=1, max_length=10_000)
    target_side: Side | None = None


class NodeSetting(WatchedNode):
    graph: str | None = None


class PairSetting(WatchedPair):
    graph: str | None = None


class ProximitySettings(Section):
    """The random walk, and what snapshots say of it."""

    damping: float = Field(default=0.95, gt=0, lt=1)
    """The chance that the walk goes on at each hop."""
    degrees: Literal["live", "fixed"] = "live"
    """Live degrees give PageRank. With fixed ones, proximity never falls as edges are added."""
    top_k: int = Field(default=10, ge=1, le=1_000)
    """The length of each list, per side."""
    watch: list[NodeSetting] = Field(default_factory=list, max_length=MOST_WATCHED)
    """Nodes to follow, as `{ node, side, graph }`. In a bipartite graph `side` defaults to
    `source`. Without `graph`, the entry holds for every graph."""
    pairs: list[PairSetting] = Field(default_factory=list, max_length=MOST_WATCHED)
    """Pairs to follow, as `{ source, target, source_side, target_side, graph }`. In a bipartite
    graph the sides default to `source` and `target`."""
    core_memory: ByteSize = Field(default="4GiB")  # type: ignore[assignment]
    """The most that one graph's core matrix may take. Past it the sparse solver runs."""


class SnapshotSettings(Section):
    """When snapshots are published."""

    every: PositiveDuration = duration("1h")
    """In event time, and only if the graph changed."""


class HttpSettings(Section):
    """The dashboard, queries, metrics and health checks."""

    listen: str = "127.0.0.1:8080"
    """`host:port`. Any host but loopback needs `token`."""
    token: SecretStr | None = None
    """The bearer token that everything but health and metrics then asks for."""
    advertise: str | None = None
    """This worker's URL, which other workers give out for its graphs. Derived from `listen`."""
    allowed_hosts: list[str] = Field(default_factory=list)
    """Further names by which a service on loopback with no `token` may be asked, such as a
    proxy's. `localhost`, IP addresses and the host of `advertise` need no entry."""
    max_queries: PositiveInt = 2
    """Queries that may run at once."""

    @field_validator("listen")
    @classmethod
    def _has_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65_535:
            raise ValueError(f'{listen!r} is not host:port, such as "127.0.0.1:8080"')
        return listen

    @field_validator("allowed_hosts")
    @classmethod
    def _are_names(cls, hosts: list[str]) -> list[str]:
        for host in hosts:
            if not re.fullmatch(r"[\w.-]+(:\d+)?", host, re.ASCII):
                raise ValueError(f'{host!r} is not a host\'s name, such as "graphs.example.com"')
        return hosts

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def local_url(self) -> str:
        """Where a program on the same machine finds the service."""
        host, _, port = self.listen.rpartition(":")
        return f"http://{ {'0.0.0.0': '127.0.0.1', '[::]': '[::1]'}.get(host, host) }:{port}"


class TrackingSettings(Section):
    """The settings that shape a tracker's output. They reach it through the journal."""

    graph: GraphSettings = GraphSettings()
    proximity: ProximitySettings = ProximitySettings()
    alerts: AlertSettings = AlertSettings()
    snapshots: SnapshotSettings = SnapshotSettings()
    limits: LimitSettings = LimitSettings()

    def journaled(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(TrackingSettings.model_fields))

    def contradiction(self, stored: "TrackingSettings") -> str | None:
        """Names a setting that differs from the one that stored state was built with."""
        ours, theirs = self._structure(), stored._structure()
        for name, value in ours.items():
            if theirs.get(name) != value:
                return f'{name} is "{value}", but the stored state has "{theirs.get(name)}"'
        return None

    def _structure(self) -> dict[str, str]:
        graph = self.graph.model_dump(mode="json")
        span = {"window": ["window"], "decay": ["half_life"]}.get(self.graph.aggregation, [])
        structure = {f"graph.{key}": graph[key] for key in ["kind", "step", "aggregation", *span]}
        return structure | {"proximity.degrees": self.proximity.degrees}


class Settings(TrackingSettings):
    input: InputSettings = InputSettings()
    kafka: KafkaSettings = KafkaSettings()
    registry: RegistrySettings = RegistrySettings()
    worker: WorkerSettings = WorkerSettings()
    http: HttpSettings = HttpSettings()
