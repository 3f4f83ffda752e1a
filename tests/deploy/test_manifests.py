"""What can be checked without a container engine: that the files agree with the program."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from graphtide.consumers.cli.app import app
from graphtide.consumers.settings import load_settings
from graphtide.consumers.web.metric_list import DECLARED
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


def test_a_pod_gets_valid_settings_even_among_service_variables(monkeypatch):
    [container] = WORKERS["containers"]
    variables = {entry["name"]: entry.get("value", "") for entry in container["env"]} | {
        "GRAPHTIDE_HTTP__TOKEN": "a-long-token-from-the-secret",
        "GRAPHTIDE_PORT": "tcp://10.0.0.1:8080",
        "GRAPHTIDE_SERVICE_HOST": "10.0.0.1",
        "GRAPHTIDE_PORT_8080_TCP_ADDR": "10.0.0.1",
        "GRAPHTIDE_KAFKA_PORT": "tcp://10.0.0.2:9092",
    }
    settings = settings_under(monkeypatch, variables, DEPLOY / "kubernetes" / "graphtide.toml")
    assert settings.http.address == ("0.0.0.0", container["ports"][0]["containerPort"])
    assert settings.http.advertise == "http://$(POD_IP):8080"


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
