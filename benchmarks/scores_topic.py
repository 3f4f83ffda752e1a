"""The service while it publishes scores: against itself without them, and against a bare producer.

The backlogs and the workers are those of the `service` benchmark. The producer is idempotent, has
no transactions, and sends records that the service has already made.
"""

import time
from contextlib import closing
from itertools import cycle, islice

from kafka import KafkaProducer

from benchmarks.harness import Row, main
from benchmarks.service import LARGE_STEP, LEAST_WARM_UP, SMALL_STEP, backlog_rate
from benchmarks.workers import new_log, working
from graphtide.consumers.demo.broker import LocalBroker
from graphtide.stream.log import Log, Topics, scan

_SAMPLE = 20_000  # records, which the bare producer sends over and over
_BATCH_BYTES = 256 << 10, 1_000_000


def run(quick: bool) -> list[Row]:
    edges = 400_000 if quick else 2_000_000
    rows = []
    with LocalBroker() as broker:
        _rates(broker, edges // 2, LARGE_STEP, per_record=1_000)  # a new broker's Java is slow
        for size in (LARGE_STEP, SMALL_STEP):
            (off, _), (on, _) = (_rates(broker, edges, size, each) for each in (None, 1_000))
            work = f"1,000 rows per record, steps of {size:,}"
            detail = f"{on:,.0f} edges/s, against {off:,.0f} with scores off"
            rows.append(Row(work, on / off, "x", detail, at_least=0.5))
        single, bare = _rates(broker, edges // 2, LARGE_STEP, per_record=1)
    work = f"One row per record, steps of {LARGE_STEP:,}"
    detail = f"{single:,.0f} edges/s, against {bare:,.0f} records/s from a bare producer"
    return [*rows, Row(work, single / bare, "x", detail, at_least=1)]


def _rates(
    broker: LocalBroker, edges: int, size: int, per_record: int | None
) -> tuple[float, float]:
    """Of the service, and at one row per record of the bare producer at its best."""
    scores = ["--set=scores.publish=true", f"--set=scores.rows_per_record={per_record}"]
    with new_log(broker) as log:
        with working(log, 1, LEAST_WARM_UP, *scores * bool(per_record)):
            service = backlog_rate(log, edges // size, size, per_record=1_000)
        sizes = _BATCH_BYTES if per_record == 1 else ()
        bare = max((_bare_rate(log, edges // 4, each) for each in sizes), default=0)
        log.delete_topic(Topics(log.settings).scores)  # it takes a gigabyte
    return service, bare


def _bare_rate(log: Log, count: int, batch_bytes: int) -> float:
    topic = Topics(log.settings).scores
    with closing(log.reader(topic)) as reader:
        records = [(record.value, record.key) for record in scan(reader, 0, 0, _SAMPLE)]
    options = {"batch_size": batch_bytes, "linger_ms": 100, "metrics_enabled": False}
    with KafkaProducer(bootstrap_servers=log.settings.bootstrap_servers, **options) as producer:
        producer.partitions_for(topic)
        started = time.perf_counter()
        for value, key in islice(cycle(records), count):
            producer.send(topic, value, key)
        producer.flush()
        return count / (time.perf_counter() - started)


if __name__ == "__main__":
    main(run)
