"""What is asked of the registry, and what its answers mean."""

import base64
import logging
import socket
import ssl
import subprocess
import sys
import traceback
from random import Random

import msgspec
import pytest

from graphtide.stream.errors import GraphtideError
from graphtide.stream.registry import RecordParser, RegistryUnavailableError, parser_for
from graphtide.stream.settings.registry import RegistrySettings
from tests.support.decoding import rows
from tests.support.programs import free_port, require_program
from tests.support.registry import a_registry, decode_with, header, parser, record_type

EDGE = record_type("Edge", source="string", target="string")
DATA, PAIR = b"\2a\2b", {"source": "a", "target": "b"}
SECRET = "s3cret-T0KEN"
BASIC = base64.b64encode(f"key:{SECRET}".encode()).decode()


def test_without_a_registry_json_is_parsed_with_no_detour():
    assert parser_for(RegistrySettings()) is msgspec.json.decode


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(GraphtideError, match=r"\[registry\]"):
        parser_for(RegistrySettings(url="http://127.0.0.1:8081"))


def test_a_schema_is_asked_for_once_and_json_never(registry):
    parse, record = parser(registry), registry.add(EDGE) + DATA
    assert len(rows(decode_with(parse, record, PAIR, record))) == 3
    assert registry.requests == ["/schemas/ids/1"]


def test_an_unknown_id_is_named_and_may_be_registered_later(registry):
    records, record = RecordParser(RegistrySettings(url=registry.url)), header(1) + DATA
    decoded = decode_with(records.parse, record, record, header(1) + msgspec.json.encode(PAIR))
    assert [(each.code, each.reason) for each in decoded.rejected] == [
        ("unknown_schema", "the registry has no schema 1")
    ] * 2
    assert (rows(decoded), len(registry.requests)) == ([("a", "b")], 1)
    registry.add(EDGE)
    records.expect_new_schemas()
    assert records.parse(record) == PAIR


@pytest.mark.parametrize(
    ("lists_schemas", "bad_ids"),
    [(True, range(100, 2_100)), (False, Random(0).sample(range(2**32), 2_000))],
    ids=["counted", "random, and no list"],
)
def test_a_flood_of_ids_costs_few_requests_and_no_sound_record(registry, lists_schemas, bad_ids):
    registry.lists_schemas = lists_schemas
    sound = [registry.add(EDGE | {"doc": str(n)}) + DATA for n in range(5)]
    decoded = decode_with(parser(registry), *(header(n) + DATA for n in bad_ids), *sound)
    assert len(rows(decoded)) == 5
    assert [each.reason.partition(";")[0] for each in decoded.rejected] == [
        f"the registry has no schema {n}" for n in bad_ids
    ]
    assert len(registry.requests) < 30


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((503, b"try later"), "status 503"),
        ((500, {"error_code": 50001}), "status 500"),
        ((429, {"error_code": 42901}), "status 429"),
        ((403, {"error_code": 40301}), "registry.username"),
        ((404, b"<h1>Not Found</h1>"), "is registry.url"),
        ((404, {"error_code": 404, "message": "HTTP 404 Not Found"}), "is registry.url"),
        ((302, b""), "is registry.url"),
        ((200, b"<h1>Log in</h1>"), "is registry.url"),
        ((200, {"status": "ok"}), "is registry.url"),
        ((None, b""), "no proper answer"),
    ],
)
def test_any_other_answer_rejects_nothing_and_is_not_kept(registry, answer, cause):
    parse, record = parser(registry), registry.add(EDGE) + DATA
    registry.answer = answer
    with pytest.raises(RegistryUnavailableError, match=cause):
        decode_with(parse, record)
    registry.answer = None
    assert parse(record) == PAIR


def test_an_id_is_looked_up_in_the_context_of_the_topics_subject(registry):
    registry.add(record_type("Edge", target="string", source="string"))
    registry.contexts = {("payments-value", 1): EDGE, ("payments-value", 7): EDGE}
    parse = RecordParser(RegistrySettings(url=registry.url), "payments").parse
    flood = [header(n) + DATA for n in range(100, 120)]
    assert rows(decode_with(parse, header(1) + DATA, *flood, header(7) + DATA)) == [("a", "b")] * 2


def test_a_record_in_another_framing_is_told_which_are_read(registry):
    decoded = decode_with(parser(registry), b"\0\2\4up" + DATA, DATA, b"\1" + bytes(range(20)))
    assert ["not Apicurio's headers" in each.reason for each in decoded.rejected] == [True] * 3


def test_a_port_that_is_closed_or_silent():
    with pytest.raises(RegistryUnavailableError, match="cannot be reached"):
        parser_for(RegistrySettings(url=f"http://127.0.0.1:{free_port()}"))(header(1) + DATA)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(RegistryUnavailableError, match="does not answer within 50ms"):
            parser_for(RegistrySettings(url=url, timeout="50ms"))(header(1) + DATA)


@pytest.mark.parametrize(
    ("login", "authorization"),
    [
        ({"username": "key", "password": SECRET}, f"Basic {BASIC}"),
        ({"token": f"{SECRET}\n"}, f"Bearer {SECRET}"),
    ],
)
def test_a_login_is_sent_and_never_shown(registry, caplog, login, authorization):
    caplog.set_level(logging.DEBUG)
    parse, record = parser(registry, **login), registry.add(EDGE) + DATA
    registry.authorization = "another"
    with pytest.raises(RegistryUnavailableError, match="status 401") as raised:
        parse(record)
    registry.authorization = authorization
    assert parse(record) == PAIR
    shown = caplog.text + "".join(traceback.format_exception(raised.value))
    assert SECRET not in shown
    assert BASIC not in shown


def test_mutual_tls_with_an_authority_of_ones_own(tmp_path):
    certificate, key = tmp_path / "both.pem", tmp_path / "both.key"
    request = ["req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=registry"]
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([require_program("openssl"), *request, *files], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificate)
    tls.load_cert_chain(certificate, key)
    tls.verify_mode = ssl.CERT_REQUIRED
    with a_registry(tls) as registry:
        record = registry.add(EDGE) + DATA
        with pytest.raises(RegistryUnavailableError, match=r"registry\.ssl_ca_file"):
            parser(registry)(record)
        with pytest.raises(RegistryUnavailableError):
            parser(registry, ssl_ca_file=certificate)(record)
        identity = {"ssl_cert_file": certificate, "ssl_key_file": key}
        assert parser(registry, ssl_ca_file=certificate, **identity)(record) == PAIR


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"url": f"https://key:{SECRET}@127.0.0.1"}, "must not hold a login"),
        ({"url": "127.0.0.1:8081"}, "starts with http"),
        ({"url": "http://127.0.0.1:8081,http://127.0.0.1:8082"}, "one address"),
        ({"password": SECRET}, "go together"),
        ({"username": "key", "password": SECRET, "token": SECRET}, "either"),
        ({"token": f"Bearer {SECRET}"}, "token alone"),
        ({"url": "http://127.0.0.1", "ssl_ca_file": "ca.pem"}, "uses no certificates"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        RegistrySettings(**settings)
    assert SECRET not in str(raised.value)
