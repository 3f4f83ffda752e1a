"""Logins by token. MSK's are only signed, with invented credentials, and never sent."""

import base64
import logging
import os
import socket
import subprocess
import sys
import threading
import time
import traceback
from urllib.parse import parse_qs, urlsplit

import pytest
from kafka import errors
from kafka.net.sasl.oauth import SaslMechanismOAuth

from graphtide.stream.client import Edge, GraphtideError, KafkaSettings, Producer, follow_snapshots
from graphtide.stream.log import KafkaLog, Topics, UnavailableError
from graphtide.stream.log.kafka.connection import client_arguments
from graphtide.stream.log.kafka.token_sources import Token, client_credentials_token, msk_token
from graphtide.stream.log.kafka.tokens import TokenProvider
from tests.support.identity import CLIENT_ID, SECRET, an_identity_provider, unsigned_token
from tests.support.log import published, read_all
from tests.support.programs import eventually, free_port
from tests.support.service import GRAPHTIDE, a_service, environment_for, working

EDGE = Edge(source="alice", target="KDD")
WRONG_SECRET = "wr0ng-s3cret"
OAUTH = {
    "security_protocol": "SASL_SSL",
    "sasl_mechanism": "OAUTHBEARER",
    "oauth_token_url": "http://127.0.0.1:1/token",
    "oauth_client_id": CLIENT_ID,
    "oauth_client_secret": SECRET,
}
MSK = {"security_protocol": "SASL_SSL", "sasl_mechanism": "aws_msk_iam", "aws_region": "eu-west-1"}


@pytest.fixture
def identity():
    with an_identity_provider() as provider:
        yield provider


@pytest.fixture
def by_token(broker, kafka_settings, identity):
    """Makes settings that the broker takes, but for the changes."""
    login = OAUTH | {
        "bootstrap_servers": broker.address("SASL_SSL"),
        "ssl_ca_file": broker.security.certificate,
        "oauth_token_url": identity.url,
        "oauth_scope": broker.security.scope,
        "oauth_extensions": "logicalCluster=lkc-1",
    }
    return lambda **changes: KafkaSettings(**kafka_settings.model_dump() | login | changes)


def first_bytes(settings):
    """Of a login, as kafka-python would send them."""
    return SaslMechanismOAuth(**client_arguments(settings)).auth_bytes().decode()


@pytest.mark.kafka
def test_a_client_outlives_its_tokens_on_the_same_connections(by_token, identity, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "kafka")
    identity.seconds, kafka, sent = 2, by_token(), 0
    with Producer(kafka) as producer:
        while len(identity.tokens) < 3:
            sent += producer.send([EDGE])
            time.sleep(0.1)
        assert "Connection lost" not in caplog.text
    with KafkaLog(kafka) as log:
        assert len(read_all(log, Topics(kafka).edges)) == sent
    assert not any(secret in caplog.text for secret in (SECRET, *identity.tokens))


@pytest.mark.kafka
def test_a_worker_and_a_client_outlive_a_change_of_principal(by_token, identity, caplog):
    identity.seconds, kafka, sent = 2, by_token(), 0
    with KafkaLog(kafka) as log, working(log) as (worker, _), Producer(kafka) as producer:
        for turn in range(3):
            identity.subject, issued = f"pod-{turn}", len(identity.tokens)
            while len(identity.tokens) < issued + 2:
                sent += producer.send([Edge(source="alice", target=str(sent))])
                time.sleep(0.1)
        identity.seconds = 3_600
        producer.flush_graph()
        eventually(lambda: published(log, "snapshots")[-1]["edges"] == sent)
        assert worker.unhealthy() is None
    assert "re-authentication failed" in caplog.text
    assert "a commit may be lost unnoticed" not in caplog.text


@pytest.mark.kafka
def test_after_one_good_login_a_refusal_is_worth_a_retry(by_token, identity):
    identity.seconds, kafka = 1, by_token()
    KafkaLog(kafka).close()
    token = unsigned_token(sub="x", exp=time.time() + 60, scope="mail")
    identity.answer = 200, {"access_token": token, "expires_in": 1}
    time.sleep(1)
    with pytest.raises(UnavailableError, match="refused the login"):
        KafkaLog(kafka)


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"oauth_client_secret": WRONG_SECRET}, r"invalid_client\); check kafka.oauth_client_id"),
        ({"oauth_scope": "mail"}, r"refused the login with a token .*insufficient_scope"),
    ],
)
def test_a_refusal_is_final_and_shows_no_secret(by_token, identity, caplog, mistake, cause):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(GraphtideError, match=cause) as raised:
        Producer(by_token(**mistake))
    assert not isinstance(raised.value, UnavailableError)
    shown = caplog.text + "".join(traceback.format_exception(raised.value))
    assert not any(secret in shown for secret in (SECRET, WRONG_SECRET, *identity.tokens))


@pytest.mark.kafka
@pytest.mark.long
def test_the_service_and_commands_outlast_an_outage_of_the_provider(by_token, identity, tmp_path):
    identity.seconds, kafka, log = 4, by_token(), tmp_path / "log"

    def command(*arguments, **options):
        run = [*GRAPHTIDE, *arguments]
        subprocess.run(run, env=environment_for(kafka), check=True, timeout=120, **options)

    def edges():
        return [snapshot.edges for snapshot in follow_snapshots(kafka, until_end=True)][-1:]

    with a_service(kafka, log):
        command("produce", "-", "--flush", input=b"source,target\na,b\n")
        eventually(lambda: edges() == [1])
        identity.answer = 503, {}
        eventually(lambda: "is waiting for Kafka" in log.read_text())
        identity.answer = None
        command("produce", "-", "--flush", input=b"source,target\na,c\n")
        eventually(lambda: edges() == [2])
    assert "The token for Kafka cannot be renewed" in log.read_text()
    assert not any(secret in log.read_text() for secret in (SECRET, *identity.tokens))


def test_clients_share_a_token_and_send_the_extensions(identity):
    extensions = {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}
    given = OAUTH | {"oauth_token_url": identity.url, "oauth_extensions": extensions}
    logins = {first_bytes(KafkaSettings(**given)) for _ in range(2)}
    [token] = identity.tokens
    assert logins == {f"n,,\1auth=Bearer {token}\1logicalCluster=lkc-1\1identityPoolId=pool-2\1\1"}


@pytest.mark.parametrize(
    ("answer", "cause", "may_pass"),
    [
        ((503, {}), "status 503", True),
        ((404, "no such page"), "check kafka.oauth_token_url", True),
        ((200, {"access_token": "a\1b"}), "gives no token", True),
        ((400, {"error": "invalid_scope"}), "check kafka.oauth_scope", False),
        ((401, {"error": SECRET}), r"\(status 401\)", False),
        (None, "cannot reach the token endpoint", True),
    ],
)
def test_what_the_token_endpoint_answers_is_explained(identity, answer, cause, may_pass):
    identity.answer, url = answer, identity.url if answer else f"http://127.0.0.1:{free_port()}"
    with pytest.raises(GraphtideError, match=cause) as raised:
        client_arguments(KafkaSettings(**OAUTH | {"oauth_token_url": url}))
    assert isinstance(raised.value, UnavailableError) == may_pass


@pytest.mark.parametrize(
    ("expires_in", "left", "seconds"),
    [("900", None, 900), (None, 900, 900), (7_200, 900, 900), (None, None, 60)],
)
def test_a_token_lasts_as_long_as_it_or_its_answer_says(identity, expires_in, left, seconds):
    text = unsigned_token(exp=time.time() + left) if left else "opaque"
    identity.answer = 200, {"access_token": text, "expires_in": expires_in}
    token = client_credentials_token(KafkaSettings(**OAUTH | {"oauth_token_url": identity.url}))
    assert token.seconds == pytest.approx(seconds, rel=0.1)


def test_a_token_is_renewed_at_half_life_and_serves_on_while_that_fails(caplog):
    now, answers = 0, ["first", "second", None, None, "third"]

    def fetch():
        if text := answers.pop(0):
            return Token(text, 100)
        raise UnavailableError("the provider is down")

    provider = TokenProvider(fetch, {}, timeout=60, clock=lambda: now)

    def token_at(time):
        nonlocal now
        now = time
        return provider.token()

    times = (0, 49, 50, 140, 140.5)
    assert list(map(token_at, times)) == ["first", "first", "second", "second", "second"]
    assert "cannot be renewed: the provider is down" in caplog.text
    with pytest.raises(errors.KafkaConnectionError, match="the provider is down"):
        token_at(149)
    assert token_at(150) == "third"


def test_a_provider_that_hangs_does_not_hold_up_a_login():
    now, released = 0, threading.Event()

    def fetch():
        return Token("new" if now and released.wait(60) else "old", 100)

    provider = TokenProvider(fetch, {}, timeout=60, clock=lambda: now)
    provider.token()
    now = 60
    assert provider.token() == "old"
    released.set()
    eventually(lambda: provider.token() == "new")


@pytest.fixture
def offline_aws(monkeypatch, tmp_path):
    """No credentials of this machine, and no way to ask for any."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "INVENTEDKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "invented-secret")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "invented-session")
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))


@pytest.mark.usefixtures("offline_aws")
def test_a_token_for_msk_is_a_signed_request_to_connect(caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "botocore")
    settings = KafkaSettings(**MSK)
    assert client_arguments(settings)["sasl_mechanism"] == "OAUTHBEARER"
    token = first_bytes(settings).removeprefix("n,,\1auth=Bearer ").rstrip("\1")
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    assert query["Action"] == ["kafka-cluster:Connect"]
    key, _, region, *_ = query["X-Amz-Credential"][0].split("/")
    assert (key, region) == ("INVENTEDKEY", "eu-west-1")
    assert msk_token(settings).seconds == pytest.approx(900, rel=0.1)
    assert "invented-session" not in caplog.text


@pytest.mark.usefixtures("offline_aws")
def test_what_msk_lacks_is_named(monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(GraphtideError, match=r"no AWS credentials .*PartialCredentials"):
        msk_token(KafkaSettings(**MSK))
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(GraphtideError, match=r"\[msk\]"):
        msk_token(KafkaSettings(**MSK))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (OAUTH | {"oauth_client_id": None}, "needs oauth_token_url and oauth_client_id"),
        (OAUTH | {"sasl_mechanism": "PLAIN"}, "does not use oauth_token_url"),
        (OAUTH | {"sasl_password": "x"}, "does not use sasl_password"),
        (OAUTH | {"security_protocol": "SSL"}, "does not log in"),
        (OAUTH | {"oauth_extensions": "logical_cluster=1"}, "only letters"),
        (OAUTH | {"oauth_token_url": f"https://me:{SECRET}@127.0.0.1"}, "address"),
        (MSK | {"aws_region": None}, "needs aws_region"),
        (MSK | {"security_protocol": "SASL_PLAINTEXT"}, 'needs security_protocol "SASL_SSL"'),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        KafkaSettings(**settings)
    assert SECRET not in str(raised.value)
