"""Who waits for the compiler, and who never loads it."""

import subprocess
import sys

import httpx
import pytest

from graphtide.stream.log import Topics
from tests.support.alerts import an_alert, publish
from tests.support.programs import eventually, free_port, running
from tests.support.service import GRAPHTIDE, environment_for

CLIENT = """
from graphtide.stream.client import Edge, KafkaSettings, Producer, follow_alerts
kafka = KafkaSettings(bootstrap_servers={0.bootstrap_servers!r}, prefix={0.prefix!r})
with Producer(kafka) as producer:
    producer.send([Edge(source="a", target="b")])
print(next(iter(follow_alerts(kafka))).summary)
"""


def output_without_numba(*arguments, **options):
    command = [sys.executable, "-X", "importtime", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "graphtide.stream" in loaded
    assert not {"numba", "llvmlite"} & loaded
    return done.stdout


def test_help_never_loads_numba():
    assert "Usage" in output_without_numba(*GRAPHTIDE[1:], "--help")


@pytest.mark.kafka
def test_alerts_and_the_client_never_load_numba(kafka_log):
    publish(kafka_log, alert := an_alert())
    environment = environment_for(kafka_log.settings)
    printed = output_without_numba(*GRAPHTIDE[1:], "alerts", "--until-end", env=environment)
    assert alert.summary in printed
    assert alert.summary in output_without_numba("-c", CLIENT.format(kafka_log.settings))


@pytest.mark.long
@pytest.mark.kafka
def test_a_first_start_says_that_it_compiles_stays_healthy_and_joins_afterwards(
    kafka_log, tmp_path
):
    topics, cache, output = Topics(kafka_log.settings), tmp_path / "cache", tmp_path / "output"
    environment = environment_for(kafka_log.settings) | {"NUMBA_CACHE_DIR": str(cache)}
    address = f"127.0.0.1:{free_port()}"

    def compiled():
        return len(list(cache.rglob("*.nbi")))

    def has_joined():
        assert httpx.get(f"http://{address}/healthz", timeout=30).is_success
        return any(map(kafka_log.group_size, (topics.ingest_group, topics.tracker_group)))

    command = [*GRAPHTIDE, "run", f"--listen={address}", "--set=worker.stall_after=3s"]
    with running(command, output, env=environment):
        eventually(lambda: "Compiling" in output.read_text())
        assert "starting" in httpx.get(f"http://{address}/readyz", timeout=30).text
        eventually(has_joined, seconds=300)
        at_joining = compiled()
        eventually(lambda: httpx.get(f"http://{address}/readyz").is_success)
    assert output.read_text().count("Compiling") == 1
    again = subprocess.run([*GRAPHTIDE, "compile"], env=environment, capture_output=True, text=True)
    assert (again.stdout, again.stderr) == (f"{at_joining} kernels are ready.\n", "")
