"""Which of a user's fields or columns holds which part of an edge."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, Self

from graphtide.stream.settings.input import InputSettings

Document = dict[Any, Any]
Picker = Callable[[Document], tuple[Any, ...]]

OWN_MARK = "graphtide"

# Best first. A weight is never guessed from a name such as "count" or "label".
COMMON_NAMES = {
    "source": "source src from source_id src_id from_id source_node from_node from_node_id "
    "source_ip src_ip src_addr id.orig_h sender",
    "target": "target dst to dest destination tgt target_id dst_id to_id target_node to_node "
    "to_node_id destination_ip dest_ip dst_ip dst_addr id.resp_h receiver recipient",
    "time": "time timestamp ts datetime event_time unix_time date",
    "time_us": "time_us",
    "weight": "weight",
    "graph": "graph",
    "op": "op",
}


def folded(name: str) -> str:
    """A name without its letter case and punctuation.

    >>> folded("Src IP") == folded("src_ip")
    True
    """
    return "".join(filter(str.isalnum, name.casefold())) or name


class Fields:
    """For each role, the name that the user stated, if any, and the names to try after it."""

    def __init__(
        self,
        stated: Mapping[str, str],
        usual: Mapping[str, Sequence[str]],
        required: Sequence[str],
    ) -> None:
        self.stated = stated
        self.roles = tuple(usual)
        self.required = required
        self._usual = usual
        self._folded = {name: folded(name) for name in chain(stated.values(), *usual.values())}

    @classmethod
    def of_edges(cls, settings: InputSettings) -> Self:
        stated: dict[str, str] = {}
        usual: dict[str, list[str]] = {}
        for role, common in COMMON_NAMES.items():
            name = getattr(settings, role.removesuffix("_us"))
            if name == "" or (role == "weight" and settings.ignore_weight):
                usual[role] = []
            elif name in (None, role) or role == "time_us":
                usual[role] = common.split()
            else:
                stated[role], usual[role] = name, [role]
        return cls(stated, usual, ("source", "target"))

    def for_table(self, columns: Mapping[str, str]) -> "Fields":
        """The same time, and these columns, by role, in place of an edge's other parts."""
        stated = {**columns, **{role: name for role, name in self.stated.items() if role == "time"}}
        usual = {**dict.fromkeys(columns, ()), "time": self._usual["time"]}
        return Fields(stated, usual, list(columns))

    def reads(self, role: str) -> bool:
        return role in self.stated or bool(self._usual.get(role))

    def find(self, names: Iterable[str]) -> dict[str, str]:
        """The name that plays each role, for the roles that have one."""
        names = list(names)
        spellings = {folded(name): name for name in reversed(names)}

        def spelled(wanted: str) -> str | None:
            return wanted if wanted in names else spellings.get(self._folded[wanted])

        found = {role: name for role, wanted in self.stated.items() if (name := spelled(wanted))}
        for role, usual in self._usual.items():
            free = (name for name in map(spelled, usual) if name and name not in found.values())
            if role not in found and (name := next(free, None)):
                found[role] = name
        if "time" in found:
            found.pop("time_us", None)
        return found

    def picker(self, keys: Sequence[str]) -> Picker:
        """Takes the value of each role from an object with these keys, and None under None."""
        found = self.find(keys)
        flat = itemgetter(*(found.get(role) for role in self.roles))
        nested = [
            (self.roles.index(role), path)
            for role, path in self.stated.items()
            if "." in path and folded(found.get(role, "")) != folded(path)
        ]
        if not nested:
            return flat

        def pick(document: Document) -> tuple[Any, ...]:
            values = list(flat(document))
            for place, path in nested:
                value = dig(document, path)
                if value is not None or isinstance(values[place], dict):
                    values[place] = value
            return tuple(values)

        return pick


def dig(value: object, path: str) -> object:
    """The value at a dotted path. A dot may be part of a key, too.

    >>> dig({"zeek": {"id.orig_h": "10.0.0.1"}}, "zeek.id.orig_h")
    '10.0.0.1'
    """
    if not isinstance(value, dict):
        return None
    if path in value:
        return value[path]
    dot = 0
    while dot := path.find(".", dot) + 1:
        if (inner := dig(value.get(path[: dot - 1]), path[dot:])) is not None:
            return inner
    return None
