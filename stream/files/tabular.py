"""A mapping applied to whole columns, as `decoding/picking.py` applies it to objects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.column import Refusals, Values
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.gathered import Gathered
from graphtide.stream.decoding.names import ENDS, speller
from graphtide.stream.decoding.values import PLACEHOLDERS, first_value


class ColumnMapping:
    """`separators` has the columns that the file declares to hold lists."""

    def __init__(
        self, fields: Fields, names: Sequence[str], separators: Mapping[str, str] | None = None
    ) -> None:
        self._fields = fields
        self._spelled = spelled = speller(names)
        self.by_role = {
            role: [*filter(None, map(spelled, fields.stated.get(role, ())))] or [name]
            for role, name in fields.find(names).items()
        }
        self.by_role |= {r: [key] for r, name in fields.kept.items() if (key := spelled(name))}
        self.needed = [name for names in self.by_role.values() for name in names]
        self.needed += filter(None, map(spelled, fields.tested))
        self._separators = {
            end: separator
            for name, separator in (separators or {}).items()
            for end in ENDS
            if name in self.by_role.get(end, ())
        }

    def gather(
        self, columns: Mapping[str, pa.Array], places: NDArray[np.int64], refusals: Refusals
    ) -> Gathered:
        """`places` has the line of each row, and `refusals` the lines that gave none."""
        fields, passed_over = self._fields, places[:0]
        if fields.where or fields.unless:
            is_read = fields.is_read(self._tested(columns, len(places)), len(places))
            columns = {name: columns[name].filter(is_read) for name in self.needed}
            places, passed_over = places[is_read], places[~is_read]
        values = {
            role: _first_with_a_value([columns[name] for name in names])
            for role, names in self.by_role.items()
        }
        if fields.remove_when:
            removes = fields.remove_when.matches(self._tested(columns, len(places)), len(places))
            removals = pc.if_else(removes, "remove", pa.scalar(None, pa.string()))
            stated = [values["op"]] if "op" in values else []
            values["op"] = _first_with_a_value([removals, *stated])
        rows = np.full(len(places), -1, np.int32)
        return Gathered(
            fields, values, places, rows, refusals, passed_over, separators=self._separators
        )

    def _tested(self, columns: Mapping[str, pa.Array], count: int) -> dict[str, pa.Array]:
        return {
            name: columns[key] if (key := self._spelled(name)) else pa.nulls(count, pa.string())
            for name in self._fields.tested
        }


def _first_with_a_value(columns: Sequence[Values]) -> Values:
    if len(columns) == 1:
        return columns[0]
    if all(isinstance(each, pa.Array) and each.type == pa.string() for each in columns):
        blank = (pc.equal(pc.utf8_trim(each, " \t\r\n"), "") for each in columns)
        filled = list(map(pc.if_else, blank, [None] * len(columns), columns))
        telling = (pc.if_else(pc.is_in(each, PLACEHOLDERS), None, each) for each in filled)
        return pc.coalesce(*telling, *filled)
    lists = [each if isinstance(each, list) else each.to_pylist() for each in columns]
    return list(map(first_value, zip(*lists, strict=True)))
