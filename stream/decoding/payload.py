"""A second look at a record that the fast parser refused: to read it, or to say what it is."""

import codecs
import json
import re
from collections.abc import Callable
from typing import Any

from msgspec import DecodeError

from graphtide.stream.decoding.codes import Code, RefusalError

# From a record's value to what JSON would give. Raises RefusalError, or ValueError for a record
# that needs a second look.
Parse = Callable[[bytes], object]

OTHER_FRAMINGS = "only Confluent's wire format is read, not Apicurio's headers or AWS Glue's"

_GUID_HEADER = 17
_REGISTRY_HEADER = 5  # Confluent's wire format: a zero, then a schema's id in four bytes
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def parsed(raw: bytes, parse: Parse) -> object:
    """Raises RefusalError."""
    [document] = all_parsed([raw], parse)
    if isinstance(document, RefusalError):
        raise document
    return document


def all_parsed(values: list[bytes], parse: Parse) -> list[Any]:
    """With a RefusalError in place of each that is refused."""
    documents: list[Any] = []
    rest = iter(values)
    while len(documents) < len(values):
        try:
            try:
                documents.extend(map(parse, rest))  # which keeps those before an error
            except (DecodeError, ValueError, RecursionError):
                documents.append(_parse_leniently(values[len(documents)]))
        except RefusalError as refusal:
            refusal.__context__ = None  # or it would keep this frame, and all the documents
            documents.append(refusal.with_traceback(None))
    return documents


def _parse_leniently(raw: bytes) -> object:
    """JSON behind a byte-order mark or a schema registry's header, or with NaN in it.

    Such a number then costs only its own row. Raises RefusalError.
    """
    body = raw.removeprefix(codecs.BOM_UTF8)
    if raw.startswith(b"\0") and raw.startswith(b"{", _REGISTRY_HEADER):
        body = raw[_REGISTRY_HEADER:]
    elif raw.startswith(b"\1") and raw.startswith(b"{", _GUID_HEADER):
        body = raw[_GUID_HEADER:]
    if not body.strip():
        raise RefusalError(Code.EMPTY, "the record is empty")
    try:
        return json.loads(body.decode())
    except UnicodeDecodeError as error:
        refusal = RefusalError(Code.NOT_UTF8, f"byte {error.start} is not UTF-8")
    except json.JSONDecodeError as error:
        fault = error.msg.removesuffix(" at").lower()
        refusal = RefusalError(Code.NOT_JSON, f"not JSON: {fault} at character {error.pos}")
    except ValueError:
        refusal = RefusalError(Code.NOT_JSON, "the JSON holds a number of thousands of digits")
    except RecursionError:
        refusal = RefusalError(Code.NOT_JSON, "the JSON is nested too deeply")
    raise _other_format(raw) or refusal


def _other_format(raw: bytes) -> RefusalError | None:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b"{\0", b"\0{\0")):
        return RefusalError(Code.NOT_UTF8, "the record is UTF-16; send UTF-8")
    if raw.startswith((b"Obj\x01", b"\xc3\x01")):
        what = "Avro, but not in a schema registry's wire format"
    elif raw.startswith(b"\0") and len(raw) > _REGISTRY_HEADER:
        schema = int.from_bytes(raw[1:_REGISTRY_HEADER])
        what = f"Avro or Protobuf, with schema {schema} of a schema registry; set registry.url"
    elif raw.startswith(b"\1") and len(raw) > _GUID_HEADER:
        what = "binary, perhaps after the GUID of a schema in a registry; set registry.url"
    elif raw.startswith(b"\x1f\x8b"):
        what = "gzip; let the Kafka producer compress instead"
    elif _CONTROL.search(raw) and not raw.lstrip().startswith((b'{"', b"{ ", b"{\n", b"[")):
        what = f"binary, such as Avro or Protobuf, with no schema's id; {OTHER_FRAMINGS}"
    else:
        return None
    return RefusalError(Code.BINARY_FORMAT, f"the record is {what}")
