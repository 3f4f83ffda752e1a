"""One field of many edges, checked at once.

A field has a rule for one value, which defines it, and a shortcut for a whole array, which may
take only those values on which it agrees with the rule. So no result depends on the batch.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import RefusalError

Values = Any  # a list of values from JSON, or a pyarrow Array from a file
Refusals = dict[int, RefusalError]  # by row
Mask = NDArray[np.bool_]

_ARROW_TYPES: dict[frozenset[type], Any] = {
    frozenset({str}): pa.string(),
    frozenset({int}): pa.int64(),
    frozenset({float}): pa.float64(),
    frozenset({int, float}): pa.float64(),
}


class Hex(str):
    """Bytes of Avro or Protobuf. They can be an id, but are no number, whatever their digits."""

    __slots__ = ()


class Column(ABC):
    type: ClassVar[Any]  # of the result
    takes_hex: ClassVar[bool] = False

    @abstractmethod
    def one(self, value: object) -> object:
        """The checked value, or None for one that is absent. Raises RefusalError."""

    @abstractmethod
    def many(self, array: pa.Array) -> tuple[pa.Array, Mask] | None:
        """The checked values, and which of them hold. The others are left to `one`."""

    def read(self, values: Values, refusals: Refusals) -> pa.Array:
        """The checked values, null where refused. A row keeps the first refusal that it got."""
        array = _as_array(values) if isinstance(values, list) else values
        is_text = array is not None and array is not values and array.type == pa.string()
        if is_text and not self.takes_hex and Hex in set(map(type, values)):
            array = None
        if array is not None and array.null_count == len(array) and self._may_be_absent():
            return pa.nulls(len(array), self.type)
        shortcut = None if array is None else self.many(array)
        if shortcut is None:
            return self._one_by_one(values, np.arange(len(values)), refusals)
        checked, holds = shortcut
        if holds.all():
            return checked
        rows = np.flatnonzero(~holds)
        return pc.replace_with_mask(checked, ~holds, self._one_by_one(values, rows, refusals))

    def _may_be_absent(self) -> bool:
        try:
            return self.one(None) is None
        except RefusalError:
            return False

    def _one_by_one(self, values: Values, rows: NDArray[np.intp], refusals: Refusals) -> pa.Array:
        if isinstance(values, list):
            chosen = [values[row] for row in rows.tolist()]
        else:
            chosen = values.take(rows).to_pylist()
        checked: list[object] = []
        known: dict[str, object] = {}  # texts repeat, and are the dearest to read
        for row, value in zip(rows.tolist(), chosen, strict=True):
            try:
                if type(value) is not str:
                    checked.append(self.one(value))
                elif value in known:
                    checked.append(known[value])
                else:
                    checked.append(known.setdefault(value, self.one(value)))
            except RefusalError as refusal:
                refusals.setdefault(row, refusal.with_traceback(None))
                checked.append(None)
        return pa.array(checked, self.type)


def mask(condition: pa.Array) -> Mask:
    """A pyarrow condition for numpy, with null as false."""
    known = condition.fill_null(False) if condition.null_count else condition
    return np.asarray(known.to_numpy(zero_copy_only=False))


def as_numbers(texts: pa.Array, decimal: str | None) -> pa.Array:
    """Texts as int64 or float64, with null for all but plain digits and fractions."""
    whole = pc.and_(pc.ascii_is_decimal(texts), pc.less_equal(pc.binary_length(texts), 19))
    if whole.false_count == 0:
        try:
            return texts.cast(pa.int64())
        except pa.ArrowInvalid:
            pass
    mark = decimal or "."
    plain = pc.match_substring_regex(texts, rf"^[0-9]{{1,15}}([{mark}][0-9]+)?$")
    texts = pc.if_else(plain, texts, None)
    return (pc.replace_substring(texts, ",", ".") if mark == "," else texts).cast(pa.float64())


def _as_array(values: list[Any]) -> pa.Array | None:
    """None unless the values are all text, all numbers or all times, apart from nulls."""
    if not values or (values[0] is None and values.count(None) == len(values)):
        return pa.nulls(len(values))
    # pyarrow refuses a lone surrogate, a number among texts, a boolean among integers and an
    # integer that it would round. It lets other mixtures pass, so those are looked for here.
    with suppress(TypeError, ValueError, OverflowError):
        if type(values[0]) is str:
            return pa.array(values, pa.string())
        if type(values[0]) is int and type(sum(values)) is int:
            return pa.array(values, pa.int64())
        if type(values[0]) is datetime:
            return _as_timestamps(values)
    with suppress(ValueError, OverflowError):
        if arrow_type := _ARROW_TYPES.get(frozenset(map(type, values)) - {type(None)}):
            return pa.array(values, arrow_type)
    return None


def _as_timestamps(moments: list[Any]) -> pa.Array:
    """Raises TypeError unless all have a zone or none has. pyarrow would take none for UTC."""
    zone = "UTC" if moments[0].tzinfo else None
    epoch = datetime(1970, 1, 1, tzinfo=UTC if zone else None)
    spans = [None if moment is None else moment - epoch for moment in moments]
    return pa.array(spans, pa.duration("us")).cast(pa.int64()).cast(pa.timestamp("us", zone))
