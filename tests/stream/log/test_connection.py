import logging
import socket
import threading
from contextlib import closing

import pytest
from kafka import errors
from pydantic import ValidationError

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Topics, UnavailableError
from graphtide.stream.log.kafka.connection import translated
from graphtide.stream.settings.kafka import KafkaSettings


def refusal(**settings):
    with pytest.raises(GraphtideError) as error:
        KafkaLog(KafkaSettings(**settings))
    assert "\n" not in str(error.value)
    return str(error.value)


def test_a_closed_port_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        line = refusal(bootstrap_servers=address)
    assert f"cannot reach Kafka at {address}: Connection refused" in line


def test_a_server_that_is_not_kafka_is_named_and_no_thread_is_left():
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        line = refusal(bootstrap_servers=address, connect_timeout="300ms")
    assert "did not answer as Kafka" in line
    assert set(threading.enumerate()) <= before


def test_a_missing_certificate_file_is_named(tmp_path):
    line = refusal(security_protocol="ssl", ssl_ca_file=tmp_path / "ca.pem")
    assert "cannot read kafka.ssl_ca_file" in line


@pytest.mark.kafka
def test_an_untrusted_certificate_is_named(broker):
    line = refusal(bootstrap_servers=broker.address("SSL"), security_protocol="SSL")
    assert "certificate is not trusted" in line


@pytest.mark.kafka
@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_login_works_or_is_refused_and_no_password_is_logged(broker, mechanism, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "kafka")
    login = {
        "bootstrap_servers": broker.address("SASL_SSL"),
        "security_protocol": "SASL_SSL",
        "ssl_ca_file": broker.security.certificate,
        "sasl_mechanism": mechanism,
        "sasl_username": broker.security.username,
    }
    with KafkaLog(KafkaSettings(**login, sasl_password=broker.security.password)) as log:
        assert log.partitions("absent") == 0
    assert "refused the login" in refusal(**login, sasl_password="mistaken")
    assert broker.security.password not in caplog.text
    assert "mistaken" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bootstrap_servers": "SASL_SSL://broker:9092"}, "no scheme"),
        ({"bootstrap_servers": "broker:99999"}, "host:port"),
        ({"prefix": "two words"}, "cannot name a topic"),
        ({"security_protocol": "SASL_SSL"}, "needs sasl_username and sasl_password"),
        ({"sasl_username": "me", "sasl_password": "x"}, "does not log in"),
        ({"ssl_ca_file": "ca.pem"}, "uses no certificates"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        KafkaSettings(**settings)


@pytest.mark.kafka
def test_looking_for_a_topic_does_not_create_it(kafka_log):
    topic = Topics(kafka_log.settings).edges
    with closing(kafka_log.reader(topic)) as reader:
        reader.assign({0: 0})
        for _ in range(5):
            assert not reader.poll(0.2)
    assert kafka_log.partitions(topic) == 0


def test_a_timeout_without_a_text_is_put_in_words():
    told = "^could not commit: Kafka did not answer$"
    with pytest.raises(UnavailableError, match=told), translated("commit"):
        raise errors.KafkaTimeoutError(None)
