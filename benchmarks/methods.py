"""How often the planner chooses each method on the real streams, with and without a watch list."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from benchmarks.harness import Row
from benchmarks.real_graphs import RealGraph
from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.engine import Engine
from graphtide.models.graph.edges import StepEdges
from graphtide.models.proximity.planner import Method
from graphtide.stream.journal import Watch

HOUR = 3_600

# With the length of a step, and any other setting. Directed graphs have only one method.
STREAMS = [
    (RealGraph("DARPA, steps of a minute", "darpa.csv.gz", "bipartite"), 60, {}),
    (RealGraph("Lab browsing, steps of a minute", "lab-browsing.csv.gz", "bipartite"), 60, {}),
    (RealGraph("Web clients, steps of an hour", "web-clients.csv.gz", "bipartite"), HOUR, {}),
    (RealGraph("Flights, steps of an hour", "flights.csv.gz", "bipartite"), HOUR, {}),
    (
        RealGraph("Flights, the same under `global`", "flights.csv.gz", "bipartite"),
        HOUR,
        {"graph.aggregation": "global"},
    ),
]


def methods_on_real_streams(quick: bool) -> Iterator[Row]:
    for stream, step_seconds, settings in STREAMS:
        if not stream.available():
            continue
        steps = stream.steps(step_seconds)[: 200 if quick else None]
        for work, pairs in (stream.name, []), (f"{stream.name}, watched", _busiest_pairs(steps)):
            plans = _plans(steps, settings | {"graph.step": f"{step_seconds}s"}, pairs)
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
