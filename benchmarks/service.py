"""The whole service on a real Kafka, against a kafka-python loop that only consumes.

Workers are `graphtide run` processes with the default settings, working off a backlog. The graphs
are bipartite, with skewed degrees. Detectors work on a step's distinct pairs, so the rate depends
on the size of a step, and two are measured. Live input at these rates has far larger steps.
"""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from benchmarks.harness import Row, main
from benchmarks.workers import new_log, working
from graphtide.consumers.demo.broker import LocalBroker
from graphtide.stream.log import (
    Log,
    Message,
    Subscription,
    Topics,
)

_START = 1_700_000_040
_LARGE_STEP, _SMALL_STEP = 100_000, 10_000  # edges
_WARM_UP_STEPS = 60
_SHORT_WARM_UP = "--set=alerts.warm_up=30m"
_PARTITIONS = 4


def run(quick: bool) -> list[Row]:
    singles, batched = (100_000, 800_000) if quick else (600_000, 4_800_000)
    with LocalBroker() as broker:
        bare, single = _rates(broker, singles, _LARGE_STEP, per_record=1)
        _, many = _rates(broker, batched, _LARGE_STEP, per_record=1_000)
        _, small = _rates(broker, batched // 4, _SMALL_STEP, per_record=1_000)
        _, alone = _rates(broker, batched, _LARGE_STEP, per_record=1_000, graphs=8)
        _, shared = _rates(broker, batched, _LARGE_STEP, per_record=1_000, graphs=8, workers=2)
        steps = _WARM_UP_STEPS + (20 if quick else 240)
        _, full = _rates(broker, steps * _SMALL_STEP, _SMALL_STEP, per_record=1_000, scans=True)
        delays = _latencies(broker, full / 2, steps)
    return [
        Row("A bare consumer, one edge per record", bare, "edges/s"),
        Row("One edge per record, steps of 100,000", single, "edges/s", at_least=bare / 2),
        Row("1,000 edges per record, steps of 100,000", many, "edges/s", at_least=5 * bare),
        Row("1,000 edges per record, steps of 10,000", small, "edges/s", at_least=5 * bare),
        Row("Eight graphs, one worker", alone, "edges/s"),
        Row("Eight graphs, two workers", shared, "edges/s"),
        Row(
            "Latency from the edge that closes a step to its alert, p99",
            float(np.percentile(delays, 99)),
            "s",
            f"{len(delays)} alerts at {full / 2:,.0f} edges/s; median {np.median(delays):.2f} s",
            at_most=1,
        ),
    ]


def step_records(
    step: int, size: int, per_record: int, graph: str, scans: bool = False
) -> list[bytes]:
    """Each of 5,000 sources keeps to a few of 500 targets. A scan's source is named by its step."""
    random = np.random.default_rng(step)
    sources = (5_000 * random.random(size) ** 2).astype(int)
    targets = (sources % 50 * 10 + random.geometric(0.3, size)) % 500
    ends = [[f"user-{n}" for n in sources.tolist()], [f"host-{n}" for n in targets.tolist()]]
    if scans and step >= _WARM_UP_STEPS and step % 2 == 0:
        ends[0][:300] = [f"scanner-{step}"] * 300
        ends[1][:300] = [f"probed-{step}-{n}" for n in range(300)]
    times = (_START + 60 * step + np.arange(size) * 60 // size).tolist()
    cuts: list[int] | list[slice] = list(range(size))
    if per_record > 1:
        cuts = [slice(at, at + per_record) for at in range(0, size, per_record)]
    records = (
        {"source": ends[0][cut], "target": ends[1][cut], "time": times[cut], "graph": graph}
        for cut in cuts
    )
    return [json.dumps(record).encode() for record in records]


def _rates(
    broker: LocalBroker,
    edges: int,
    size: int,
    per_record: int,
    graphs: int = 1,
    workers: int = 1,
    scans: bool = False,
) -> tuple[float, float]:
    """Edges a second of the bare loop at its best, and of the service up to its last snapshot."""
    names = [f"graph-{number}" for number in range(graphs)]
    steps = edges // size // graphs
    edges = steps * size * graphs
    flags = [_SHORT_WARM_UP] if scans else []
    with new_log(broker) as log, working(log, workers, *flags), ExitStack() as stack:
        topics = Topics(log.settings)
        snapshots = stack.enter_context(Subscription(log, topics.snapshots, from_start=True))
        # An open transaction holds the whole backlog back, so that it appears in an instant.
        gate = stack.enter_context(closing(log.transactions("gate", 900)))
        gate.begin()
        for partition in range(_PARTITIONS):
            gate.send(Message(topics.edges, b'{"op": "flush", "graph": "-"}', None, partition))
        while not all(log.ends(topics.edges, stable=False).values()):
            time.sleep(0.1)
        values = (
            v
            for s in range(steps)
            for g in names
            for v in step_records(s, size, per_record, g, scans)
        )
        _send(log, values)
        _send(log, (json.dumps({"op": "flush", "graph": name}).encode() for name in names))
        gate.commit()
        started = time.perf_counter()
        unfinished = set(names)
        while unfinished:
            for record in snapshots.poll(1):
                snapshot = json.loads(record.value or b"")
                if np.datetime64(snapshot["time"][:-1], "s").astype(int) >= _START + 60 * steps:
                    unfinished.discard(snapshot["graph"])
        service = edges / (time.perf_counter() - started)
        polls = (500, 5_000, 50_000) if per_record == 1 else ()
        return max((edges / _bare_seconds(log, most) for most in polls), default=0), service


def _bare_seconds(log: Log, most: int) -> float:
    topic = Topics(log.settings).edges
    options = {"max_poll_records": most, "fetch_max_wait_ms": 100, "metrics_enabled": False}
    with KafkaConsumer(bootstrap_servers=log.settings.bootstrap_servers, **options) as consumer:
        consumer.assign([TopicPartition(topic, partition) for partition in range(_PARTITIONS)])
        consumer.seek_to_beginning()
        left = sum(log.ends(topic).values()) - _PARTITIONS  # the gate's markers
        started = time.perf_counter()
        while left > 0:
            left -= sum(map(len, consumer.poll(timeout_ms=1_000).values()))
        return time.perf_counter() - started


def _latencies(broker: LocalBroker, rate: float, steps: int) -> list[float]:
    """Every other step holds a scan. The next step's records close it, once in every partition."""
    planned = [step_records(step, _SMALL_STEP, 1_000, "default", True) for step in range(steps)]
    closed_at: dict[str, float] = {}

    def produce(log: Log) -> None:
        with closing(log.writer()) as writer:
            started = time.perf_counter()
            for step, values in enumerate(planned):
                for number, value in enumerate(values):
                    due = (step + number / len(values)) * _SMALL_STEP / rate
                    time.sleep(max(started + due - time.perf_counter(), 0))
                    if number == _PARTITIONS - 1:
                        closed_at[f"scanner-{step - 1}"] = time.perf_counter()
                    writer.send(
                        Message(Topics(log.settings).edges, value, None, number % _PARTITIONS)
                    )
            writer.flush()

    delays: dict[str, float] = {}
    with (
        new_log(broker) as log,
        working(log, 1, _SHORT_WARM_UP),
        Subscription(log, Topics(log.settings).alerts) as alerts,
        ThreadPoolExecutor(1) as pool,
    ):
        producing = pool.submit(produce, log)
        while (records := alerts.poll(3)) or not producing.done():
            now = time.perf_counter()
            for node in (json.loads(record.value or b"")["node"] for record in records):
                if node in closed_at:
                    delays.setdefault(node, now - closed_at[node])
        producing.result()
    return list(delays.values())


def _send(log: Log, values: Iterator[bytes]) -> None:
    topic = Topics(log.settings).edges
    with closing(log.writer()) as writer:
        for number, value in enumerate(values):
            writer.send(Message(topic, value, None, number % _PARTITIONS))
        writer.flush()


if __name__ == "__main__":
    main(run)
