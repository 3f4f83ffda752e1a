"""TLS and SASL against a real broker, whose SSL listener asks for a client's certificate."""

import logging
import subprocess
import traceback
import uuid

import pytest

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.stream.client import (
    Edge,
    GraphtideError,
    KafkaSettings,
    Producer,
    follow_alerts,
    follow_snapshots,
)
from graphtide.stream.log import KafkaLog
from tests.support.alerts import an_alert, publish
from tests.support.kafka import VERSION, require_kafka
from tests.support.programs import eventually, require_program
from tests.support.service import a_service

pytestmark = pytest.mark.kafka

KEY_PASSWORD = "k3y-passw0rd"
WRONG_PASSWORD = "wr0ng-passw0rd"
EDGE = Edge(source="alice", target="KDD")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """Makes settings for the broker: right ones for a protocol, but for the changes."""
    require_kafka()
    directory = tmp_path_factory.mktemp("client")
    certificate, key = directory / "client.pem", directory / "client.key"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-subj", "/CN=client"]
    files = ["-out", certificate, "-keyout", key, "-passout", f"pass:{KEY_PASSWORD}"]
    subprocess.run([require_program("openssl"), *request, *files], check=True, capture_output=True)
    mutual = {
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate.as_posix(),
    }

    def settings(protocol, **changes):
        security = broker.security
        login = {"sasl_username": security.username, "sasl_password": security.password}
        identity = {"ssl_cert_file": certificate, "ssl_key_file": key}
        values = {
            "bootstrap_servers": broker.address(protocol),
            "security_protocol": protocol,
            "prefix": f"test-{uuid.uuid4().hex[:8]}",
            "input_partitions": 1,
            "journal_partitions": 1,
            "connect_timeout": "30s",
            "ssl_ca_file": security.certificate if "SSL" in protocol else None,
            **(login if "SASL" in protocol else identity | {"ssl_key_password": KEY_PASSWORD}),
        }
        return KafkaSettings(**values | changes)

    with LocalBroker(version=VERSION, secure=True, properties=mutual) as broker:
        yield settings


def shows_a_secret(text, kafka):
    secrets = filter(None, [kafka.sasl_password, kafka.ssl_key_password])
    return any(secret.get_secret_value() in text for secret in secrets)


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [
        ("SSL", "PLAIN"),
        ("SASL_SSL", "PLAIN"),
        ("SASL_SSL", "SCRAM-SHA-512"),
        ("SASL_PLAINTEXT", "SCRAM-SHA-256"),
    ],
)
def test_the_client_gets_in_and_logs_no_secret(secured, caplog, protocol, mechanism):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "kafka")
    kafka = secured(protocol, sasl_mechanism=mechanism)
    with Producer(kafka) as producer:
        assert producer.send([EDGE]) == 1
    with KafkaLog(kafka) as log:
        publish(log, an_alert())
    assert list(follow_alerts(kafka, group=kafka.prefix, until_end=True)) == [an_alert()]
    assert caplog.records
    assert not shows_a_secret(caplog.text + repr(kafka) + kafka.model_dump_json(), kafka)


@pytest.mark.parametrize(
    ("protocol", "mistake", "cause"),
    [
        ("SASL_SSL", {"sasl_password": WRONG_PASSWORD}, "refused the login"),
        (
            "SASL_SSL",
            {"sasl_password": WRONG_PASSWORD, "sasl_mechanism": "SCRAM-SHA-256"},
            "refused the login",
        ),
        ("SASL_SSL", {"ssl_ca_file": None}, "certificate is not trusted"),
        ("SSL", {"ssl_key_password": WRONG_PASSWORD}, "with its key and password"),
        (
            "SSL",
            {"ssl_cert_file": None, "ssl_key_file": None, "connect_timeout": "3s"},
            "ssl_cert_file",
        ),
    ],
)
def test_a_mistake_is_named_without_the_secret(secured, caplog, protocol, mistake, cause):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "kafka")
    kafka = secured(protocol, **mistake)
    with pytest.raises(GraphtideError, match=cause) as raised:
        Producer(kafka)
    assert not shows_a_secret(
        caplog.text + "".join(traceback.format_exception(raised.value)), kafka
    )


def test_settings_that_are_refused_show_no_secret():
    with pytest.raises(ValueError, match="needs sasl_username") as raised:
        KafkaSettings(security_protocol="SASL_SSL", sasl_password=WRONG_PASSWORD)
    assert WRONG_PASSWORD not in str(raised.value)


@pytest.mark.parametrize("protocol", ["SSL", "SASL_SSL"])
def test_the_service_gets_in_and_logs_no_secret(secured, tmp_path, protocol):
    kafka = secured(protocol, sasl_mechanism="SCRAM-SHA-512")
    with a_service(kafka, tmp_path / "log"), Producer(kafka) as producer:
        producer.send([EDGE])
        producer.flush_graph()
        snapshots = eventually(lambda: list(follow_snapshots(kafka, until_end=True)))
    assert (snapshots[-1].nodes, snapshots[-1].edges) == (2, 1)
    assert not shows_a_secret((tmp_path / "log").read_text(), kafka)
