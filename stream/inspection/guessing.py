"""A mapping for records that we know nothing of, from their fields' names and values."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import pyarrow as pa

from graphtide.stream.decoding.dates import DateOrderError, parse_date
from graphtide.stream.decoding.doubts import deletion_mark, has_passing_ports, looks_like_list
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.hints import wrapper_of
from graphtide.stream.decoding.names import ENDS, folded
from graphtide.stream.decoding.paths import Document
from graphtide.stream.inspection.profile import Field, profile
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
    "cip": ["csuristem", "sip"],  # the W3C's c-ip, cs-uri-stem and s-ip
}
_PEERS = ("sender", "payer", "debtor", "caller", "follower", "parent")  # of one kind with theirs
_CHANGED_ROW = re.compile(r"(payload\.)?(?:after|before)\.(.+)")  # as Debezium has it
_NOT_AN_ID = re.compile(r"port|byte|pkts|packet|mask|vlan|geo|country|mac$")
_AMOUNT = re.compile(r"bytes|octets|amount|size|value|count$|packets")
_SAMPLING = re.compile(r"sampl(e|ing)(rate|interval)$")
_CATEGORY = re.compile(r"(type|kind|category|action|status|outcome|dataset)$")
_MOST_CATEGORIES = 12
_UNNAMED = re.compile(r"(column_)?\d+")
_MOST_UNNAMED = 3  # columns beside the time, among which the first two are likely the ends


class Guess(NamedTuple):
    key: str  # in [input]
    value: object
    remark: str = ""
    is_offer: bool = False  # the user may want it, but it is not needed


def guess_each(documents: Sequence[Document], settings: InputSettings) -> dict[str, object]:
    """It comes before the other guesses, as it decides what the fields are."""
    path = wrapper_of(documents, Fields.all_of(settings)[0])
    outside = {n: f for n, f in profile(documents[:100]).items() if not n.startswith(f"{path}.")}
    return {"each": path} if path and not any(_opposites(outside)) else {}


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
        guesses += _ids_and_removals(fields, ends, mapping)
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
    """The old row's edge goes. So does the new row's before it is added, as it may come twice."""
    rows = [match for end in ends if (match := _CHANGED_ROW.fullmatch(str(end.value)))]
    if len(rows) < 2 or (op := f"{(wrapper := rows[0][1] or '')}op") not in fields:
        return []
    before, after = (
        {end: f"{wrapper}{side}.{row[2]}" for end, row in zip(ENDS, rows, strict=True)}
        for side in ("before", "after")
    )
    old, new = {op: ["u", "d"]}, {op: ["r", "c", "u"]}
    entries = [
        before | {"where": old, "remove_when": old},
        after | {"where": new, "remove_when": new},
        after | {"where": new, "op": ""},
    ]
    return [Guess("edges", entries, "`before` must hold the whole row")]


def _date_order(times: Field) -> Iterator[Guess]:
    try:
        parse_date(next(iter(times.counts), ""), None)
    except DateOrderError:
        yield Guess("date_order", "dmy", "or mdy; a topic needs it", is_offer=True)
    except ValueError:
        return


def _ends(fields: Profile, found: Mapping[str, str], mapping: Fields) -> Iterator[Guess]:
    usable = {
        name: each
        for name, each in fields.items()
        if each.kind not in ("nothing", "times", "clocks") and name != found.get("time")
    }
    pairs, remark = list(_opposites(usable)), ""
    if all(end in mapping.stated for end in ENDS):
        yield from (Guess(end, list(mapping.stated[end])) for end in ENDS)
        return
    if found.keys() >= set(ENDS):
        pairs.insert(0, (found["source"], found["target"]))
    if not pairs:
        has_time = any(each.kind == "times" for each in fields.values())
        pairs, remark = (
            list(_likeliest(usable, has_time)),
            "a guess: check it against the fields above",
        )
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


def _likeliest(fields: Profile, has_time: bool) -> Iterator[tuple[str, str]]:
    """Of the first fields that could hold ids. One that never repeats numbers the records."""
    most = max((len(each.values) for each in fields.values()), default=0)

    def unlikeliness(each: Field) -> tuple[bool, ...]:
        is_rare = len(each.values) < most / 2
        is_unique = len(each.counts) == len(each.values) > 20
        is_id = each.kind == "text" or folded(each.name).endswith("id")
        is_category = bool(_CATEGORY.search(folded(each.name)))
        kinds = each.kind != "addresses", each.kind != "requests"
        return is_rare, *kinds, is_unique, is_category, not is_id, len(each.counts) == 1

    candidates = [each for each in fields.values() if not _is_amount(each)]
    if all(map(_UNNAMED.fullmatch, fields)) and len(fields) > _MOST_UNNAMED:
        # Only the values can tell, and lines of prose, which have no column for their time, do not.
        candidates = [f for f in candidates if has_time and f.kind in ("addresses", "requests")]
    best = sorted(candidates, key=unlikeliness)[:2]
    yield from combinations([name for name, each in fields.items() if each in best], 2)


def _is_amount(each: Field) -> bool:
    is_named_so = _AMOUNT.search(name := folded(each.name)) or _NOT_AN_ID.search(name)
    return each.kind == "fractions" or (each.kind == "numbers" and bool(is_named_so))


def _weight(fields: Profile, found: Mapping[str, str], settings: InputSettings) -> Iterator[Guess]:
    numbers = (name for name, each in fields.items() if each.kind in ("numbers", "fractions"))
    amounts = [name for name in numbers if _AMOUNT.search(folded(name))]
    amounts = [name for name in amounts if not any(t[0] == "-" for t in fields[name].counts)]
    if amounts and "weight" not in found and not settings.ignore_weight:
        best = min(amounts, key=lambda name: "packets" in name)
        yield Guess("weight", best, "without it, each edge counts 1", is_offer=True)
    for name in [name for name in fields if _SAMPLING.search(folded(name))][:1]:
        yield Guess("weight_factor", name, "a sampled record stands for this many")


def _ids_and_removals(fields: Profile, ends: list[list[str]], mapping: Fields) -> Iterator[Guess]:
    ids = [text for names in ends for name in names for text in fields[name].counts]
    if lists := "".join(filter(looks_like_list, ids)):
        yield Guess(
            "split", "".join(mark for mark in ";,|" if mark in lists) or " ", "some ids are lists"
        )
    for names in ends:
        texts = [text.encode(errors="replace") for name in names for text in fields[name].counts]
        if has_passing_ports(pa.array(texts, pa.string())):
            yield Guess("strip_port", True, "or each client's port would be a node")
            break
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
