"""The user's own fields, as text, so that every format agrees. No value costs its edge."""

import json
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.column import Values
from graphtide.stream.edges import KEPT

_LONGEST = 1_024  # characters; with the most fields that may be kept, an edge fits in any record
_ALWAYS_WHOLE = 64  # however many edges repeat it
_CUT = "…"
_NULL = pa.scalar(None, pa.string())


def kept_column(values: Values, records: NDArray[np.int64], room: Callable[[int], int]) -> pa.Array:
    """`records` has the record of each row, and `room` the characters for all rows of a record."""
    if not isinstance(values, list):
        if values.null_count == len(values) or pa.types.is_integer(values.type):
            return values.cast(pa.string())
        if values.type == pa.string() and pc.max(pc.binary_length(values)).as_py() <= _LONGEST:
            return _null_if_empty(values)
        if values.type == pa.float32():  # or its 0.1 would be 0.10000000149011612
            values = values.cast(pa.string()).cast(pa.float64())
        values = values.to_pylist()
    types = set(map(type, values))
    if types <= {int, type(None)}:
        with suppress(OverflowError):
            return pa.array(values, pa.int64()).cast(pa.string())
    if types != {str}:  # one large value may stand for thousands of rows, and is written once
        written = {key: _text(value) for key, value in {id(v): v for v in values}.items()}
        values = [written[id(value)] for value in values]
    texts = _shortened(values, records, room)
    try:
        return _null_if_empty(pa.array(texts, pa.string()))
    except UnicodeEncodeError:  # half of a surrogate pair
        return _null_if_empty(pa.array([t.encode(errors="replace") for t in texts], pa.string()))


def unfilled(names: Iterable[str], *tables: pa.Table) -> list[str]:
    """The kept names for which none of these edges has a value."""
    return [n for n in names if all(each[KEPT + n].null_count == len(each) for each in tables)]


def why_unfilled(name: str) -> str:
    return f"no edge has a value for {shown(name)}, which input.keep (--keep) names"


def _text(value: object) -> str:
    """
    >>> [_text(value) for value in (443, 443.0, Decimal("1.50"), True, {"a": [None]}, math.nan)]
    ['443', '443', '1.5', 'true', '{"a":[null]}', '']
    """
    match value:
        case str():
            return value
        case None:
            return ""
        case float() if math.isnan(value):
            return ""
        case float() if value.is_integer() and abs(value) <= 2**53:
            return str(int(value))  # a column of whole numbers with a gap is often saved so
        case Decimal():
            digits = f"{value:f}"
            return digits.rstrip("0").rstrip(".") if "." in digits else digits
        case datetime() if value.tzinfo:
            return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
        case datetime():
            return value.isoformat()
        case bytes():
            with suppress(UnicodeDecodeError):  # Parquet often has text as bytes
                return value.decode()
            return value.hex()
        case bool() | list() | dict():
            with suppress(RecursionError):
                return _as_json(value)
            return _CUT
    return str(value)


_as_json = json.JSONEncoder(
    ensure_ascii=False, separators=(",", ":"), sort_keys=True, default=_text
).encode


def _shortened(
    texts: list[str], records: NDArray[np.int64], room: Callable[[int], int]
) -> list[str]:
    """A value that a record repeats for its many edges is cut further, lest it fill memory."""
    if max(map(len, texts)) <= _ALWAYS_WHOLE:
        return texts
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    rows, totals = np.bincount(records), np.bincount(records, lengths.clip(max=_LONGEST))
    longest = np.full(len(rows), _LONGEST)
    for record in np.flatnonzero(rows > 1).tolist():
        if totals[record] > (allowed := room(record)):
            longest[record] = max(allowed // rows[record], _ALWAYS_WHOLE)
    return [
        text if len(text) <= most else text[: most - 1] + _CUT
        for text, most in zip(texts, longest[records].tolist(), strict=True)
    ]


def _null_if_empty(texts: pa.Array) -> pa.Array:
    is_filled = pc.binary_length(texts).cast(pa.bool_())
    return pc.if_else(is_filled, texts, _NULL) if is_filled.false_count else texts
