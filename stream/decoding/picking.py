"""The parts of an edge, out of one JSON object.

Records with the same keys share a picker. Where the mapping needs only keys at the top, that is a
bare `itemgetter`, so the other features cost nothing unless they are used.
"""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.names import ENDS, Speller, speller
from graphtide.stream.decoding.paths import Document, getter

Row = Sequence[Any]  # by role
Picker = Callable[[Document], Row]

PASSED_OVER: Row = [None, None]


def picker(fields: Fields, keys: Sequence[str]) -> Picker:
    """For objects with these keys, and None under the key None."""
    spelled = speller(keys)
    pick = _by_key(fields, keys) if _is_flat(fields, spelled) else _by_path(fields, keys, spelled)
    if fields.remove_when:
        pick = _removing(pick, fields, spelled)
    if fields.where or fields.unless:
        may_be_flush = set(keys) <= {"op", "graph", *fields.stated.get("graph", ())}
        pick = _filtering(pick, fields, spelled, may_be_flush)
    return pick


def plain_keys(fields: Fields, keys: Sequence[str]) -> dict[str, str] | None:
    """The key of each role that has one, if the picker does no more than look those up."""
    if fields.remove_when or fields.where or fields.unless or not _is_flat(fields, speller(keys)):
        return None
    found = fields.find(keys)
    return {role: found[role] for role in fields.roles if role in found}


def _is_flat(fields: Fields, spelled: Speller) -> bool:
    return all(
        len(names) == 1 and ("." not in names[0] or spelled(names[0]))
        for names in fields.stated.values()
    )


def _by_key(fields: Fields, keys: Sequence[str], has_stated_end: bool = False) -> Picker:
    found = fields.find(keys, has_stated_end=has_stated_end)
    return itemgetter(*map(found.get, fields.roles))


def _by_path(fields: Fields, keys: Sequence[str], spelled: Speller) -> Picker:
    standard, users_own = _by_key(fields, keys), _by_key(fields, keys, has_stated_end=True)
    getters = [
        (fields.roles.index(r), getter(names, spelled)) for r, names in fields.stated.items()
    ]
    ends = [fields.roles.index(end) for end in ENDS if end in fields.stated]

    def pick(document: Document) -> Row:
        row = list(users_own(document))
        for place, get in getters:
            row[place] = get(document)
        for end in ends:
            if row[end] is not None:
                return row
        stand_ins = standard(document)
        for place, _ in getters:
            if row[place] is None and type(stand_ins[place]) is not dict:
                row[place] = stand_ins[place]
        return row

    return pick


def _removing(pick: Picker, fields: Fields, spelled: Speller) -> Picker:
    removes, place = fields.remove_when.for_records(spelled), fields.roles.index("op")

    def with_removal(document: Document) -> Row:
        row = pick(document)
        return (*row[:place], "remove", *row[place + 1 :]) if removes(document) else row

    return with_removal


def _filtering(pick: Picker, fields: Fields, spelled: Speller, may_be_flush: bool) -> Picker:
    is_read = fields.filter(spelled)

    def filtered(document: Document) -> Row:
        if is_read(document) or (may_be_flush and document.get("op") == "flush"):
            return pick(document)
        return PASSED_OVER

    return filtered
