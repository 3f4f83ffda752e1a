"""The time of the routes that the page lives on, over HTTP, on graphs of a million edges.

The server is a replay's, so a change is applied at once where a service would write it to Kafka.
"First" is the first request after a step has closed. Figures are medians; the details give the
processor time of the first request, client included, which a busy machine distorts less.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import httpx
import numpy as np
import pyarrow as pa

from benchmarks.harness import Row, main
from benchmarks.queries import SHAPES
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.incident_history.incidents import MOST_INCIDENTS
from graphtide.consumers.web.server import Server
from graphtide.models.arrays import Texts
from graphtide.stream.edges import EDGE_COLUMNS, Decoded
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND

_STEPS, _ROUNDS, _EDGES_A_STEP = 20, 5, 1_000
_AIM = 200.0  # ms
_GRAPH = "/v1/graphs/default"


class Served:
    """A graph with a full incident_history, whose every incident names its busiest node."""

    def __init__(self, kind: str, edges: int) -> None:
        self.settings = load_settings(
            None,
            {
                "graph.kind": kind,
                "graph.window": "7d",
                "snapshots.every": "36500d",
                "http.listen": "127.0.0.1:0",
            },
        )
        self.replay = Replay(self.settings)
        self._edges = SHAPES[kind](edges).edges()
        self._random, self._step = np.random.default_rng(0), 0
        for rows in np.array_split(self._random.permutation(len(self._edges)), _STEPS):
            self._send(self._edges.sources[rows], self._edges.targets[rows])
        self.close_step()
        targets = pa.array(self._edges.targets.tolist()).value_counts().to_pylist()
        self.hub = max(targets, key=lambda entry: entry["counts"])["values"]
        self.small = min(targets, key=lambda entry: entry["counts"])["values"]
        self._fill_incident_history("target" if kind == "bipartite" else None)

    def close_step(self) -> None:
        rows = self._random.integers(len(self._edges), size=_EDGES_A_STEP)
        self._send(self._edges.sources[rows], self._edges.targets[rows])

    def _send(self, sources: Texts, targets: Texts) -> None:
        """Late in its own step, so that it closes the step before."""
        same = partial(np.full, len(sources))
        columns = {
            "source": sources,
            "target": targets,
            "time": same((60 * self._step + 30) * SECOND),
            "weight": same(1.0),
            "remove": same(False),
            "offset": same(0),
            "row": same(-1),
            "dated": same(True),
        }
        self._step += 1
        list(self.replay.feed([Decoded({"default": pa.table(columns, EDGE_COLUMNS)})]))

    def _fill_incident_history(self, side: str | None) -> None:
        others = [*self._edges.targets[:19], self.hub]
        for number in range(MOST_INCIDENTS):
            subject = self._edges.sources[number * 7]
            evidence = {
                "nodes": [{"node": other, "side": side} for other in others],
                "edges": [{"source": subject, "target": to, "weight": 1} for to in others[:10]],
            }
            for status in ("firing", "resolved")[: 1 + (number % 10 > 0)]:
                alert = Alert(
                    id=f"{number:020x}",
                    graph="default",
                    status=status,
                    severity="critical",
                    kind="fan_out",
                    time=moment(number * SECOND),
                    node=subject,
                    side=side and "source",
                    score=20,
                    summary=f"{subject} reached 20 targets in 1m; its usual high is 1",
                    evidence=evidence,
                )
                self.replay.tracker.graph("default").incident_history.note(alert)


def requests(served: Served, client: httpx.Client) -> dict[str, Callable[[], httpx.Response]]:
    def get(path: str, **parameters: object) -> Callable[[], httpx.Response]:
        return partial(client.get, path, params=parameters)

    def post(path: str, **body: object) -> Callable[[], httpx.Response]:
        return partial(client.post, path, json=body)

    alert = f"/v1/alerts/{0:020x}"
    return {
        "`node`, the busiest": get(f"{_GRAPH}/node", node=served.hub),
        "`node`, a small one": get(f"{_GRAPH}/node", node=served.small),
        "`node`, an unknown one": get(f"{_GRAPH}/node", node=f"{served.small}?"),
        "`node` with `standing`": get(f"{_GRAPH}/node", node=served.hub, standing=True),
        "`search`, few matches": get(f"{_GRAPH}/search", text=served.small),
        "`search`, every node matches": get(f"{_GRAPH}/search", text="0"),
        "`/v1/graphs`": get("/v1/graphs"),
        "`/v1/alerts`": get("/v1/alerts"),
        "`/v1/alerts/{id}`": get(alert),
        "`/dashboard/overview`": get("/dashboard/overview"),
        "`/dashboard/graph`": get("/dashboard/graph", name="default"),
        "`POST acknowledge`": post(f"{alert}/acknowledge", by="me"),
        "`POST mutes`": post(f"{_GRAPH}/mutes", pattern="lab-*", duration="1h"),
        "`GET mutes`": get(f"{_GRAPH}/mutes"),
        "`GET watch`": get(f"{_GRAPH}/watch"),
        "`POST watch`": post(f"{_GRAPH}/watch", nodes=[{"node": "yet to come"}]),
    }


def _milliseconds(request: Callable[[], httpx.Response], status: int | None) -> tuple[float, float]:
    """By the wall clock, and of the processor. `status` is given if it should be a refusal."""
    wall, processor = time.perf_counter(), time.process_time()
    response = request()
    spent = 1e3 * (time.perf_counter() - wall), 1e3 * (time.process_time() - processor)
    if response.status_code != status:
        response.raise_for_status()
    return spent


def _rows(kind: str, edges: int) -> Iterator[Row]:
    served = Served(kind, edges)
    with Server(served.settings) as server, httpx.Client(base_url=server.url, timeout=60) as client:
        server.start(served.replay)
        client.get("/healthz")
        for name, request in requests(served, client).items():
            timed = partial(_milliseconds, request, 404 if "unknown" in name else None)
            first, again = [], []
            for _ in range(_ROUNDS):
                served.close_step()
                first.append(timed())
                again.append(timed())
            aim = None if "standing" in name else _AIM
            for when, times in ("first", first), ("again", again):
                wall, processor = map(median, zip(*times, strict=True))
                detail = f"{processor:.0f} ms of CPU" if when == "first" else ""
                column = f"{kind.capitalize()}, {when}"
                yield Row(name, wall, "ms", detail, at_most=aim, column=column)


def run(quick: bool) -> list[Row]:
    edges = 20_000 if quick else 1_000_000
    return [row for kind in ("bipartite", "directed") for row in _rows(kind, edges)]


if __name__ == "__main__":
    main(run)
