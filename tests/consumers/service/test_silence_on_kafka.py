"""Silence by the real wall clock, on a real broker, with a worker that is killed."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from graphtide.stream.client import Edge, Producer
from graphtide.stream.log import Topics
from tests.support.log import read_all
from tests.support.programs import eventually, free_port, running
from tests.support.service import GRAPHTIDE, environment_for

pytestmark = pytest.mark.kafka

SETTINGS = [
    "graph.step=1s",
    "graph.lateness=1s",
    "graph.idle_after=4s",
    "worker.session_timeout=6s",
    "worker.checkpoint_every=2s",
    'alerts.detectors=["silence"]',
]


@contextmanager
def flowing(kafka, graphs):
    """Half a minute of history, and then live edges for as long as a graph is in the set."""
    stop = threading.Event()

    def send():
        with Producer(kafka=kafka) as producer:
            times = [time.time() - ago for ago in range(30, 0, -1)]
            while not stop.wait(0.25):
                times.append(time.time())
                producer.send(
                    Edge(source="a", target="b", time=t, graph=g) for g in [*graphs] for t in times
                )
                times = []

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            stop.set()
            sending.result()


def test_each_graph_that_stops_pages_once_and_resolves_whenever_the_worker_dies(
    kafka_log, tmp_path
):
    kafka, address = kafka_log.settings, f"127.0.0.1:{free_port()}"
    command = [*GRAPHTIDE, "run", "--listen", address, *(f"--set={each}" for each in SETTINGS)]
    graphs = {"flows", "stops first", "stops unseen"}

    def worker():
        return running(command, tmp_path / "log", env=environment_for(kafka))

    def alerts():
        values = [json.loads(r.value) for r in read_all(kafka_log, Topics(kafka).alerts)]
        return sorted((a["graph"], a["status"], a["kind"], a["severity"], a["id"]) for a in values)

    def metric(name):
        lines = httpx.get(f"http://{address}/metrics").text.splitlines()
        own = (line for line in lines if line.startswith(f"graphtide_{name}{{"))
        return sorted(float(line.split()[-1]) for line in own)

    with worker() as first:
        eventually(lambda: httpx.get(f"http://{address}/readyz").is_success, 90, httpx.HTTPError)
        with Producer(kafka=kafka, graph="backfill") as producer:
            producer.send(
                Edge(source="a", target="b", time=time.time() - n) for n in range(25, 0, -1)
            )
        with flowing(kafka, graphs):
            eventually(lambda: sum(steps >= 36 for steps in metric("steps_total")) == len(graphs))
            graphs.remove("stops first")
            eventually(alerts)
            graphs.remove("stops unseen")
            first.kill()
            first.wait()
            with worker():
                eventually(lambda: len(alerts()) == 2)
                eventually(lambda: metric("graph_silent") == [0, 0, 1, 1])
                graphs |= {"stops first", "stops unseen"}
                eventually(lambda: len(alerts()) >= 4)
                found = alerts()
    assert [alert[:4] for alert in found] == [
        (graph, status, "silence", "critical")
        for graph in ("stops first", "stops unseen")
        for status in ("firing", "resolved")
    ]
    assert len({alert[4] for alert in found}) == 2
