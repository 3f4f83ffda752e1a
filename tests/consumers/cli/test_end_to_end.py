"""The commands together, as processes, on real Kafka."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from graphtide.consumers.demo.traffic import Traffic
from graphtide.stream.log import Topics
from tests.support.command import GRAPHTIDE, graphtide, records
from tests.support.kafka import require_kafka
from tests.support.log import read_all
from tests.support.programs import eventually, free_port, require_program, running
from tests.support.stateful import assert_same

pytestmark = pytest.mark.kafka


@pytest.fixture
def service(kafka_settings, tmp_path):
    """Starts `graphtide run` with some TOML, and gives the settings file and the URL."""

    @contextmanager
    def start(toml=""):
        config, listen = tmp_path / "graphtide.toml", f"127.0.0.1:{free_port()}"
        config.write_text(
            f'{toml}\n[kafka]\nbootstrap_servers = "{kafka_settings.bootstrap_servers}"\n'
            f'prefix = "{kafka_settings.prefix}"\n[http]\nlisten = "{listen}"\n'
        )
        with running([*GRAPHTIDE, "run", "--config", config], tmp_path / "log") as process:
            url = f"http://{listen}"
            eventually(lambda: httpx.get(f"{url}/readyz").is_success, ignoring=httpx.HTTPError)
            yield config, url
        assert process.returncode == 0, (tmp_path / "log").read_text()

    return start


def published(log, topic):
    return [json.loads(record.value) for record in read_all(log, topic)]


def simulated(path):
    minutes = Traffic(3, rate=15, attacks={"scan": 400}).minutes(480)
    rows = [row for m in minutes for row in zip(m.sources, m.targets, m.times, strict=True)]
    path.write_text("source,target,time\n" + "".join(f"{s},{t},{at}\n" for s, t, at in rows))
    return path


def check_produce_equals_replay(service, log, file, toml, out):
    topics = Topics(log.settings)
    with service(toml) as (config, _):
        graphtide("produce", file, "--config", config, "--flush")
        graphtide("replay", file, "--config", config, "--out", out)
        snapshots = records(out / "snapshots.jsonl")
        eventually(lambda: len(read_all(log, topics.snapshots)) >= len(snapshots), seconds=600)
    assert sum(end > 0 for end in log.ends(topics.edges).values()) == 4
    assert records(out / "alerts.jsonl")
    assert_same(published(log, topics.alerts), records(out / "alerts.jsonl"), 1e-9)
    assert_same(published(log, topics.snapshots), snapshots, 1e-9)
    assert published(log, topics.rejected) == []


def test_produce_gives_what_replay_gives(service, kafka_log, tmp_path):
    toml = '[proximity]\nwatch = [{ node = "10.8.0.1", side = "target" }]'
    check_produce_equals_replay(service, kafka_log, simulated(tmp_path / "e.csv"), toml, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "toml"),
    [
        ("darpa.csv.gz", ""),
        ("flights.csv.gz", '[graph]\nstep = "6h"\nwindow = "1w"\n[snapshots]\nevery = "1d"'),
    ],
    ids=["darpa", "flights"],
)
def test_on_real_data_too(service, kafka_log, real_data, name, toml, tmp_path):
    check_produce_equals_replay(service, kafka_log, real_data(name), toml, tmp_path)


def test_kcat_sends_edges_and_reads_the_alert(service, kafka_settings, tmp_path):
    topics = Topics(kafka_settings)
    kcat = [require_program("kcat"), "-b", kafka_settings.bootstrap_servers]
    rows = [line.split(",") for line in simulated(tmp_path / "e.csv").read_text().split()[1:]]
    lines = [json.dumps({"source": s, "target": t, "time": int(at)}) for s, t, at in rows]
    with service():
        sent = "\n".join([*lines, '{"op": "flush"}'])
        subprocess.run([*kcat, "-P", "-t", topics.edges], input=sent, text=True, check=True)
        read = [*kcat, "-C", "-t", topics.alerts, "-c", "1"]
        alert = json.loads(subprocess.check_output(read, timeout=120))
    assert (alert["status"], alert["kind"]) == ("firing", "fan_out")


def test_the_watch_list_and_the_dashboard_survive_a_restart(service, kafka_log, tmp_path):
    (tmp_path / "e.csv").write_text("source,target\nalice,KDD\n")
    watch = {"nodes": [{"node": "alice", "side": "source"}], "pairs": []}
    with service() as (config, url):
        graphtide("produce", tmp_path / "e.csv", "--config", config, "--flush")
        eventually(lambda: read_all(kafka_log, Topics(kafka_log.settings).snapshots))
        route = f"{url}/v1/graphs/default/watch"
        eventually(lambda: httpx.post(route, json=watch, timeout=60).status_code == 202)
    with service() as (config, url):
        eventually(lambda: httpx.get(f"{url}/v1/graphs/default/watch").json() == watch)
        assert "alice" in httpx.get(f"{url}/dashboard/graph?name=default").text
        asked = graphtide("query", "proximity", "--config", config, "--source", "alice", "--json")
    assert [node["node"] for node in json.loads(asked.stdout)["nodes"]] == ["KDD"]


def test_an_unreachable_broker_is_one_line():
    with socket.socket() as bound:  # but not listening
        bound.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{bound.getsockname()[1]}"
        flags = ["--listen", "127.0.0.1:0", "--set", "kafka.connect_timeout=1s"]
        result = graphtide("run", "--bootstrap-servers", address, *flags, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert address in result.stderr


@pytest.mark.long
def test_without_a_terminal_or_java_the_demo_says_so_pages_each_attack_and_ends():
    result = graphtide("demo", env=os.environ | {"PATH": "", "JAVA_HOME": ""})
    assert "in-memory log" in result.stderr
    assert "simulated" in result.stderr
    assert result.stdout.count("CRITICAL") == 3


def test_on_a_terminal_the_demo_runs_on_kafka_and_cleans_up_on_ctrl_c(tmp_path):
    require_kafka()
    screen, terminal = pty.openpty()
    environment = os.environ | {"TMPDIR": str(tmp_path), "NO_COLOR": "1"}
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    with subprocess.Popen([*GRAPHTIDE, "demo"], env=environment, **streams) as demo:
        os.close(terminal)
        try:
            shown = ""
            while "CRITICAL" not in shown:
                shown += os.read(screen, 4096).decode(errors="replace")
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(120) == 0
    os.close(screen)
    assert not list(tmp_path.glob("graphtide-*"))
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", re.search(r"Kafka is at \S+:(\d+)", shown)[1]))
