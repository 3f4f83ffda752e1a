"""Protobuf in Confluent's framing: which message of the schema it is, and then the message."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from graphtide.stream.decoding.payload import Parse
from graphtide.stream.registry.allowance import Allowance
from graphtide.stream.registry.errors import MisfitError, UnusableSchemaError
from graphtide.stream.registry.proto_files import file_descriptor
from graphtide.stream.registry.proto_messages import Converters, is_scalar

_LONGEST_INDEXES = 200  # bytes
# The library sets aside room for every field of a message, though an empty one takes two bytes.
_MOST_BYTES_TIMES_FIELDS = 1 << 27


def protobuf_reader(text: str, imports: Mapping[str, str]) -> Parse:
    """Raises UnusableSchemaError. The reader raises MisfitError."""
    messages = list(file_descriptor(text, imports).message_types_by_name.values())
    if not messages:
        raise UnusableSchemaError("it has no message")
    first = _message_reader(messages[0])
    counts_entries = "map_entry" in text
    others: dict[str, Parse] = {}

    def reader(data: bytes) -> object:
        if data[:1] == b"\0":  # no indexes, which stands for the first message
            return first(data[1:])
        descriptor, start = _indexed(messages, data, counts_entries)
        if descriptor.full_name not in others:
            others[descriptor.full_name] = _message_reader(descriptor)
        return others[descriptor.full_name](data[start:])

    return reader


def _message_reader(descriptor: Any) -> Parse:
    inner = _inner_types(descriptor)
    longest = _MOST_BYTES_TIMES_FIELDS // max([1, *(len(each.fields) for each in inner)])
    allowance = None if all(map(is_scalar, inner)) else Allowance()
    decode: Callable[[bytes], Any] = GetMessageClass(descriptor).FromString
    convert = Converters(allowance).of(descriptor)

    def read(data: bytes) -> object:
        if len(data) > longest:
            raise MisfitError(f"with messages this wide, a record may have {longest:,} bytes")
        if allowance:
            allowance.renew(len(data))
        try:
            return convert(decode(data))
        except (AttributeError, KeyError):
            raise MisfitError("the schema gives a well-known type fields of its own") from None
        except (DecodeError, ValueError, TypeError, RecursionError):
            raise MisfitError(
                f"it is cut short, nested too deeply, or no {descriptor.full_name}"
            ) from None

    return read


def _inner_types(descriptor: Any) -> list[Any]:
    """The types of message within one of this type, at any depth."""
    found: dict[str, Any] = {}
    waiting = [descriptor]
    while waiting:
        for inner in filter(None, (field.message_type for field in waiting.pop().fields)):
            if inner.full_name not in found:
                found[inner.full_name] = inner
                waiting.append(inner)
    return list(found.values())


def _indexed(messages: list[Any], data: bytes, counts_entries: bool) -> tuple[Any, int]:
    """The message that the indexes lead to, through nested ones, and where its bytes start.

    Confluent counts the messages in a schema's text. The type of a map's entries is among those
    only where an older registry has spelt it out.
    """
    numbers = _varints(data[:_LONGEST_INDEXES])
    count, start = next(numbers, (0, 0))
    descriptor = None
    for _ in range(max(count, 1)):
        index, start = next(numbers, (-1, 0))
        written = [each for each in messages if counts_entries or not each.GetOptions().map_entry]
        # Confluent's Python client counts the entries too, which shows where it runs past the end.
        messages = written if index < len(written) else messages
        if count < 1 or not 0 <= index < len(messages):
            raise MisfitError("it does not start with the indexes of one of the schema's messages")
        descriptor = messages[index]
        messages = descriptor.nested_types
    return descriptor, start


def _varints(data: bytes) -> Iterator[tuple[int, int]]:
    """Each number in zigzag encoding, with the place after it."""
    number = shift = 0
    for end, octet in enumerate(data, 1):
        number |= (octet & 0x7F) << shift
        shift += 7
        if octet < 0x80:
            yield (number >> 1) ^ -(number & 1), end
            number = shift = 0
