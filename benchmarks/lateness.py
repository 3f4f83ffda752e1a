"""What late input does to the alerts: DARPA's rows in the orders in which real logs arrive.

python -m benchmarks.lateness [--data DIR] [--only kafka|replay]
"""

import argparse
import json
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import NormalDist

import httpx
import numpy as np
import pyarrow as pa

from benchmarks.harness import Row, show
from benchmarks.real_graphs import DATA, read
from benchmarks.scoring import pages_among, read_episodes, score
from benchmarks.workers import new_log, working
from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.replay.outputs import Tally
from graphtide.consumers.settings import Settings
from graphtide.models.arrays import Floats, Ints
from graphtide.stream.edges import Decoded, FlushRequest
from graphtide.stream.log import Message, Subscription, Topics, scan
from graphtide.stream.records import DEFAULT_GRAPH, Alert, Snapshot
from graphtide.stream.settings.base import SECOND

MEDIAN_DELAY, LONG_DELAY = 20, 600  # seconds; the second is the 99th percentile
SENSORS, DELIVERY = 8, 300
_RESOLUTION = 60  # of the data's times

Outcome = tuple[list[Alert], float]  # and the edges that were late


def sensors_of(edges: pa.Table) -> Ints:
    """Each source is seen by one sensor."""
    return np.array([zlib.crc32(name.encode()) % SENSORS for name in edges["source"].to_pylist()])


def arrivals(edges: pa.Table, seed: int = 0) -> dict[str, Floats]:
    """By order, when each row arrives. It happened at some moment of its minute."""
    random, times = np.random.default_rng(seed), edges["time"].to_numpy() / SECOND
    happened = times + _RESOLUTION * random.random(len(times))
    spread = np.log(LONG_DELAY / MEDIAN_DELAY) / NormalDist().inv_cdf(0.99)
    turns = sensors_of(edges) * DELIVERY / SENSORS
    return {
        "In order": times,
        "Each row delayed": happened + random.lognormal(np.log(MEDIAN_DELAY), spread, len(times)),
        "Eight sensors": np.ceil((happened - turns) / DELIVERY) * DELIVERY + turns,
    }


def through_replay(edges: pa.Table) -> Outcome:
    replay, tally, alerts = Replay(Settings()), Tally(), []
    chunks = [Decoded({DEFAULT_GRAPH: edges})]
    for event in replay.feed(
        [*chunks, Decoded(flushes=[FlushRequest(DEFAULT_GRAPH)])], arrival_order=True
    ):
        tally.count(event)
        if isinstance(event, Alert):
            alerts.append(event)
    return alerts, tally.late


def through_kafka(edges: pa.Table, broker: LocalBroker) -> Outcome:
    """One row to a record, as fast as they can be sent. The sensors share the partitions."""
    end = edges["time"].to_numpy().max() / SECOND
    with new_log(broker) as log, working(log, 1) as [url], closing(log.writer()) as writer:
        topics = Topics(log.settings)
        places = (sensors_of(edges) % log.partitions(topics.edges)).tolist()
        for place, value in zip(places, _records(edges), strict=True):
            writer.send(Message(topics.edges, value, None, place))
        writer.flush()
        writer.send(Message(topics.edges, b'{"op": "flush"}', None, 0))
        writer.flush()
        with Subscription(log, topics.snapshots, from_start=True) as snapshots:
            while not any(
                Snapshot.model_validate_json(record.value or b"").time.timestamp() > end
                for record in snapshots.poll(1)
            ):
                pass
        with closing(log.reader(topics.alerts)) as reader:
            records = [
                record
                for partition, stop in log.ends(topics.alerts).items()
                for record in scan(reader, partition, 0, stop)
            ]
        metrics = httpx.get(f"{url}/metrics").text.splitlines()
    [late] = (line for line in metrics if line.startswith("graphtide_late_edges_total"))
    return [Alert.model_validate_json(r.value or b"") for r in records], float(late.split()[-1])


def _records(edges: pa.Table) -> Iterator[bytes]:
    for batch in edges.select(["source", "target", "time"]).to_batches(10_000):
        for row in batch.to_pylist():
            yield json.dumps(row | {"time": row["time"] // SECOND}).encode()


def rows(data: Path, route: str) -> Iterator[Row]:
    chunks = read(data / "darpa.csv.gz")
    edges = pa.concat_tables(chunk.edges[DEFAULT_GRAPH] for chunk in chunks).combine_chunks()
    episodes = read_episodes(data / "darpa-attacks.csv.gz")
    for order, times in arrivals(edges).items():
        arrived = edges.take(np.argsort(times, kind="stable"))
        if route == "kafka":
            with LocalBroker() as broker:
                alerts, late = through_kafka(arrived, broker)
        else:
            alerts, late = through_replay(arrived)
        found = score(pages_among(alerts), episodes)
        detail = (
            f"{late / len(edges):.1%} late; precision {found.precision:.2f} of {found.pages} "
            f"pages, recall {found.recall:.2f}"
        )
        yield Row(f"DARPA, {order.lower()}: page F1", found.f1, "", detail, column=route)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measures the alerts on input that comes late.")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real graphs")
    parser.add_argument("--only", choices=["kafka", "replay"])
    options = parser.parse_args()
    routes = [options.only] if options.only else ["replay", "kafka"]
    show(row for route in routes for row in rows(options.data, route))
