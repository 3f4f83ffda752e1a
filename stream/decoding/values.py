"""What makes an id, a weight or an operation valid."""

import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.codes import Code, NoEndError, RefusalError, shown
from graphtide.stream.decoding.column import Column, Hex, Mask, as_numbers, mask
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.inputs import HEAVIEST, LIGHTEST

_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_WITH_PORT = "|".join(
    [
        r"^((?:[[:xdigit:]]*:[[:xdigit:]:]*:)?[\w-]+(?:\.[\w-]+)+):\d{1,5}$",
        r"^\[([[:xdigit:]]*:[[:xdigit:]:.]*(?:%[\w.-]+)?)\](?::\d{1,5})?$",
        # IPv6 with no brackets, where what ends it cannot be a part of the address
        r"^([[:xdigit:]]*:[[:xdigit:]]*:[[:xdigit:]:.]*):\d{5}$",
    ]
)

# What logs and exports write where they have no value.
_PLACEHOLDERS = ("-", "(empty)", "\\N", "N/A", "n/a", "NaN", "None", "NULL", "null")
PLACEHOLDERS = pa.array(_PLACEHOLDERS)


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip(" \t\r\n"))


def first_value(values: Iterable[object]) -> object:
    """Of several fields. A placeholder counts only if none has more."""
    placeholder = None
    for value in values:
        if value in _PLACEHOLDERS:
            placeholder = placeholder or value
        elif not is_blank(value) and value != []:
            return value
    return placeholder


def without_ports(ids: pa.Array) -> pa.Array:
    """Of addresses and dotted host names. An id such as `user:42` stays whole.

    >>> without_ports(pa.array(["10.0.0.7:51234", "[::1]:443", "::1:443", "user:42"])).to_pylist()
    ['10.0.0.7', '::1', '::1:443', 'user:42']
    """
    return pc.replace_substring_regex(ids, _WITH_PORT, r"\1\2\3")


class Ids(Column):
    type = pa.string()
    takes_hex = True

    def __init__(self, role: str, longest: int, *, required: bool) -> None:
        self._role = role
        self._longest = longest
        self._required = required

    def one(self, value: object) -> str | None:
        if is_blank(value):
            if self._required:
                raise NoEndError(Code.MISSING_FIELD, f"the {self._role} is missing or empty")
            return None
        # A table with a gap in a column of whole numbers is often saved with floats.
        if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
            value = int(value)
        if isinstance(value, bytes):  # of a Parquet column in which some text is not UTF-8
            with suppress(UnicodeDecodeError):
                value = value.decode()
        if isinstance(value, bool) or not isinstance(value, str | int):
            reason = f"the {self._role} is {shown(value)}, not text or a whole number"
            raise RefusalError(Code.BAD_ID, reason)
        text = str(value)
        if len(text) > self._longest:
            raise RefusalError(
                Code.LIMIT_ID_LENGTH,
                f"the {self._role} has {len(text):,} characters; "
                f"limits.id_length is {self._longest:,}",
            )
        if _NOT_TEXT.search(text):
            reason = f"the {self._role} {shown(text)} holds a NUL or half of a surrogate pair"
            raise RefusalError(Code.BAD_ID, reason)
        return text

    def many(self, array: pa.Array) -> tuple[pa.Array, Mask] | None:
        if pa.types.is_integer(array.type):
            array = array.cast(pa.string())
        if array.type != pa.string():
            return None
        _, offset_buffer, characters = array.buffers()
        offsets = np.frombuffer(offset_buffer, np.int32, len(array) + 1, 4 * array.offset)
        if offsets[0] == offsets[-1]:
            return None
        octets = np.frombuffer(characters, np.uint8, offsets[-1])
        lengths = np.diff(offsets)
        starts_visibly = octets.take(offsets[:-1], mode="clip") > ord(" ")
        holds = (lengths > 0) & (lengths <= self._longest) & starts_visibly
        if array.null_count:
            holds &= mask(array.is_valid())
        if octets[offsets[0] :].min() == 0:
            holds &= ~mask(pc.match_substring(array, "\0"))
        return array, holds


class Weights(Column):
    type = pa.float64()

    def __init__(self, decimal: str | None, role: str = "weight") -> None:
        self._decimal = decimal
        self._role = role

    def one(self, value: object) -> float | None:
        if is_blank(value):
            return None
        number = parse_number(value, self._decimal) if type(value) is str else value
        if isinstance(number, Decimal):
            number = float(number)
        if isinstance(number, bool) or not isinstance(number, int | float) or number != number:
            fault = "not a number"
            if isinstance(value, Hex):
                fault = "bytes, which the schema does not call a decimal"
            elif isinstance(value, str) and any(parse_number(value, mark) for mark in ".,"):
                fault = "unclear; input.decimal (--decimal) says which mark is the decimal one"
        elif number < 0:
            fault = "negative; input.ignore_weight (--ignore-weight) counts each edge as 1"
        elif number > HEAVIEST or 0 < number < LIGHTEST:
            fault = f"outside {LIGHTEST} to {HEAVIEST}"
        else:
            return abs(float(number))  # no negative zero
        raise RefusalError(Code.BAD_WEIGHT, f"the {self._role}, {shown(value)}, is {fault}")

    def many(self, array: pa.Array) -> tuple[pa.Array, Mask] | None:
        if array.type == pa.string():
            array = as_numbers(array, self._decimal)
        if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
            return None
        weights = array.cast(pa.float64(), safe=False)
        numbers = weights.to_numpy(zero_copy_only=False)
        return weights, (numbers >= LIGHTEST) & (numbers <= HEAVIEST)


class Removals(Column):
    type = pa.bool_()

    def one(self, value: object) -> bool | None:
        if is_blank(value):
            return None
        op = value.strip().lower() if isinstance(value, str) else None
        if op not in ("add", "remove"):
            raise RefusalError(
                Code.BAD_OP,
                f"the op is {shown(value)}, not 'add' or 'remove'; "
                "input.remove_when says which other values remove, and input.op = '' reads none",
            )
        return op == "remove"

    def many(self, array: pa.Array) -> tuple[pa.Array, Mask] | None:
        if array.type != pa.string():
            return None
        removes = pc.equal(array, "remove")
        return removes, mask(pc.or_(removes, pc.equal(array, "add")).fill_null(True))
