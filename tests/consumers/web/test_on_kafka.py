"""Two workers on a real broker, asked as one service."""

from contextlib import ExitStack

import httpx
import pytest

from graphtide.consumers.web.server import Server
from graphtide.stream.log import KafkaLog, Topics
from tests.consumers.web.test_one_service import GRAPHS, traffic
from tests.support.log import published, write
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.stepping import encoded, settings_of

pytestmark = pytest.mark.kafka


def test_either_worker_filters_the_alerts_of_both(kafka_log):
    with ExitStack() as stack:
        servers, workers = [], []
        for _ in range(2):
            server = stack.enter_context(Server(settings_of(http__listen="127.0.0.1:0")))
            log = stack.enter_context(KafkaLog(kafka_log.settings))
            settings = {"alerts__warm_up": "20m", "http__listen": server.settings.http.listen}
            worker, _ = stack.enter_context(working(log, **settings))
            server.start(worker)
            servers.append(server)
            workers.append(worker)
        eventually(lambda: all(len(worker.trackers()) == 1 for worker in workers))
        records = sorted((r for g in GRAPHS for r in traffic(g)), key=lambda r: r["time"])
        records += [{"op": "flush", "graph": graph} for graph in GRAPHS]
        write(kafka_log, Topics(kafka_log.settings).edges, list(map(encoded, records)))
        published(kafka_log, "alerts", 4)

        def listed(server, query):
            answer = httpx.get(f"{server.url}/v1/alerts?{query}").raise_for_status().json()
            return sorted((alert["graph"], alert["node"]) for alert in answer["alerts"])

        for server in servers:
            eventually(lambda s=server: len(listed(s, "")) == 4, ignoring=httpx.HTTPError)
            assert listed(server, "node=pc-1&severity=critical") == sorted(
                (graph, "pc-1") for graph in GRAPHS
            )
            assert listed(server, "node=pc-1&severity=warning") == []
