"""From a Protobuf message to dicts, lists, text, numbers and times.

Not by the library's MessageToDict, which is slow, renames fields and leaves out zeros.
"""

from collections.abc import Callable
from datetime import datetime
from operator import attrgetter, itemgetter
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from graphtide.stream.registry.allowance import OBJECT_COST, Allowance
from graphtide.stream.registry.logical import MICROSECOND, UTC_EPOCH, as_hex, decimal, moments

Convert = Callable[[Any], object]

_from_microseconds = moments(UTC_EPOCH, MICROSECOND)
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String")


def _timestamp(time: Any) -> datetime:
    return _from_microseconds(time.seconds * 1_000_000 + time.nanos // 1_000)


def _date(date: Any) -> datetime | None:
    try:
        return datetime(date.year, date.month, date.day)
    except ValueError:  # a part may be left out, as the year of a birthday is
        return None


_SCALARS: dict[str, Convert] = {
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPED},
    "google.protobuf.BytesValue": lambda wrapper: as_hex(wrapper.value),
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.type.Date": _date,
    "google.type.Decimal": attrgetter("value"),
    "confluent.type.Decimal": lambda number: decimal(number.value, number.scale),
}
# These hold any JSON. Each is read as any other message is, and then gives up its shell.
_SHELLS: dict[str, Convert] = {
    "google.protobuf.Struct": itemgetter("fields"),
    "google.protobuf.ListValue": itemgetter("values"),
    "google.protobuf.Value": lambda kinds: next(
        (value for kind, value in kinds.items() if kind != "null_value" and value is not None), None
    ),
}


def is_scalar(descriptor: Any) -> bool:
    return descriptor.full_name in _SCALARS


class Converters:
    def __init__(self, allowance: Allowance | None) -> None:
        self._allowance = allowance
        self._known = dict(_SCALARS)

    def of(self, descriptor: Any) -> Convert:
        name = descriptor.full_name
        if name not in self._known:
            convert, shell = self._message(descriptor), _SHELLS.get(name)
            self._known[name] = (lambda message: shell(convert(message))) if shell else convert
        return self._known[name]

    def _message(self, descriptor: Any) -> Convert:
        fields = [(field.name, _if_unset(field), self._field(field)) for field in descriptor.fields]
        allowance, cost = self._allowance, OBJECT_COST + len(fields)

        def convert(message: Any) -> object:
            if allowance:
                allowance.spend(cost)
            document: dict[str, object] = {}
            for name, unset, read in fields:
                value = getattr(message, name)
                if (
                    unset is not None
                    and (unset is ... or value == unset)
                    and not message.HasField(name)
                ):
                    document[name] = None
                else:
                    document[name] = read(value) if read else value
            return document

        return convert

    def _field(self, field: Any) -> Convert | None:
        """None where the value is good as it is."""
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = self._single(field.message_type.fields_by_name["value"]) or (lambda same: same)
            return lambda entries: {_key(key): entry(entries[key]) for key in sorted(entries)}
        single = self._single(field)
        if not field.is_repeated:
            return single
        return (lambda items: list(map(single, items))) if single else itemgetter(slice(None))

    def _single(self, field: Any) -> Convert | None:
        if inner := field.message_type:
            # Only once there is a value, since a type may hold itself.
            return self._known.get(inner.full_name) or (lambda message: self.of(inner)(message))
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        return as_hex if field.type == FieldDescriptor.TYPE_BYTES else None


def _if_unset(field: Any) -> object:
    """The value that makes it worth asking whether the field is set: `...` for any, None for none.

    A field that cannot be told from its default has that, as it has for any other reader.
    """
    if not field.has_presence or field.has_default_value:
        return None
    return ... if field.message_type else field.default_value


def _key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)
