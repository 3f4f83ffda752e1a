"""Which of a user's fields or columns holds which part of an edge."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.column import Mask, Values
from graphtide.stream.decoding.conditions import Condition
from graphtide.stream.decoding.names import COMMON_NAMES, ENDS, PAIRS, Speller, folded, speller
from graphtide.stream.edges import KEPT
from graphtide.stream.settings.input import InputSettings

OWN_MARK = "graphtide"


@dataclass(frozen=True)
class Fields:
    """One way to make an edge of a record: `[input]`, or an entry of `input.edges`."""

    settings: InputSettings
    stated: Mapping[str, Sequence[str]]  # by role, the names that the user gave
    usual: Mapping[str, Sequence[str]]  # for every role, the names to try failing those
    required: Sequence[str] = ENDS
    pairs: Sequence[tuple[str, str]] = PAIRS
    section: str = "input"
    has_own_filter: bool = False  # an entry that chooses its records, which must then have ends

    @classmethod
    def all_of(cls, settings: InputSettings) -> list["Fields"]:
        mappings = []
        for number, entry in enumerate(settings.edges):
            fields = cls.of_edges(settings.overridden_by(entry))
            # With standard names standing in, each entry would make the same edge of such a record.
            usual = {**fields.usual, **dict.fromkeys(fields.stated, ())}
            section = f"input.edges[{number}]"
            mappings.append(
                replace(fields, usual=usual, section=section, has_own_filter=bool(entry.where))
            )
        return mappings or [cls.of_edges(settings)]

    @classmethod
    def of_edges(cls, settings: InputSettings) -> Self:
        stated: dict[str, Sequence[str]] = {}
        usual: dict[str, Sequence[str]] = {}
        unread = dict.fromkeys(("weight", "weight_factor"), settings.ignore_weight)
        unread["op"] = settings.remove_when is not None and settings.op is None
        for role, common in COMMON_NAMES.items():
            name = getattr(settings, role.removesuffix("_us"))
            if name == "" or unread.get(role):
                usual[role] = ()
            elif name is None or (name == role and common) or role == "time_us":
                usual[role] = common
            else:
                stated[role], usual[role] = [name] if isinstance(name, str) else name, [role]
        return cls(settings, stated, usual)

    @classmethod
    def own(cls, settings: InputSettings) -> Self:
        """For the records that carry graphtide's mark."""
        shared = settings.model_dump(include={"ignore_weight", "default_graph", "keep"})
        return cls.of_edges(InputSettings(**shared))

    def for_table(self, columns: Mapping[str, str]) -> "Fields":
        """The same time, and these columns, by role, in place of an edge's other parts."""
        stated: dict[str, Sequence[str]] = {role: [name] for role, name in columns.items()}
        stated |= {role: names for role, names in self.stated.items() if role == "time"}
        usual = {**dict.fromkeys(columns, ()), "time": self.usual["time"]}
        settings = self.settings.model_copy(
            update=dict.fromkeys(("remove_when", "split", "strip_port")) | {"keep": []}
        )
        return Fields(settings, stated, usual, list(columns))

    def with_ends(self, source: str, target: str) -> "Fields":
        """Of the usual names of the ends, only these."""
        usual = {**self.usual, "source": [source], "target": [target]}
        return replace(self, usual=usual, pairs=[(source, target)])

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.usual, *self.kept)

    @cached_property
    def kept(self) -> dict[str, str]:
        """The names in `input.keep`, by role. Such a role is also the name of its column."""
        return {KEPT + name: name for name in self.settings.keep}

    @cached_property
    def where(self) -> Condition:
        return Condition(self.settings.where)

    @cached_property
    def unless(self) -> Condition:
        return Condition(self.settings.unless)

    @cached_property
    def remove_when(self) -> Condition:
        return Condition(self.settings.remove_when)

    @property
    def tested(self) -> list[str]:
        """The fields that some condition looks at."""
        return [*self.where.names, *self.unless.names, *self.remove_when.names]

    def is_read(self, columns: Mapping[str, Values], count: int) -> Mask:
        """Which rows the filters let through. `columns` has the values of the `tested` fields."""
        is_read = ~self.unless.matches(columns, count)
        return is_read & self.where.matches(columns, count) if self.where else is_read

    def reads(self, role: str) -> bool:
        return role in self.stated or bool(self.usual.get(role))

    def named(self, role: str) -> str:
        """The role's field, as a message names it."""
        return " or ".join(map(shown, self.stated.get(role, [role])))

    def setting(self, key: str) -> str:
        """A setting of this mapping, with its flag."""
        flag = f"{key}-field" if COMMON_NAMES.get(key) else key.replace("_", "-")
        return f"{self.section}.{key}" + (f" (--{flag})" if self.section == "input" else "")

    def find(self, names: Iterable[str], *, has_stated_end: bool = False) -> dict[str, str]:
        """The name that plays each role, for the roles that have one.

        A standard name stands in for a stated one only in a record that has no stated end. One
        that has is of the user's own kind, and its `source` may mean anything.
        """
        spelled = speller(names)
        found = {
            role: present[0]
            for role, wanted in self.stated.items()
            if (present := _present(wanted, spelled))
        }
        has_stated_end = has_stated_end or any(end in found for end in ENDS)
        found |= {role: name for role in self._confirmed() if (name := spelled(role))}
        free = {
            role: [name for name in _present(usual, spelled) if name not in found.values()]
            for role, usual in self.usual.items()
            if role not in found and not (has_stated_end and role in self.stated)
        }
        found |= {role: present[0] for role, present in free.items() if present}
        options = [free.get(end) or [found.get(end, "")] for end in ENDS]
        pairs = (p for p in self.pairs_among(spelled) if p[0] in options[0] and p[1] in options[1])
        if pair := next(pairs, None):
            found |= dict(zip(ENDS, pair, strict=True))
        elif all(map(free.get, ENDS)):
            del found["source"], found["target"]
        if "time" in found:
            found.pop("time_us", None)
        return found

    def pairs_among(self, spelled: Speller) -> Iterator[tuple[str, str]]:
        """The usual names of both ends that go together, best first."""
        for left, right in self.pairs:
            if (source := spelled(left)) and (target := spelled(right)):
                yield source, target

    def candidates(self, role: str, names: Iterable[str]) -> list[str]:
        """The names that could play a role for which the user has named none."""
        if role in self.stated or role in self._confirmed() or not self.usual.get(role):
            return []
        known = set(map(folded, COMMON_NAMES[role]))
        return [name for name in names if folded(name) in known]

    def why_unpaired(self, names: Sequence[str]) -> str | None:
        sources, targets = (self.candidates(end, names) for end in ENDS)
        if not sources or not targets or self.find(names).keys() >= set(ENDS):
            return None
        why = "are not the ends of the other records"
        if not any(replace(self, pairs=PAIRS).pairs_among(speller(names))):
            why = "are halves of different pairs of names"
        settings = " and ".join(map(self.setting, ENDS))
        return f"{shown(sources[0])} and {shown(targets[0])} {why}; {settings} name the ends"

    def _confirmed(self) -> list[str]:
        """The roles for which the user gave the standard name. The other usual ones follow it."""
        settings = self.settings
        return [r for r, usual in self.usual.items() if usual and getattr(settings, r, None) == r]


def _present(wanted: Iterable[str], spelled: Speller) -> list[str]:
    return [name for name in map(spelled, wanted) if name]
