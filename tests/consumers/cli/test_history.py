"""History before and after live edges: what `produce` says, and the recipe in docs/history.md."""

import json
import random
import time

import httpx
import pytest

from graphtide.consumers.cli import late_history
from graphtide.consumers.cli.late_history import LateHistory
from graphtide.consumers.cli.produce import produce
from graphtide.consumers.cli.reset import reset
from graphtide.consumers.service.reset import reset_graph
from graphtide.consumers.tracking.events import GraphAdvanced
from graphtide.stream.client import Edge, Producer
from graphtide.stream.client.bulk import send_edges
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files import read_edges
from graphtide.stream.log import Topics
from tests.support.log import read_all
from tests.support.programs import eventually
from tests.support.service import a_service
from tests.support.stepping import NOW, Service, edge, settings_of


@pytest.fixture
def send(tmp_path):
    """Sends edges of those many minutes ago, as `produce` does, and gives its warnings."""

    def send(service, minutes, graph="default"):
        file, settings = tmp_path / "edges.csv", settings_of()
        rows = "".join(f"a,b,{NOW - 60 * ago},{graph}\n" for ago in minutes)
        file.write_text(f"source,target,time,graph\n{rows}")
        late = LateHistory(service.log)
        chunks = read_edges(file, settings.input, settings.limits, now=2**60)
        sent = send_edges(service.log, late.counting(chunks), settings.limits)
        assert sent.edges.total() == len(minutes)
        return list(late.warnings())

    return send


def live(checkpoint_every="1h"):
    service = Service(graph__window="1h", worker__checkpoint_every=checkpoint_every)
    service.start()
    service.send(edge("a", "b", NOW))
    service.wait(120, tick=4)
    return service


@pytest.mark.parametrize("checkpoint_every", ["1s", "1h"])
def test_the_counts_are_those_that_the_service_then_finds(send, checkpoint_every):
    service = live(checkpoint_every)
    warning, advice = send(service, range(-2, 100))
    service.settle()
    late = sum(change.late for change in service.workers[0].of(GraphAdvanced))
    too_old = sum(len(rejected["rows"]) for rejected in service.published("rejected"))
    assert (late, too_old) == (60, 40)
    assert warning.startswith("100 edges came too late to teach the graph 'default'")
    assert "window of 1h, and rejected as too_old: 40" in warning
    assert "not counted towards the warm-up: 60" in warning
    assert "graphtide reset --graph default" in advice


def test_history_that_comes_in_time_gets_no_warning(send):
    assert send(Service(), range(100)) == []
    service = live("1s")
    assert send(service, range(50, 100), graph="new") == []
    service.settle()
    assert send(service, range(50), graph="new") == []
    reset_graph(service.log, "default")
    assert send(service, range(100)) == []


def test_a_flush_closes_the_last_step_too(send):
    service = Service()
    service.start()
    send(service, [5])
    service.flush()
    assert send(service, [5, 4])[0].startswith("1 edge came too late")


@pytest.mark.parametrize("fault", [GraphtideError("not authorized"), KeyError("graphs"), None])
def test_a_look_that_fails_or_hangs_does_not_stop_the_sending(send, monkeypatch, fault):
    def look(*_):
        if fault:
            raise fault
        time.sleep(5)

    service = live()
    monkeypatch.setattr(late_history, "closed_before", look)
    monkeypatch.setattr(late_history, "_PATIENCE_SECONDS", 0.05)
    [warning] = send(service, range(100))
    assert warning.startswith("Could not tell whether the edges came in time")


@pytest.mark.kafka
def test_the_recipe_mends_a_graph_that_went_live_first(kafka_log, tmp_path, capsys):
    kafka, now, pick = kafka_log.settings, time.time(), random.Random(0).randrange
    flags = [f"kafka.bootstrap_servers={kafka.bootstrap_servers}", f"kafka.prefix={kafka.prefix}"]
    file = tmp_path / "history.csv"
    rows = (f"pc-{pick(10)},server-{pick(3)},{now - ago}\n" for ago in range(5 * 3_600, 60, -5))
    file.write_text("source,target,time\n" + "".join(rows))

    def send_history():
        produce(file=file, assignments=flags, input_default_graph="office")
        return capsys.readouterr().err

    def pages():
        alerts = (json.loads(record.value) for record in read_all(kafka_log, Topics(kafka).alerts))
        return [alert["node"] for alert in alerts if alert["severity"] == "critical"]

    with (
        a_service(kafka, tmp_path / "log") as address,
        Producer(kafka, graph="office") as producer,
    ):

        def shows(line):
            return eventually(lambda: line in httpx.get(f"http://{address}/metrics").text)

        producer.send([Edge(source="pc-1", target="server-1", time=now)])
        producer.flush_graph()
        shows('graphtide_steps_total{graph="office"} 1')
        assert "3,588 edges came too late to teach the graph 'office'" in send_history()
        shows('graphtide_late_edges_total{graph="office"} 3588')
        shows('graphtide_notice{graph="office",kind="late_edges",subject=""} 1')
        shows('graphtide_detectors_learning{graph="office"} 1')

        reset(assignments=flags, graph="office", yes=True)
        assert "late" not in send_history()
        producer.send(Edge(source="pc-7", target=f"host-{n}", time=now) for n in range(254))
        producer.flush_graph()
        assert eventually(pages) == ["pc-7"]
        shows('graphtide_detectors_learning{graph="office"} 0')
        shows('graphtide_late_edges_total{graph="office"} 0')
