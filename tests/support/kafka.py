"""Fixtures for a real Apache Kafka, started once for the whole run, and for the in-memory log."""

import os
import uuid

import pytest

from graphtide.consumers.demo.broker import DEFAULT_VERSION, LocalBroker, missing_tools
from graphtide.stream.log import KafkaLog, MemoryLog
from graphtide.stream.settings.kafka import KafkaSettings
from tests.support.programs import free_port

VERSION = os.environ.get("KAFKA_VERSION") or DEFAULT_VERSION


def require_kafka(version=VERSION):
    if reason := missing_tools(version):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no real Kafka: {reason}")


def joining(first, node, version=VERSION, properties=None):
    """One more broker for the cluster of `first`, which is its controller."""
    port = free_port()
    own = {
        "process.roles": "broker",
        "node.id": node,
        "listeners": f"PLAINTEXT://127.0.0.1:{port}",
        "controller.quorum.voters": f"1@{first.address('CONTROLLER')}",
    }
    return LocalBroker(port, version=version, properties=(properties or {}) | own)


@pytest.fixture(scope="session")
def broker():
    """Shared, so never stop it. It has TLS and SASL listeners too."""
    require_kafka()
    with LocalBroker(version=VERSION, secure=True) as running:
        yield running


@pytest.fixture
def kafka_settings(broker):
    """With a prefix that no other test has."""
    return KafkaSettings(
        bootstrap_servers=broker.bootstrap_servers,
        prefix=f"test-{uuid.uuid4().hex[:8]}",
        input_partitions=3,
        journal_partitions=2,
        connect_timeout="30s",
    )


@pytest.fixture
def kafka_log(kafka_settings):
    with KafkaLog(kafka_settings) as log:
        yield log


@pytest.fixture(params=["memory", pytest.param("kafka", marks=pytest.mark.kafka)])
def log(request):
    """Each back end in turn. Its settings are in `log.settings`."""
    if request.param == "kafka":
        return request.getfixturevalue("kafka_log")
    return MemoryLog(KafkaSettings(input_partitions=3, journal_partitions=2))
