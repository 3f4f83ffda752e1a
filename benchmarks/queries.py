"""The time of every query, on graphs of 100,000 and a million edges.

Each graph is fed to the tracker's engine in 20 steps and frozen, as the service does it. The nodes
asked about are well connected and in different communities, so that no query can stop early.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.graphs import Synthetic, acpost, skewed
from benchmarks.harness import Row, main, seconds
from graphtide.consumers import queries
from graphtide.consumers.settings import load_settings
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.engine import Engine
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.models.graph.edges import StepEdges

_STEPS = 20
_AIMS = {"centerpiece": 2.0, "gateways": 2.0, "shield": 2.0, "audit": 10.0}

SHAPES: dict[str, Callable[[int], Synthetic]] = {
    "bipartite": lambda edges: acpost(edges / 1_100_000),
    "directed": partial(skewed, "directed"),
    "undirected": partial(skewed, "undirected"),
}


def tracked(shape: Synthetic) -> FrozenGraph:
    settings = load_settings(None, {"graph.kind": shape.kind, "graph.aggregation": "global"})
    engine = Engine("benchmark", TrackingSettings.model_validate(settings.journaled()))
    edges = shape.edges()
    steps = np.random.default_rng(0).integers(_STEPS, size=len(edges))
    for step in range(_STEPS):
        now = steps == step
        ends = edges.sources[now], edges.targets[now]
        engine.close_step(StepEdges.of(step, *ends, edges.weights[now]))
    engine.flush()
    return engine.freeze()


def questions(graph: FrozenGraph) -> dict[str, Callable[[], object]]:
    view = graph.view
    leaving = np.diff(view.adjacency.indptr)
    arriving = np.bincount(view.adjacency.indices, minlength=len(view))
    links = np.minimum(leaving, arriving)
    busy = np.flatnonzero(links >= min(15, np.sort(links)[-6]))  # a small graph has few with 15
    # Ids follow communities, so nodes far apart by id are far apart in the graph.
    by_id = sorted(view.ids[busy])
    a, b, c = (by_id[len(by_id) * sixths // 6] for sixths in (1, 3, 5))
    near = partial(queries.proximity, graph, source=a)
    return {
        "proximity": near,
        "centrality": partial(queries.centrality, graph),
        "anomalies": partial(queries.anomalies, graph),
        "proximity --like --dislike": partial(near, like=[b], dislike=[c]),
        "centerpiece": partial(queries.centerpiece, graph, node=[a, b, c], k=10),
        "gateways": partial(queries.gateways, graph, source=[a], target=[c], k=10),
        "shield": partial(queries.shield, graph, k=10),
        **{
            f"audit --by {by}": partial(queries.audit, graph, by=by, k=10)
            for by in ("edges", "nodes", "subgraph")
        },
        "communities": partial(queries.communities, graph),
        "timeline": partial(queries.timeline, graph),
    }


def _rows(kind: str, small: int, large: int) -> Iterator[Row]:
    times = []
    for edges in (small, large):
        asked = questions(tracked(SHAPES[kind](edges)))
        times.append({name: seconds(ask) for name, ask in asked.items()})
    for name, time in times[1].items():
        aim = _AIMS.get(name.split()[0])
        yield Row(f"`{name}`", time, "s", at_most=aim, column=kind.capitalize())
        work = f"`{name}`, {small:,} edges"
        yield Row(work, times[0][name], "s", column=kind.capitalize(), published=False)


def run(quick: bool) -> list[Row]:
    small = 5_000 if quick else 100_000
    return [row for kind in SHAPES for row in _rows(kind, small, 10 * small)]


if __name__ == "__main__":
    main(run)
