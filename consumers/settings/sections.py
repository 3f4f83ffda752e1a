"""Every setting, with its default. The reference in the docs is generated from here."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ByteSize,
    Field,
    PositiveInt,
    SecretStr,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from graphtide.consumers.settings.alerts import AlertSettings
from graphtide.consumers.settings.graphs import GraphEntry, overridden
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
from graphtide.stream.settings.input import InputSettings, refuse_clashes
from graphtide.stream.settings.kafka import KafkaSettings
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.settings.registry import RegistrySettings
from graphtide.stream.settings.web_address import WebAddress

MOST_WATCHED = 1_000  # each costs a solve at every step


def _in_whole_steps(span: str, step: int) -> str:
    return format_duration(-(-parse_duration(span) // step) * step)


def _day_of_steps(graph: dict[str, Any]) -> Any:
    return _in_whole_steps("1d", graph.get("step", 1))  # absent if it was wrong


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


# A number is taken as its text, and the OpenAPI document says so.
_NodeId = Annotated[
    str,
    Field(min_length=1, max_length=10_000),
    WithJsonSchema({"type": ["string", "number"], "minLength": 1, "maxLength": 10_000}),
]


class WatchedNode(Section):
    node: _NodeId
    side: Side | None = None

    def ends(self) -> tuple[tuple[str, Side], ...]:
        """Each node, with the side that it has in a bipartite graph."""
        return ((self.node, self.side or "source"),)


class WatchedPair(Section):
    source: _NodeId
    source_side: Side | None = None
    target: _NodeId
    target_side: Side | None = None

    def ends(self) -> tuple[tuple[str, Side], ...]:
        return (self.source, self.source_side or "source"), (
            self.target,
            self.target_side or "target",
        )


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


class ScoreSettings(Section):
    """A row of features and an anomaly score for each edge."""

    publish: bool = False
    """Whether the rows are made, and written to `<prefix>.scores`."""
    min_score: float = Field(default=0, ge=0, allow_inf_nan=False)
    """Leave out the edges that score less. A warning starts at 8, and a critical alert at 10."""
    rows_per_record: int = Field(default=1, ge=1, le=10_000)
    """Above 1, a record holds up to so many rows, in columns."""
    proximity: bool = False
    """Add the column `pair_proximity`, which keeps a bipartite graph's core matrix exact at every
    step."""


class HttpSettings(Section):
    """The dashboard, queries, metrics and health checks."""

    listen: str = "127.0.0.1:8080"
    """`host:port`. Any host but loopback needs `token`."""
    token: SecretStr | None = None
    """The bearer token that everything but health and metrics then asks for."""
    read_token: SecretStr | None = None
    """A second token, which may look and ask but change nothing. It needs `token`."""
    advertise: str | None = None
    """The URL at which other workers reach this one. Derived from `listen`."""
    public_url: WebAddress | None = None
    """Where people open the dashboard, such as a load balancer's address. Links to alerts start
    with it."""
    allowed_hosts: list[str] = Field(default_factory=list)
    """Further names by which a service on loopback with no `token` may be asked, such as a
    proxy's. `localhost`, IP addresses and the host of `advertise` need no entry."""
    max_queries: PositiveInt = 2
    """Heavy queries and exports that may run at once. Lookups do not count."""
    query_memory: ByteSize = Field(default="1GiB")  # type: ignore[assignment]
    """The memory that each of them may take. One that would take more is refused."""
    metric_graphs: PositiveInt = 200
    """Graphs that get metrics of their own on one worker. The others share one label."""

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


class GraphSections(Section):
    """The sections that an entry of `[graphs]` can override."""

    graph: GraphSettings = GraphSettings()
    proximity: ProximitySettings = ProximitySettings()
    alerts: AlertSettings = AlertSettings()
    snapshots: SnapshotSettings = SnapshotSettings()
    scores: ScoreSettings = ScoreSettings()


_SECTIONS_BY_ENTRY = TypeAdapter(dict[str, GraphSections])


class TrackingSettings(GraphSections):
    """The settings that shape a tracker's output. They reach it through the journal."""

    graphs: dict[str, GraphEntry] = Field(default_factory=dict)
    limits: LimitSettings = LimitSettings()

    @field_validator("graphs")
    @classmethod
    def _merge_well(
        cls, entries: dict[str, GraphEntry], info: ValidationInfo
    ) -> dict[str, GraphEntry]:
        if info.data.keys() >= GraphSections.model_fields.keys():  # else those errors come first
            merged = {key: overridden(info.data, entries, key) for key in entries}
            _SECTIONS_BY_ENTRY.validate_python(merged)
        return entries

    def for_graph(self, name: str) -> "TrackingSettings":
        """What holds for one graph: the general settings under the entries that match it."""
        if not self.graphs:
            return self
        sections: dict[str, Any] = overridden(dict(self), self.graphs, name)
        # Two patterns, each sound by itself, may meet in a name that loading could not foresee.
        if {"step", "window"} <= (shape := sections.get("graph", {})).keys():
            shape["window"] = _in_whole_steps(shape["window"], parse_duration(shape["step"]))
        kept = {key: getattr(self, key) for key in (*GraphSections.model_fields, "limits")}
        return TrackingSettings.model_validate(kept | sections)

    def everywhere(self, section: str, **values: Any) -> Self:
        """With these values for every graph, whatever its entries say."""
        general = getattr(self, section)
        stated = general.model_dump(mode="json", exclude_unset=True) | values
        graphs = {
            key: entry.model_copy(update={section: getattr(entry, section) | values})
            for key, entry in self.graphs.items()
        }
        return self.model_copy(update={section: general.model_validate(stated), "graphs": graphs})

    def shapes(self) -> list[GraphSettings]:
        """`[graph]` itself, and as each entry leaves it."""
        return [self.graph, *(self.for_graph(key).graph for key in self.graphs)]

    def shortest_idle_after(self) -> int:
        """All graphs share the input, which is watched as closely as any of them needs."""
        return min(shape.idle_after for shape in self.shapes())

    def journaled(self) -> dict[str, Any]:
        values = self.model_dump(mode="json", include=set(TrackingSettings.model_fields))
        if self.graphs and "window" not in self.graph.model_fields_set:
            del values["graph"]["window"]  # so that it still follows an entry's step
        return values


class Settings(TrackingSettings):
    input: InputSettings = InputSettings()
    kafka: KafkaSettings = KafkaSettings()
    registry: RegistrySettings = RegistrySettings()
    worker: WorkerSettings = WorkerSettings()
    http: HttpSettings = HttpSettings()

    @field_validator("input")
    @classmethod
    def _keeps_no_feature(cls, settings: InputSettings) -> InputSettings:
        if alike := [
            name for name in settings.keep if re.match("(source|target|pair|step)_", name)
        ]:
            from graphtide.models.edge_features.columns import COLUMNS, PROXIMITY  # slow to load

            refuse_clashes(alike, [column.name for column in (*COLUMNS, PROXIMITY)])
        return settings

    @property
    def default_kind(self) -> str:
        """Of the graph that takes the edges which name none."""
        return self.for_graph(self.input.default_graph).graph.kind
