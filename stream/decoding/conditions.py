"""`where`, `unless` and `remove_when`, by one rule for a record's fields and a table's columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.column import Mask, Values, mask

ANY_VALUE = "?*"  # as a shell pattern has it; logs use a bare `*` as a value

_PLAIN = {str, int, type(None)}
_WHOLE = re.compile(r"(-?\d+)[.,]0+")


class Condition:
    """Matches if, in any one of the tables, every field has one of its values."""

    def __init__(self, tables: Sequence[Mapping[str, Sequence[object]]] | None) -> None:
        self._tables = [
            {name: frozenset(map(_as_text, values)) for name, values in table.items()}
            for table in tables or ()
        ]
        self.names = list(dict.fromkeys(name for table in self._tables for name in table))

    def __bool__(self) -> bool:
        return bool(self._tables)

    def matches(self, columns: Mapping[str, Values], count: int) -> Mask:
        """`columns` has the values of each of `names`."""
        matches = np.zeros(count, bool)
        for table in self._tables:
            matches |= np.all([_among(columns[name], table[name]) for name in table], axis=0)
        return matches


def _among(values: Values, wanted: frozenset[str]) -> Mask:
    """Each distinct value is judged once, where values that are equal must be alike."""
    if isinstance(values, pa.Array):
        distinct = values.unique()
        among = pa.array([_is_among(value, wanted) for value in distinct.to_pylist()], pa.bool_())
        return mask(pc.is_in(values, value_set=distinct.filter(among)))
    judge: Callable[[object], bool] = partial(_is_among, wanted=wanted)
    with suppress(TypeError):  # an array or an object is among them
        distinct = set(values)
        # True equals 1, and would hide it. Nothing hides behind a text.
        types = set(map(type, values if set(map(type, distinct)) - {str, type(None)} else ()))
        if types <= _PLAIN or types == {bool}:
            verdicts = {value: judge(value) for value in distinct}
            if len(outcomes := set(verdicts.values())) == 1:
                return np.full(len(values), outcomes.pop())
            judge = verdicts.__getitem__
    return np.fromiter(map(judge, values), bool, len(values))


def _is_among(value: object, wanted: frozenset[str]) -> bool:
    if type(value) is list:
        return any(_is_among(item, wanted) for item in value or [None] if type(item) is not list)
    if type(value) is str and value in wanted:
        return True
    return (text := _as_text(value)) in wanted or bool(text and ANY_VALUE in wanted)


def _as_text(value: object) -> str:
    """So that a value matches alike in JSON, in a CSV cell, and after a spreadsheet has saved it.

    >>> [_as_text(value) for value in (True, " TRUE", 6, 6.0, "6.0", None)]
    ['true', 'true', '6', '6', '6', '']
    """
    if value is None:
        return ""
    if not isinstance(value, str | int | float | Decimal):
        return "\0"  # an object equals nothing that can be asked for
    text = str(value).strip().casefold()
    return whole[1] if text.endswith("0") and (whole := _WHOLE.fullmatch(text)) else text
