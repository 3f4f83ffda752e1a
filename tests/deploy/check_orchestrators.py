"""Docker Compose and a Kubernetes API server, each on our files. For `make test-deploy`."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.programs import eventually, free_port, running

DEPLOY = Path(__file__).parents[2] / "deploy"
TOKEN = "only-for-this-check"


def output_of(*command, **options):
    return subprocess.check_output(command, text=True, **options)


def test_compose_takes_its_secrets_from_a_file_that_is_written_once(tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns(".env"))

    def services():
        output_of(copy / "make-secrets")
        config = ["docker-compose", "--file", copy / "compose.yaml", "config", "--format=json"]
        return json.loads(output_of(*config, env={"PATH": os.environ["PATH"]}))["services"]

    first = services()
    assert set(first) == {"kafka", "graphtide", "prometheus", "grafana"}
    password = first["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"]
    assert f"GRAFANA_PASSWORD={password}\n" in (copy / ".env").read_text()
    assert services() == first


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    """In a namespace under PodSecurity `restricted`. A warning is an error."""
    home = tmp_path_factory.mktemp("kubernetes")
    store, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    port = free_port()
    output_of("openssl", "genrsa", "-out", home / "accounts.key", "2048")
    (home / "tokens.csv").write_text(f"{TOKEN},admin,admin,system:masters\n")
    (home / "kubeconfig").touch()
    etcd = [
        "etcd",
        f"--listen-client-urls={store}",
        f"--advertise-client-urls={store}",
        f"--listen-peer-urls={peers}",
    ]
    server = [
        "kube-apiserver",
        f"--etcd-servers={store}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",  # the others refuse loopback
        f"--secure-port={port}",
        "--cert-dir=.",
        "--token-auth-file=tokens.csv",
        "--service-account-issuer=https://127.0.0.1",
        "--service-account-key-file=accounts.key",
        "--service-account-signing-key-file=accounts.key",
        "--service-cluster-ip-range=10.0.0.0/24",
    ]
    client = [
        "kubectl",
        "--kubeconfig=kubeconfig",  # so that the user's own cluster is never asked
        "--cache-dir=cache",
        f"--server=https://127.0.0.1:{port}",
        "--certificate-authority=apiserver.crt",
        f"--token={TOKEN}",
        "--namespace=graphtide",
        "--warnings-as-errors",
    ]

    def ask(*arguments):
        done = subprocess.run([*client, *arguments], cwd=home, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    with (
        running(etcd, home / "etcd.log", cwd=home),
        running(server, home / "server.log", cwd=home),
    ):
        eventually(lambda: ask("get", "--raw=/readyz"), ignoring=AssertionError)
        ask("create", "namespace", "graphtide")
        ask("label", "namespace", "graphtide", "pod-security.kubernetes.io/warn=restricted")
        yield ask


def test_the_manifests_are_accepted(kubectl):
    kubectl("apply", "--validate=strict", "--kustomize", DEPLOY / "kubernetes")
    assert kubectl("get", "deployments,services,pdb", "--output=name").split() == [
        "deployment.apps/graphtide",
        "deployment.apps/graphtide-forwarder",
        "service/graphtide",
        "poddisruptionbudget.policy/graphtide",
    ]


def test_a_pod_that_is_not_restricted_would_be_noticed(kubectl):
    with pytest.raises(AssertionError, match="would violate PodSecurity"):
        kubectl("create", "deployment", "lax", "--image=graphtide", "--dry-run=server")
