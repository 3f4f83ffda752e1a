"""The parts of edges, out of JSON objects that have the same keys.

It works a column at a time, so that a path or a filter costs no Python call for each record.
"""

from collections.abc import Sequence
from itertools import chain, compress
from typing import Any

from graphtide.stream.decoding.column import Mask
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.names import ENDS, speller
from graphtide.stream.decoding.paths import Getter, Objects, dig, getter, parents_of

Columns = dict[str, list[Any]]  # by role, a value for each object


class Picker:
    def __init__(self, fields: Fields, keys: Sequence[str]) -> None:
        self._fields = fields
        spelled = speller(keys)
        self._standard = {role: getter([key], spelled) for role, key in fields.find(keys).items()}
        self._getters = self._standard
        self._may_lack_ends = any(
            len(names) > 1 or ("." in names[0] and not spelled(names[0]))
            for names in fields.stated.values()
        )
        if self._may_lack_ends:  # which the keys alone cannot tell
            found = fields.find(keys, has_stated_end=True)
            self._getters = {role: getter([key], spelled) for role, key in found.items()}
            self._getters |= {role: getter(names, spelled) for role, names in fields.stated.items()}
        # Our own producers set them apart, where none can be taken for a part of the edge.
        is_apart = OWN_MARK in keys and "kept" in keys
        self._getters = self._getters | {
            role: _from_kept(name) if is_apart else getter([name], spelled)
            for role, name in fields.kept.items()
        }
        self._tested = {name: getter([name], spelled) for name in fields.tested}
        self._parents = {path: getter([path], spelled) for path in _shared_parents(fields)}
        self._may_be_flush = set(keys) <= {"op", "graph", *fields.stated.get("graph", ())}

    def pick(self, objects: Objects) -> tuple[Columns, Mask, list[int]]:
        """And which of the objects the filters let through, and which have no single ends."""
        fields, count = self._fields, len(objects)
        columns = {
            role: get(objects) if (get := self._getters.get(role)) else [None] * count
            for role in fields.roles
        }
        odd = self._odd(columns)
        if self._may_lack_ends and (odd or fields.stated.keys().isdisjoint(ENDS)):
            self._let_standard_names_stand_in(objects, columns)
            odd = self._odd(columns) if odd else odd
        tested = {name: get(objects) for name, get in self._tested.items()}
        is_read, ops = fields.is_read(tested, count), columns.get("op", [])
        if fields.remove_when:
            columns["op"] = _with_removals(ops, fields.remove_when.matches(tested, count))
        for path, get in self._parents.items():
            for place in _places_of(get(objects), {list}):
                row = {role: column[place] for role, column in columns.items()}
                row |= {"op": ops[place]} if ops else {}
                values = {name: column[place] for name, column in tested.items()}
                if row := self._item_by_item(row, values, path):
                    is_read[place] = all(row[end] != [] for end in ENDS)
                    for role, cell in row.items():
                        columns[role][place] = cell
        if self._may_be_flush:
            is_read |= [document.get("op") == "flush" for document in objects.documents]
        return columns, is_read, odd

    def _odd(self, columns: Columns) -> list[int]:
        ends = self._fields.roles[:2]  # or, for a table, the first of its columns
        return sorted({at for end in ends for at in _places_of(columns[end], {list, type(None)})})

    def _let_standard_names_stand_in(self, objects: Objects, columns: Columns) -> None:
        """In the objects that have none of the ends that the user named."""
        stated = self._fields.stated
        lacking = [set(_places_of(columns[end], {type(None)})) for end in stated.keys() & ENDS]
        places = set.intersection(*lacking) if lacking else range(len(objects))
        for role in stated.keys() & self._standard.keys() if places else ():
            column, stand_ins = columns[role], self._standard[role](objects)
            for place in places:
                if column[place] is None and type(stand_ins[place]) is not dict:
                    column[place] = stand_ins[place]

    def _item_by_item(
        self, row: dict[str, Any], tested: dict[str, Any], path: str
    ) -> dict[str, Any]:
        """An end and a tested field lie in the array at `path`, so each item is judged alone."""
        count = max(len(row[end]) if type(row[end]) is list else 0 for end in ENDS)
        if not count:
            return {}

        def is_by_item(value: object) -> bool:
            return type(value) is list and len(value) == count

        columns = {
            name: value if name.startswith(f"{path}.") and is_by_item(value) else [value] * count
            for name, value in tested.items()
        }
        if self._fields.remove_when:
            ops = row["op"] if is_by_item(row["op"]) else [row["op"]] * count
            row["op"] = _with_removals(ops, self._fields.remove_when.matches(columns, count))
        is_read = self._fields.is_read(columns, count).tolist()
        return {
            role: list(compress(cell, is_read)) if is_by_item(cell) else cell
            for role, cell in row.items()
        }


def _from_kept(name: str) -> Getter:
    return lambda objects: [dig(kept, name) for kept in objects.column(["kept"])]


def _places_of(values: list[Any], types: set[type]) -> list[int]:
    """Nearly always there are none, which is found without a loop in Python."""
    if types.isdisjoint(map(type, values)):
        return []
    return [place for place, value in enumerate(values) if type(value) in types]


def _with_removals(ops: list[Any], removes: Mask) -> list[Any]:
    return ["remove" if is_so else op for op, is_so in zip(ops, removes.tolist(), strict=True)]


def _shared_parents(fields: Fields) -> list[str]:
    """The paths under which both an end and a tested field lie, outermost first."""
    ends = chain(*(fields.stated.get(end, ()) for end in ENDS))
    return sorted(parents_of(ends) & parents_of(fields.tested))
