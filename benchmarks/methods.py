"""How often the planner chooses each method on the real streams, with and without a watch list."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, get_args

from benchmarks.harness import Row
from benchmarks.real_graphs import RealGraph
from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.engine import Engine
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Aggregation
from graphtide.models.proximity.planner import Method
from graphtide.stream.journal import Watch

HOUR, DAY = 3_600, 86_400


class Stream(NamedTuple):
    """A bipartite one. Other graphs have only one method."""

    name: str
    file: str
    step_seconds: int
    aggregation: Aggregation = "window"
    steps: int | None = None  # or all


STREAMS = [
    Stream("DARPA, steps of a minute", "darpa.csv.gz", 60),
    Stream("Lab browsing, steps of a minute", "lab-browsing.csv.gz", 60),
    Stream("Web clients, steps of an hour", "web-clients.csv.gz", HOUR),
    Stream("Flights, steps of a day", "flights.csv.gz", DAY),
    Stream("Flights, 600 steps of an hour under `global`", "flights.csv.gz", HOUR, "global", 600),
]


def methods_on_real_streams(quick: bool) -> Iterator[Row]:
    for stream in STREAMS:
        graph = RealGraph(stream.name, stream.file, "bipartite")
        if not graph.available():
            continue
        steps = graph.steps(stream.step_seconds)[: 50 if quick else stream.steps]
        settings = {
            "graph.step": f"{stream.step_seconds}s",
            "graph.aggregation": stream.aggregation,
        }
        for work, pairs in (stream.name, []), (f"{stream.name}, watched", _busiest_pairs(steps)):
            plans = _plans(steps, settings, pairs)
            for method in get_args(Method):
                yield Row(work, plans.get(method, 0), "", column=f"`{method}`")


def _busiest_pairs(steps: list[StepEdges]) -> list[dict[str, str]]:
    """The ten pairs that are in the most steps, among those of distinct sources."""
    counts = Counter(
        pair for edges in steps for pair in zip(edges.sources, edges.targets, strict=True)
    )
    targets: dict[str, str] = {}
    for (source, target), _ in counts.most_common():
        targets.setdefault(source, target)
    return [{"source": source, "target": target} for source, target in targets.items()][:10]


def _plans(
    steps: list[StepEdges], settings: dict[str, str], pairs: list[dict[str, str]]
) -> dict[str, int]:
    engine = Engine("default", load_settings(None, settings))
    nodes = [{"node": pair["source"]} for pair in pairs]
    engine.watchlist.change(Watch(graph="default", watched=True, nodes=nodes, pairs=pairs))
    for edges in steps:
        list(engine.pass_time(edges.step))
        engine.close_step(edges)
    return engine.proximity.take_counts()[0]
