"""What can be checked without a container engine: that the files agree with the program."""

import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from graphtide.consumers.cli.app import app
from graphtide.consumers.service.ownership import advertised_url
from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.settings.sections import HttpSettings
from graphtide.consumers.web.metric_list import DECLARED
from graphtide.consumers.web.server import Server
from tests.support.programs import require_program

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
WORKERS, FORWARDER = (
    next(yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()))["spec"]["template"]["spec"]
    for name in ("workers.yaml", "forwarder.yaml")
)


def settings_under(monkeypatch, variables, path):
    image = dict(re.findall(r"(GRAPHTIDE_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))
    monkeypatch.setattr(os, "environ", image | variables)
    return load_settings(path)


def test_the_rules_fire_when_they_should():
    promtool, directory = require_program("promtool"), DEPLOY / "prometheus"
    # Only Compose has the token's file. test_grafana.py runs this configuration with one.
    check = ["check", "config", "--syntax-only", "prometheus.yml"]
    for arguments in (check, ["check", "rules", "rules.yml"], ["test", "rules", "rules.test.yml"]):
        done = subprocess.run([promtool, *arguments], cwd=directory, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_every_rule_is_tested_and_reads_real_metrics():
    rules, tests = (
        (DEPLOY / "prometheus" / n).read_text() for n in ("rules.yml", "rules.test.yml")
    )
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", tests))
    assert set(re.findall(r"graphtide_\w+", rules)) <= {metric.name for metric in DECLARED}


def test_compose_publishes_on_loopback_only_and_mounts_what_exists():
    for service in COMPOSE.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        sources = [volume.partition(":")[0] for volume in service["volumes"]]
        assert all((DEPLOY / source).exists() for source in sources if source.startswith("."))


def test_compose_gives_valid_settings(monkeypatch):
    variables = COMPOSE["graphtide"]["environment"]
    settings = settings_under(monkeypatch, variables, DEPLOY / "graphtide.toml")
    advertised = COMPOSE["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"//{settings.kafka.bootstrap_servers}" in advertised
    assert settings.http.listen == "0.0.0.0:8080"
    assert settings.http.token
    assert settings.http.read_token


def test_compose_hands_prometheus_the_read_token():
    [job] = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    [name] = COMPOSE["prometheus"]["secrets"]
    assert job["authorization"] == {"credentials_file": f"/run/secrets/{name}"}
    secret = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["secrets"][name]
    assert secret == {"environment": "GRAPHTIDE_HTTP__READ_TOKEN"}


def test_compose_keeps_its_first_secrets(tmp_path):
    require_program("openssl")
    script = shutil.copy(DEPLOY / "make-secrets", tmp_path)

    def secrets(**exported):
        subprocess.run([script], env={"PATH": os.environ["PATH"]} | exported, check=True)
        return dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())

    first = secrets(GRAFANA_PASSWORD="in-use")
    assert first["GRAFANA_PASSWORD"] == "in-use"
    assert set(first) == set(re.findall(r"\$\{(\w+)", (DEPLOY / "compose.yaml").read_text()))
    assert len(set(first.values())) == 3
    assert secrets() == first
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("ip", "url"), [("10.1.2.3", "http://10.1.2.3:8080"), ("fd00::a:1", "http://[fd00::a:1]:8080")]
)
def test_a_pod_gets_valid_settings_even_among_service_variables(monkeypatch, ip, url):
    [container] = WORKERS["containers"]
    given = {e["name"]: e.get("value", "").replace("$(POD_IP)", ip) for e in container["env"]}
    variables = given | {
        "GRAPHTIDE_HTTP__TOKEN": "a-long-token-from-the-secret",
        "GRAPHTIDE_PORT": "tcp://10.0.0.1:8080",
        "GRAPHTIDE_SERVICE_HOST": "10.0.0.1",
        "GRAPHTIDE_PORT_8080_TCP_ADDR": "10.0.0.1",
        "GRAPHTIDE_KAFKA_PORT": "tcp://10.0.0.2:9092",
    }
    settings = settings_under(monkeypatch, variables, DEPLOY / "kubernetes" / "graphtide.toml")
    assert settings.http.address == ("::", container["ports"][0]["containerPort"])
    assert advertised_url(settings.http) == url


@pytest.mark.parametrize("url", ["http://[fd00::1]:80", "http://[::1]", "https://a.test:1/b:c"])
def test_a_whole_url_is_advertised_as_it_is(url):
    assert advertised_url(HttpSettings(advertise=url)) == url


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
def test_an_ipv6_listener_serves_ipv4_too():
    # Loopback's stand-in for [::], which a socket for IPv6 alone cannot bind.
    with Server(Settings(http={"listen": "[::ffff:127.0.0.1]:0"})) as server:
        port = server.settings.http.address[1]
        with socket.create_connection(("127.0.0.1", port)) as client:
            assert client.getpeername() == ("127.0.0.1", port)


@pytest.mark.parametrize(
    "arguments",
    [
        COMPOSE["graphtide"]["command"],
        *(pod["containers"][0]["args"] for pod in (WORKERS, FORWARDER)),
    ],
)
def test_each_container_has_a_valid_command_line(arguments):
    name, *flags = arguments
    parsed = get_command(app).commands[name].make_context(name, flags).params
    assert str(parsed["config"]) == "/etc/graphtide/graphtide.toml"


def test_a_rolling_update_does_not_wait_for_a_worker_that_waits_for_it():
    deployment = next(yaml.safe_load_all((DEPLOY / "kubernetes" / "workers.yaml").read_text()))
    [worker] = deployment["spec"]["template"]["spec"]["containers"]
    assert worker["readinessProbe"]["httpGet"]["path"] == "/readyz?rollout=true"


def test_the_image_installs_pinned_versions_from_files_that_reach_the_build():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.MULTILINE)
    copied = {name for line in lines for name in line.split()}
    let_in = re.findall(r"^!(.*)", (DEPLOY.parent / ".dockerignore").read_text(), re.MULTILINE)
    assert copied == set(let_in)
    assert all((DEPLOY.parent / name).exists() for name in copied)
    assert re.findall(r"pip install .*--constraint (\S+)", dockerfile) == ["constraints.txt"]
    assert "constraints.txt" in copied
