"""The few requests of Confluent's REST API that reading needs."""

import ssl
from http import HTTPStatus
from typing import TypeVar
from urllib.parse import quote
from uuid import UUID

import httpx
import msgspec

from graphtide.stream import tls
from graphtide.stream.registry.errors import MissingSchemaError, RegistryUnavailableError
from graphtide.stream.settings.base import SECOND, format_duration
from graphtide.stream.settings.registry import RegistrySettings

Answer = TypeVar("Answer")

_NO_SUCH = (40401, 40402, 40403)  # subject, version, schema; any server may answer a bare 404
_ALL_CONTEXTS = ":*:"
_PAGE = 1_000
_MOST_PAGES = 100
_NO_REGISTRY = "is registry.url the address of a schema registry's Confluent API?"


class Reference(msgspec.Struct, frozen=True):
    name: str  # of an Avro type, or of a file that Protobuf imports
    subject: str
    version: int


class Schema(msgspec.Struct):
    text: str = msgspec.field(name="schema")
    kind: str | None = msgspec.field(name="schemaType", default=None)  # Avro is not named
    references: list[Reference] | None = None


class _Listed(msgspec.Struct):
    id: int


class _Failure(msgspec.Struct):
    error_code: int


class RegistryApi:
    """Every request may raise RegistryUnavailableError. Its text never quotes the server."""

    def __init__(self, settings: RegistrySettings, topic: str | None) -> None:
        # An id is unique only within a context, which the registry finds by the subject.
        self._subject = {"subject": f"{topic}-value"} if topic else {}
        self._settings = settings
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if settings.token:
            headers["Authorization"] = f"Bearer {settings.token.get_secret_value()}"
        password = settings.password.get_secret_value() if settings.password else ""
        self._client = httpx.Client(
            base_url=settings.url or "",
            headers=headers,
            auth=(settings.username, password) if settings.username else None,
            verify=_tls_context(settings),
            timeout=settings.timeout / SECOND,
        )

    def schema(self, schema_id: int | UUID) -> Schema:
        """Raises MissingSchemaError."""
        if isinstance(schema_id, UUID):
            return self._schema_at(f"/schemas/guids/{schema_id}")
        return self._schema_at(f"/schemas/ids/{schema_id}", **self._subject)

    def referenced(self, reference: Reference) -> Schema:
        """Raises MissingSchemaError."""
        path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
        return self._schema_at(path, deleted="true")

    def all_ids(self) -> set[int] | None:
        """None from a registry that does not list its schemas, or not to us."""
        ids = self._listed_ids()
        return ids and ids | (self._listed_ids(subjectPrefix=_ALL_CONTEXTS) or set())

    def _listed_ids(self, **query: str) -> set[int] | None:
        ids: set[int] = set()
        offset, previous = 0, None
        for _ in range(_MOST_PAGES):
            response = self._get("/schemas", deleted="true", offset=offset, limit=_PAGE, **query)
            page = _decoded(response, list[_Listed]) if response.is_success else None
            if page is None:
                return None
            if not page or response.content == previous:  # some registries know no pages
                return ids or None
            ids.update(listed.id for listed in page)
            offset, previous = offset + len(page), response.content
        return None

    def close(self) -> None:
        self._client.close()

    def _schema_at(self, path: str, **query: str) -> Schema:
        response = self._get(path, **query)
        if not response.is_success:
            failure = _decoded(response, _Failure)
            # Stray bytes may pass for a GUID, and an older registry has no route for those.
            is_missing = "/guids/" in path or (failure and failure.error_code in _NO_SUCH)
            if response.status_code == 404 and is_missing:
                raise MissingSchemaError
            raise self._unavailable(f"answers {path} with {_explained(response.status_code)}")
        if not (schema := _decoded(response, Schema)):
            raise self._unavailable(f"answers {path} with no schema; {_NO_REGISTRY}")
        if schema.kind == "PROTOBUF" and "map_entry" not in schema.text:  # see protobuf.py
            # Compiled by the registry, if it can: it accepts some texts that protoc does not.
            compiled = self._get(path, **query, format="serialized")
            return _decoded(compiled, Schema) or schema
        return schema

    def _get(self, path: str, **query: str | int) -> httpx.Response:
        try:
            return self._client.get(path, params=query)
        except httpx.TimeoutException:
            fault = f"does not answer within {format_duration(self._settings.timeout)}"
        except httpx.ConnectError as error:
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            hint = "see registry.ssl_ca_file" if untrusted else "is it running?"
            fault = f"cannot be reached: {error}; {hint}"
        except (httpx.HTTPError, ssl.SSLError, UnicodeError) as error:
            fault = f"gives no proper answer ({type(error).__name__}); {_NO_REGISTRY}"
        raise self._unavailable(fault)

    def _unavailable(self, fault: str) -> RegistryUnavailableError:
        return RegistryUnavailableError(f"the schema registry at {self._settings.url} {fault}")


def _decoded(response: httpx.Response, kind: type[Answer]) -> Answer | None:
    try:
        return msgspec.json.decode(response.content, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def _explained(status: int) -> str:
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return f"status {status}; check registry.username and password, or registry.token"
    is_passing = (
        status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS
    )
    return f"status {status}" if is_passing else f"status {status}; {_NO_REGISTRY}"


def _tls_context(settings: RegistrySettings) -> ssl.SSLContext:
    context = tls.trusting(settings.ssl_ca_file, "registry.ssl_ca_file")
    if settings.ssl_cert_file:
        files = settings.ssl_cert_file, settings.ssl_key_file, settings.ssl_key_password
        tls.identify(context, *files, "registry.ssl_cert_file")
    return context
