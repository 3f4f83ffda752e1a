"""The Dockerfile, built unchanged and run with no container engine. For `make test-deploy`."""

import subprocess
from datetime import UTC, datetime
from pathlib import Path

import httpx
import pytest
import yaml

from graphtide.stream.client import Edge, Producer
from tests.support.alerts import an_alert, publish
from tests.support.programs import eventually, free_port, running
from tests.support.receiver import a_receiver

ROOT = Path(__file__).parents[2]
KUBERNETES = ROOT / "deploy" / "kubernetes"
TOKEN = "only-for-this-check"


@pytest.fixture(scope="module")
def in_image(tmp_path_factory):
    """Gives the command line that runs a program in the image, as the image's own user."""
    # A store of its own, where the stand-in cannot hide anyone's real python:3.11-slim.
    store = tmp_path_factory.mktemp("buildah")
    command = ["buildah", f"--root={store / 'images'}", f"--runroot={store / 'run'}"]

    def buildah(*arguments):
        output = subprocess.check_output([*command, *arguments], cwd=ROOT, text=True)
        return output.strip()

    def command_line(*arguments, **variables):
        options = [f"--env={name}={value}" for name, value in variables.items()]
        options += ["--isolation=chroot", f"--volume={KUBERNETES}:/etc/graphtide:ro"]
        return [*command, "run", *options, container, "--", *arguments]

    try:
        base = buildah("from", "scratch")
        buildah("add", base, "build/debian", "/")
        buildah("config", "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin", base)
        buildah("commit", base, "docker.io/library/python:3.11-slim")
        build = ["build", "--pull-never", "--isolation=chroot", "--file=deploy/Dockerfile"]
        subprocess.run([*command, *build, "--tag=graphtide", "."], cwd=ROOT, check=True)
        container = buildah("from", "--pull-never", "graphtide")
        yield command_line
    finally:
        buildah("rm", "--all")
        buildah("rmi", "--all", "--force")


def arguments_in(manifest):
    deployment = next(yaml.safe_load_all((KUBERNETES / manifest).read_text()))
    return deployment["spec"]["template"]["spec"]["containers"][0]["args"]


def variables_for(kafka):
    return {
        "GRAPHTIDE_KAFKA__BOOTSTRAP_SERVERS": kafka.bootstrap_servers,
        "GRAPHTIDE_KAFKA__PREFIX": kafka.prefix,
        "GRAPHTIDE_HTTP__TOKEN": TOKEN,
    }


def test_it_does_not_run_as_root(in_image):
    assert subprocess.check_output(in_image("id", "-u"), text=True) == "10001\n"


@pytest.mark.kafka
def test_the_worker_tracks_a_graph(in_image, kafka_settings, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    variables = variables_for(kafka_settings) | {"GRAPHTIDE_HTTP__LISTEN": address}
    command = in_image("graphtide", *arguments_in("workers.yaml"), **variables)
    with running(command, tmp_path / "worker.log"), Producer(kafka_settings) as producer:
        eventually(lambda: httpx.get(f"http://{address}/readyz").is_success, 90, httpx.HTTPError)
        producer.send([Edge(source="alice", target=name, time=1_700_000_000) for name in "xyz"])
        producer.flush_graph()
        counted = 'graphtide_graph_edges{graph="default"} 3.0'
        eventually(lambda: counted in httpx.get(f"http://{address}/metrics").text)


@pytest.mark.kafka
def test_the_forwarder_posts_an_incident(in_image, kafka_log, tmp_path):
    publish(kafka_log, an_alert(time=datetime.now(UTC)))
    with a_receiver() as receiver:
        arguments = [
            f"--alertmanager={receiver.url}" if flag.startswith("--alertmanager") else flag
            for flag in arguments_in("forwarder.yaml")
        ]
        command = in_image("graphtide", *arguments, **variables_for(kafka_log.settings))
        with running(command, tmp_path / "forwarder.log"):
            [posted] = eventually(lambda: receiver.accepted)[0]
    assert posted["labels"]["incident"] == "a1"
    assert posted["generatorURL"] == "http://graphtide:8080/#graph=default&alert=a1"
