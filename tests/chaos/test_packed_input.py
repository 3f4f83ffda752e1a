"""Batches that a broker accepts, and that unpack to gigabytes."""

import re
import time
from contextlib import closing
from pathlib import Path

import pytest
from kafka.protocol.producer import ProduceRequest

from graphtide.stream.log import Topics, ensure_topic
from graphtide.stream.log.kafka.markers import _send
from tests.chaos.fleet import Fleet
from tests.support.batches import packed_batch
from tests.support.log import is_drained, published, write
from tests.support.programs import eventually
from tests.support.stepping import edge, encoded

pytestmark = [pytest.mark.kafka, pytest.mark.long]


class Padded:
    """Edges of 900 kB each, made as they are asked for."""

    def __len__(self):
        return 1_500

    def __iter__(self):
        for number in range(len(self)):
            yield encoded(edge(f"s{number}", "t", 1_700_000_040)).ljust(900_000)


def produce(log, topic, batch):
    """As it is. A producer would hold it unpacked."""
    request = ProduceRequest(
        transactional_id=None,
        acks=-1,
        timeout_ms=60_000,
        topic_data=[(topic, [(0, batch)])],
        max_version=8,
    )
    manager = log._admin._manager
    response = manager.run(_send, manager, request, 1)
    assert response.responses[0].partition_responses[0].error_code == 0


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="no /proc to read memory from")
def test_every_edge_is_applied_and_a_huge_record_is_rejected_in_little_memory(kafka_log, tmp_path):
    log, topic = kafka_log, Topics(kafka_log.settings).edges
    ensure_topic(log, topic)
    now = time.time_ns() // 1_000_000  # an old batch falls to the broker's next retention check
    produce(log, topic, packed_batch(Padded(), "zstd", now))
    produce(log, topic, packed_batch([bytes(1 << 30)], "zstd", now))
    write(log, topic, [encoded({"op": "flush"})])
    kafka = log.settings.model_dump(include={"bootstrap_servers", "prefix", "journal_partitions"})
    given = {"graph__idle_after": "1w"} | {f"kafka__{name}": kafka[name] for name in kafka}
    with closing(Fleet(given, tmp_path)) as fleet:
        worker = fleet.start()
        eventually(lambda: worker.is_ready() and is_drained(log), 200)
        status = Path(f"/proc/{worker.process.pid}/status").read_text()
    assert published(log, "snapshots")[-1]["edges"] == 1_500
    [rejected] = published(log, "rejected")
    assert (rejected["offset"], rejected["code"]) == (1_500, "limit_record_bytes")
    peak_megabytes = int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) >> 10
    print(f"the worker's memory peaked at {peak_megabytes} MB")
    assert peak_megabytes < 700
