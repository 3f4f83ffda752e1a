"""A mapping for records that we know nothing of, from their fields' names and values."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

from graphtide.stream.decoding.dates import DateOrderError, parse_date
from graphtide.stream.decoding.doubts import deletion_mark, looks_like_list
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.names import ENDS, folded
from graphtide.stream.inspection.profile import Field
from graphtide.stream.settings.input import InputSettings

Profile = Mapping[str, Field]

# Words by which the names of two ends differ, the source's first.
_OPPOSITES = {
    "src": ["dst", "dest"],
    "source": ["destination", "target"],
    "orig": ["resp", "dest"],
    "origin": ["dest", "destination"],
    "from": ["to"],
    "sender": ["receiver", "recipient"],
    "client": ["server"],
    "payer": ["payee"],
    "debtor": ["creditor"],
    "caller": ["callee"],
    "follower": ["followed", "followee"],
    "start": ["end"],
    "parent": ["child"],
    "local": ["remote"],
    "user": ["host", "item"],
}
_PEERS = ("sender", "payer", "debtor", "caller", "follower", "parent")  # of one kind with theirs
_CHANGED_ROW = re.compile(r"(payload\.)?(?:after|before)\.(.+)")  # as Debezium has it
_NOT_AN_ID = re.compile(r"port|byte|pkts|packet|mask|vlan|geo|country|mac$")
_AMOUNT = re.compile(r"bytes|octets|amount|size|value|count$|packets")
_CATEGORY = re.compile(r"(type|kind|category|action|status|outcome|dataset)$")
_MOST_CATEGORIES = 12


class Guess(NamedTuple):
    key: str  # in [input]
    value: object
    remark: str = ""
    is_offer: bool = False  # the user may want it, but it is not needed


def guess_mapping(fields: Profile, records: int, settings: InputSettings) -> Iterator[Guess]:
    """Only for keys that the settings leave open."""
    if settings.edges or OWN_MARK in fields:
        return
    mapping = Fields.of_edges(settings)
    found = mapping.find(name for name, each in fields.items() if each.values)
    guesses = list(_ends(fields, found, mapping))
    ends = [[n for n in _listed(guess.value) if n in fields] for guess in guesses]
    times = [name for name, each in fields.items() if each.kind == "times"]
    times = [name for name in times if not any(name in names for names in ends)]
    time = found.get("time") or min(times, key=_unlikeliness_as_time, default=None)
    changes = _changes(guesses, fields)
    guesses = changes or guesses
    if time and "time_us" not in found:
        others = [name for name in times if name != time][:3]
        guesses.append(Guess("time", time, f"or {', '.join(others)}" if others else ""))
        guesses += _date_order(fields[time])
    guesses += _weight(fields, found, settings)
    if not changes:
        guesses += _lists_and_removals(fields, ends, mapping)
    if len(ends) == 2 and not (settings.where or settings.unless or changes):
        guesses += _filters(fields, ends, records)
    yield from (guess for guess in guesses if getattr(settings, guess.key) in (None, []))


def kind_by_names(settings: InputSettings) -> str | None:
    """Values mislead: a small sample has no node at both ends, and numbered items have many."""
    mapping = Fields.all_of(settings)[0].settings
    source, target = (folded(_listed(getattr(mapping, end))[0]) for end in ENDS)
    opposites = [
        left
        for left, rights in _OPPOSITES.items()
        if left in source and any(right in target for right in rights)
    ]
    if set(opposites) & set(_PEERS):
        return "directed"
    stems = {re.sub(r"\d", "", name) for name in (source, target)}
    are_unlike_ids = not opposites and len(stems) == 2 and all(s.endswith("id") for s in stems)
    return "bipartite" if are_unlike_ids or opposites == ["user"] else None


def _unlikeliness_as_time(name: str) -> tuple[bool, bool]:
    """A change's own time comes before any in its row, and a flow's start before its end."""
    return name.removeprefix("payload.") != "ts_ms", "start" not in name


def _changes(ends: list[Guess], fields: Profile) -> list[Guess]:
    """An update takes the old row's edge away and adds the new row's, so it needs two entries."""
    rows = [match for end in ends if (match := _CHANGED_ROW.fullmatch(str(end.value)))]
    if len(rows) < 2 or (op := f"{(wrapper := rows[0][1] or '')}op") not in fields:
        return []
    before, after = (
        {end: f"{wrapper}{side}.{row[2]}" for end, row in zip(ENDS, rows, strict=True)}
        for side in ("before", "after")
    )
    old, new = {op: ["u", "d"]}, {op: ["r", "c", "u"]}
    entries = [before | {"where": old, "remove_when": old}, after | {"where": new, "op": ""}]
    return [Guess("edges", entries, "`before` must hold the whole row")]


def _date_order(times: Field) -> Iterator[Guess]:
    try:
        parse_date(next(iter(times.counts), ""), None)
    except DateOrderError:
        yield Guess("date_order", "dmy", "or mdy; a topic needs it", is_offer=True)
    except ValueError:
        return


def _ends(fields: Profile, found: Mapping[str, str], mapping: Fields) -> Iterator[Guess]:
    usable = {name: each for name, each in fields.items() if each.values and each.kind != "times"}
    pairs, remark = list(_opposites(usable)), ""
    if all(end in mapping.stated for end in ENDS):
        yield from (Guess(end, list(mapping.stated[end])) for end in ENDS)
        return
    if found.keys() >= set(ENDS):
        pairs.insert(0, (found["source"], found["target"]))
    if not pairs:
        pairs, remark = list(_likeliest(usable)), "a guess: check it against the fields above"
    # Further names serve the records that lack the first, such as those of IPv6.
    chosen, served = list[tuple[str, str]](), set[int]()
    for source, target in pairs:
        records = fields[source].values.keys() & fields[target].values.keys()
        is_alike = not chosen or fields[source].kind == fields[chosen[0][0]].kind
        is_same_row = chosen and _CHANGED_ROW.fullmatch(source)
        if records and is_alike and not is_same_row and served.isdisjoint(records):
            chosen.append((source, target))
            served |= records
    for end, names in zip(ENDS, zip(*chosen, strict=True), strict=False):
        listed = list(dict.fromkeys(names))
        yield Guess(end, listed[0] if len(listed) == 1 else listed, remark)


def _opposites(fields: Profile) -> Iterator[tuple[str, str]]:
    """Addresses first."""
    by_folded = {folded(name): name for name in reversed(list(fields))}
    pairs = [
        (name, other)
        for left, rights in _OPPOSITES.items()
        for right in rights
        for text, name in reversed(by_folded.items())
        if left in text and not _NOT_AN_ID.search(text)
        if (other := by_folded.get(text.replace(left, right)))
    ]
    yield from sorted(pairs, key=lambda pair: fields[pair[0]].kind != "addresses")


def _likeliest(fields: Profile) -> Iterator[tuple[str, str]]:
    """Of the first fields that could hold ids. One that never repeats numbers the records."""

    def unlikeliness(each: Field) -> tuple[bool, ...]:
        is_unique = len(each.counts) == len(each.values) > 20
        is_id = each.kind == "text" or folded(each.name).endswith("id")
        is_category = bool(_CATEGORY.search(folded(each.name)))
        return each.kind != "addresses", is_unique, is_category, not is_id

    best = sorted(fields.values(), key=unlikeliness)[:2]
    yield from combinations([name for name, each in fields.items() if each in best], 2)


def _weight(fields: Profile, found: Mapping[str, str], settings: InputSettings) -> Iterator[Guess]:
    numbers = (name for name, each in fields.items() if each.kind == "numbers")
    amounts = [name for name in numbers if _AMOUNT.search(folded(name))]
    if amounts and "weight" not in found and not settings.ignore_weight:
        best = min(amounts, key=lambda name: "packets" in name)
        yield Guess("weight", best, "without it, each edge counts 1", is_offer=True)


def _lists_and_removals(fields: Profile, ends: list[list[str]], mapping: Fields) -> Iterator[Guess]:
    ids = [text for names in ends for name in names for text in fields[name].counts]
    if lists := "".join(filter(looks_like_list, ids)):
        yield Guess(
            "split", "".join(mark for mark in ";,|" if mark in lists) or " ", "some ids are lists"
        )
    if mark := deletion_mark(mapping, {name: list(each.counts) for name, each in fields.items()}):
        yield Guess("remove_when", dict([mark]), "a deleted row takes its edge away")


def _filters(fields: Profile, ends: list[list[str]], records: int) -> Iterator[Guess]:
    sources, targets = ({at for name in names for at in fields[name].values} for names in ends)
    with_edge = sources & targets
    without_edge = set(range(records)) - with_edge
    for each in fields.values():
        if not 1 < len(each.counts) <= _MOST_CATEGORIES or not _CATEGORY.search(folded(each.name)):
            continue
        counts = Counter(str(value) for at, value in each.values.items() if at in with_edge)
        read = [value for value, _ in counts.most_common()]
        unread = sorted({str(each.values.get(at, "")) for at in without_edge})
        if unread and set(unread).isdisjoint(["", *read]):
            yield Guess("unless", {each.name: unread}, "these records hold no edge")
            without_edge = set()
        if len(read) > 1:
            remark = f"if one event has several records; it also holds {', '.join(read[1:])}"
            yield Guess("where", {each.name: read[0]}, remark, is_offer=True)


def _listed(value: object) -> list[str]:
    return value if isinstance(value, list) else [str(value)]
