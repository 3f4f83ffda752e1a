"""Confluent's wire format: a zero and a schema's id, or a one and its GUID, and then the data."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec

from msgspec.json import decode

from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.errors import GraphtideError
from graphtide.stream.registry.errors import MisfitError
from graphtide.stream.registry.missing import schema_id_in
from graphtide.stream.settings.registry import RegistrySettings

_HEADERS = {b"\0": 5, b"\1": 17}  # their lengths, by their first byte
_LIBRARIES = ("fastavro", "google.protobuf", "google.type", "grpc_tools")


def parser_for(settings: RegistrySettings) -> Parse:
    """For a `Decoder`. See `RecordParser`."""
    return RecordParser(settings).parse


class RecordParser:
    """For one thread. It asks the registry only when a record names a new schema.

    `parse` reads JSON too, and only JSON if there is no registry. Beyond what any `Parse` raises,
    it raises RegistryUnavailableError, and may then be called again.
    """

    def __init__(self, settings: RegistrySettings, topic: str | None = None) -> None:
        self.parse: Parse = decode
        self._catalogue = None
        if settings.url:
            _require_libraries()
            from graphtide.stream.registry.catalogue import Catalogue

            self._catalogue = Catalogue(settings, topic)
            self.parse = _parser_by(self._catalogue.readers, self._catalogue.reader)

    def expect_new_schemas(self) -> None:
        """Call it on fetching records: an id that was unknown may have been registered for them."""
        if self._catalogue:
            self._catalogue.forget_missing()

    def close(self) -> None:
        if self._catalogue:
            self._catalogue.close()


def _parser_by(known: Mapping[bytes, Parse], look_up: Callable[[bytes], Parse]) -> Parse:
    def parse(value: bytes) -> object:
        length = _HEADERS.get(value[:1], 0)
        if not 0 < length <= len(value):
            return decode(value)
        header = value[:length]
        try:
            return (known.get(header) or look_up(header))(value[length:])
        except MisfitError as error:
            reason = f"the record does not fit schema {schema_id_in(header)}: {error}"
            raise RefusalError(Code.BINARY_FORMAT, reason) from None

    return parse


def _require_libraries() -> None:
    if not (find_spec("google") and all(map(find_spec, _LIBRARIES))):
        raise GraphtideError(
            "registry.url needs the libraries for Avro and Protobuf: "
            "install graphtide with its extra, as in pip install '.[registry]'"
        )
