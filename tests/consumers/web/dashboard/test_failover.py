"""From a Slack message to an acknowledgement that outlives its worker, on real Kafka."""

import html
import re
import time
from contextlib import ExitStack

import httpx
import pytest

from graphtide.stream.client import Edge, Producer
from tests.support.programs import eventually, free_port, running
from tests.support.receiver import a_receiver
from tests.support.service import GRAPHTIDE, environment_for

pytestmark = [pytest.mark.kafka, pytest.mark.long]

GRAPH = "head office"
STEPS = "return document.querySelector('#scores').data?.[0].x"


def send_a_scan(kafka):
    now = time.time()
    with Producer(kafka, graph=GRAPH) as producer:
        producer.send(
            Edge(source=f"pc-{pc}", target=f"server-{pc % 3}", time=now - 60 * ago)
            for ago in range(300, 0, -1)
            for pc in range(10)
        )
        producer.send(Edge(source="pc-7", target=f"host-{n}", time=now) for n in range(254))
        producer.flush_graph()


def partitions_of(url):
    """Those of the journal that this very worker tracks."""
    return httpx.get(f"{url}/peer/summaries").json()["partitions"]


def graphs_of(url):
    return [graph["name"] for graph in httpx.get(f"{url}/peer/summaries").json()["part"]["graphs"]]


def test_an_incident_and_its_acknowledgement_outlive_the_owner(browser, kafka_settings, tmp_path):
    environment = environment_for(kafka_settings)
    with ExitStack() as stack:

        def start(name, *arguments):
            log = tmp_path / f"{name}.log"
            return stack.enter_context(running([*GRAPHTIDE, *arguments], log, env=environment))

        workers = {
            f"http://127.0.0.1:{port}": start(port, "run", f"--set=http.listen=127.0.0.1:{port}")
            for port in (free_port(), free_port())
        }
        eventually(lambda: all(map(partitions_of, workers)), ignoring=httpx.HTTPError)
        send_a_scan(kafka_settings)
        [owner] = eventually(lambda: [url for url in workers if GRAPH in graphs_of(url)])
        [other] = workers.keys() - {owner}
        slack = stack.enter_context(a_receiver())
        forwarding = ["--slack", slack.url, "--since=start", f"--set=http.public_url={other}"]
        start("alerts", "alerts", *forwarding)
        message = eventually(lambda: slack.accepted)[0]["text"]
        link = html.unescape(re.search(r"http://\S+", message)[0])
        assert link.startswith(other)

        browser.open(link, width=390, height=660)
        browser.sees("pc-7 reached 254 targets", "#incident .summary")
        assert browser.is_on_screen("#actions")
        steps = browser.until(lambda: len(times := browser.run(STEPS) or []) > 300 and times)
        browser.follow("pc-7", "#headline")
        browser.sees("Sends to 255 nodes", "#node-partners")
        browser.follow("reached 254 targets", "#node-incidents")
        browser.press("Acknowledge", "#actions")
        browser.submit(by="Ada", note="looking")
        browser.sees("Acknowledged by Ada", "#incident")

        assert graphs_of(other) == []
        workers[owner].kill()
        browser.sees("cannot be asked just now")
        browser.sees("firing when last seen", "#incident")
        eventually(lambda: GRAPH in graphs_of(other))

        browser.open(link, width=390, height=660)
        browser.sees("pc-7 reached 254 targets", "#incident .summary")
        browser.sees("still firing", "#incident")
        browser.sees("Acknowledged by Ada", "#incident")
        browser.sees("host-0", "#evidence")
        assert browser.until(lambda: browser.run(STEPS)) == steps
