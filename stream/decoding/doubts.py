"""Input that gives valid edges, but perhaps not the ones that its user means.

Files and `inspect` both say these aloud. Setting the key that a doubt names ends it.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.column import as_numbers
from graphtide.stream.decoding.conditions import ANY_VALUE
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.hints import Samples
from graphtide.stream.decoding.names import ENDS, folded
from graphtide.stream.decoding.values import PLACEHOLDERS, without_ports

_IDS_LOOKED_AT = 2_000
_LIST = "|".join(
    [
        r"^[^=;()]+(;[^=;()]+)+;?$",  # not a cookie, nor a browser's name
        r"^[^\s=,|]+([,|][^\s=,|]+)+$",  # not "Li, Bo", nor a name in LDAP
        r"@.*[,|].*@",
        r"^[^\s<]+@\S+ +[^\s<]+@",
        r"\d\.\d+\s*[,|]\s*\d+\.\d+\.",
        r"^\[.*,.*\]$",
    ]
)
_DELETED = re.compile(r"(is|fivetran)?(deleted|removed)")
_OPERATION = re.compile(r"(cdc)?(op|operation)(type)?|(change)?type")
_CHANGES = {"c", "r", "u", "i", "d", "create", "read", "insert", "update", "delete"}
_DELETED_AT = re.compile(r"(deleted|removed)(at|on|time|date)")
_LOOKALIKES = [  # numbers that are Unix times only by a stretch: range, what they are, the format
    (1_900, 2_100, "a year", "%Y"),
    (30_000, 55_000, "a spreadsheet's date", "excel"),
    (1970_01_01, 2099_12_31, "a date", "%Y%m%d"),
    (1970_01_01_0000, 2099_12_31_2359, "a date", "%Y%m%d%H%M"),
    (1970_01_01_000000, 2099_12_31_235959, "a date", "%Y%m%d%H%M%S"),
]


class Doubt(NamedTuple):
    key: str  # the setting that settles it
    text: str


def about_choices(fields: Fields, names: Sequence[str]) -> Iterator[Doubt]:
    """Where more than one of these names could play a role."""
    found = fields.find(names)
    for roles in (ENDS, ("time",)):
        if not found.keys() >= set(roles):
            continue
        candidates = (name for role in roles for name in fields.candidates(role, names))
        if others := [name for name in candidates if name not in found.values()][:4]:
            chosen = " and ".join(f"{shown(found[role])} as the {role}" for role in roles)
            settings = " and ".join(map(fields.setting, roles))
            text = (
                f"read {chosen}, not {' or '.join(map(shown, others))}; to choose, set {settings}"
            )
            yield Doubt(roles[0], text)


def deletion_mark(fields: Fields, samples: Samples) -> tuple[str, str | bool] | None:
    """A field by which a feed of a database's changes marks a deleted row, and its value there."""
    for name, values in samples.items() if fields.settings.remove_when is None else ():
        texts = {str(value).lower() for value in values if value is not None}
        if _DELETED_AT.fullmatch(folded(name)):
            return name, ANY_VALUE
        if _DELETED.fullmatch(folded(name)):
            return name, "1" if texts and texts <= {"0", "1"} else True
        if _OPERATION.fullmatch(folded(name)) and texts and texts <= _CHANGES:
            return name, "d" if len(min(texts)) == 1 else "delete"
    return None


def about_removals(fields: Fields, samples: Samples) -> Iterator[Doubt]:
    mark = deletion_mark(fields, samples)
    # As `op` its values are rejected, not misread.
    if mark and mark[0] not in (fields.find(samples).get("op"), *fields.tested):
        name, value = mark
        yield Doubt(
            "remove_when",
            f"{shown(name)} seems to mark deleted rows, which add their edges again; "
            f"set {fields.setting('remove_when')} to match its value {shown(value)}",
        )
    if len(tested := fields.remove_when.names) == 1 and _DELETED.fullmatch(folded(tested[0])):
        values = list(samples.get(tested[0], ()))
        matches = fields.remove_when.matches({tested[0]: values}, len(values))
        for each, is_matched in zip(values, matches, strict=True):
            if str(each).lower() in ("true", "1", "yes") and not is_matched:
                setting = fields.setting("remove_when")
                text = f"{shown(tested[0])} holds {shown(each)}, which {setting} does not match"
                yield Doubt("remove_when", text)
                return


def about_times(fields: Fields, samples: Samples) -> Iterator[Doubt]:
    """For a topic. A file is refused for it."""
    name = fields.find(samples).get("time") if fields.settings.time_format is None else None
    values = [str(value) for value in samples.get(name or "", ()) if value is not None]
    if found := lookalike(pa.array([text for text in values if text.isascii()], pa.string())):
        yield Doubt("time_format", found[1])


def lookalike(times: pa.Array) -> tuple[int, str] | None:
    """If nearly all of these texts may be something else than Unix times: the first, and why."""
    numbers = as_numbers(pc.replace_substring(times, ",", "."), None)
    for low, high, what, time_format in _LOOKALIKES:
        within = pc.and_(pc.greater_equal(numbers, low), pc.less_equal(numbers, high))
        if within.true_count > 0.9 * len(times):
            row = pc.index(within, True).as_py()
            return row, (
                f"the time {shown(times[row].as_py())} may be {what} or a Unix time; pass "
                f"--time-format {time_format} or --time-format {'s' if low < 1e11 else 'ms'}"
            )
    return None


def about_ids(fields: Fields, edges: pa.Table) -> Iterator[tuple[int, Doubt]]:
    """Each with the offset of the first edge that raises it."""
    for end in ENDS if len(edges) else ():
        ids = edges[end].combine_chunks()
        if fields.settings.split is None and (row := _first_list(ids)) >= 0:
            text = (
                f"the {end} {shown(ids[row].as_py())} looks like a list, and is read as one node; "
                f"set {fields.setting('split')} to the characters that part it, or to ''"
            )
            yield edges["offset"][row].as_py(), Doubt("split", text)
        if fields.settings.strip_port is None and has_passing_ports(ids[:_IDS_LOOKED_AT]):
            text = (
                f"each port of a {end} such as {shown(ids[0].as_py())} is read as another node; "
                f"set {fields.setting('strip_port')}, to true or false"
            )
            yield edges["offset"][0].as_py(), Doubt("strip_port", text)
        is_placeholder = pc.is_in(ids[:_IDS_LOOKED_AT], PLACEHOLDERS)
        if fields.settings.unless is None and is_placeholder.true_count:
            row = pc.index(is_placeholder, True).as_py()
            text = (
                f"the {end} {shown(ids[row].as_py())} is read as a node; if it stands for no "
                f"value, pass such records over with {fields.setting('unless')}"
            )
            yield edges["offset"][row].as_py(), Doubt("unless", text)


def has_passing_ports(ids: pa.Array) -> bool:
    """Whether most ids are addresses with a port from the range that clients pick at random."""
    high = ids.filter(pc.match_substring_regex(ids, r":[3-6]\d{4}$"))
    return bool(2 * pc.not_equal(without_ports(high), high).true_count > len(ids))


def looks_like_list(text: str) -> bool:
    return _first_list(pa.array([text.encode(errors="replace").decode()])) == 0


def _first_list(ids: pa.Array) -> int:
    """Or -1. A search of the bytes rules out most input, far sooner than the pattern would."""
    characters = ids.buffers()[2].to_pybytes()
    has_mark = any(mark in characters for mark in (b";", b",", b"|"))
    if not has_mark and not (b"@" in characters and b" " in characters):
        return -1
    row: int = pc.index(pc.match_substring_regex(ids, _LIST), True).as_py()
    return row
