"""From a record's header to the function that reads the rest."""

from contextlib import suppress
from functools import partial

import msgspec

from graphtide.stream.decoding.codes import Code, RefusalError, shown
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.registry.api import Reference, RegistryApi, Schema
from graphtide.stream.registry.avro import avro_reader
from graphtide.stream.registry.errors import MissingSchemaError, UnusableSchemaError
from graphtide.stream.registry.missing import MissingIds, SchemaId, not_registered, schema_id_in
from graphtide.stream.registry.protobuf import protobuf_reader
from graphtide.stream.settings.registry import RegistrySettings

_MOST_READERS = 5_000
_MOST_REFERENCES = 200


class Catalogue:
    def __init__(self, settings: RegistrySettings, topic: str | None) -> None:
        self.readers: dict[bytes, Parse] = {}  # by header; an id never changes its meaning
        self._api = RegistryApi(settings, topic)
        self._missing = MissingIds(self._api.all_ids)

    def reader(self, header: bytes) -> Parse:
        """For a header that is not among `readers`. Raises RegistryUnavailableError."""
        schema_id = schema_id_in(header)
        if reason := self._missing.why(schema_id):
            return partial(_without_schema, reason)
        try:
            reader = self._load(schema_id)
        except MissingSchemaError as error:
            reason = f"schema {schema_id} {error}" if error.args else not_registered(schema_id)
            self._missing.add(schema_id, reason)
            return partial(_without_schema, reason)
        except UnusableSchemaError as error:
            fault = " ".join(str(error).split())[:300]
            reader = partial(_without_schema, f"schema {schema_id} cannot be used: {fault}")
        if len(self.readers) >= _MOST_READERS:
            del self.readers[next(iter(self.readers))]
        self.readers[header] = reader
        return reader

    def forget_missing(self) -> None:
        self._missing.forget()

    def close(self) -> None:
        self._api.close()

    def _load(self, schema_id: SchemaId) -> Parse:
        schema = self._api.schema(schema_id)
        if schema.kind == "JSON":
            return msgspec.json.decode
        if schema.kind not in (None, "AVRO", "PROTOBUF"):
            raise UnusableSchemaError(f"its type is {shown(schema.kind)}")
        imports: dict[str, str] = {}
        self._collect(schema, imports, set())
        return (protobuf_reader if schema.kind == "PROTOBUF" else avro_reader)(schema.text, imports)

    def _collect(self, schema: Schema, texts: dict[str, str], seen: set[Reference]) -> None:
        """Adds all that the schema refers to, by name, each after those that it needs."""
        for reference in schema.references or ():
            if reference in seen:
                continue
            seen.add(reference)
            if len(seen) > _MOST_REFERENCES:
                raise UnusableSchemaError(f"it refers to over {_MOST_REFERENCES} others")
            try:
                referenced = self._api.referenced(reference)
            except MissingSchemaError:
                raise MissingSchemaError(
                    f"refers to version {reference.version} of {shown(reference.subject)}, "
                    "which the registry does not have"
                ) from None
            self._collect(referenced, texts, seen)
            texts.setdefault(reference.name, referenced.text)


def _without_schema(reason: str, data: bytes) -> object:
    """JSON needs no schema, and is read as it would be with no registry."""
    if data.startswith(b"{"):
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            return msgspec.json.decode(data)
    raise RefusalError(Code.UNKNOWN_SCHEMA, reason)
