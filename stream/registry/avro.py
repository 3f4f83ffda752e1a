"""Avro's binary encoding, read by the schema that wrote it."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

import fastavro
import msgspec
from fastavro.schema import SchemaParseException

from graphtide.stream.decoding.payload import Parse
from graphtide.stream.registry.allowance import FREE_VALUES, Allowance
from graphtide.stream.registry.avro_schema import Rewriter
from graphtide.stream.registry.errors import MisfitError, UnusableSchemaError


def avro_reader(text: str, references: Mapping[str, str]) -> Parse:
    """Raises UnusableSchemaError. The reader raises MisfitError."""
    try:
        written = [msgspec.json.decode(each) for each in (*references.values(), text)]
        allowance = None
        rewritten, cost = Rewriter(allowance).root(written)
        if cost > FREE_VALUES:  # otherwise no record can exceed it, and counting is saved
            allowance = Allowance()
            rewritten, _ = Rewriter(allowance).root(written)
        schema = fastavro.parse_schema(rewritten)
    except (SchemaParseException, msgspec.DecodeError, ValueError, RecursionError) as error:
        raise UnusableSchemaError(f"it is not valid Avro: {error}") from None
    except (LookupError, TypeError, AttributeError) as error:
        raise UnusableSchemaError(f"it is not valid Avro: {error!r}") from None

    def reader(data: bytes) -> object:
        if allowance:
            allowance.renew(len(data))
        return _read(data, schema)

    return reader


def _read(data: bytes, schema: Any) -> object:
    stream = BytesIO(data)
    try:
        document = fastavro.schemaless_reader(stream, schema)
    except UnicodeDecodeError:
        raise MisfitError("a text in it is not UTF-8") from None
    except (EOFError, IndexError, ValueError, TypeError, OverflowError) as error:
        if "take no bytes" in str(error):  # a newer fastavro's own bound, met before the allowance
            raise MisfitError("it holds too many values for its size") from None
        raise MisfitError("it is cut short, or was written by another schema") from None
    if stream.read(1):
        raise MisfitError("bytes are left over, so it was written by another schema")
    return document
