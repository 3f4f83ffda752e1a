"""Settings that name what no record has, or let none through. They reject nothing, so go unseen.

Decoding does no work for this. A few records are parsed a second time, and while all is well that
is seldom.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from msgspec.json import decode

from graphtide.consumers.tracking.events import Cause, CauseGone, Notice
from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.hints import (
    edge_documents,
    is_read,
    named_in,
    nearest,
    samples_of,
)
from graphtide.stream.decoding.kept import unfilled
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.decoding.paths import Document
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.decoding.record_columns import InputRecord
from graphtide.stream.edges import Decoded
from graphtide.stream.settings.base import SECOND
from graphtide.stream.settings.input import InputSettings

Finding = Notice | CauseGone

_SAMPLE = 4
_SAMPLE_BYTES = 64 << 10
_SEARCHED = 1_000  # of the records read at once; only a backlog or a flood brings more
_LOOK_EVERY = 10 * SECOND
_LOST_AFTER = 600 * SECOND  # without a field, or an edge, that records used to give
_OWN_START = f'{{"{OWN_MARK}":'.encode()

_WITHOUT = {
    "source": "edges are rejected",
    "target": "edges are rejected",
    "time": "edges are dated by Kafka's clock",
    "weight": "edges are given the weight 1",
    "weight_factor": "weights are not multiplied",
    "graph": "edges are put in input.default_graph",
    "op": "edges are added, and none is removed",
    "where": "records are passed over",
    "unless": "none is passed over by it",
    "remove_when": "no edge is removed by it",
}
# Rare fields, once seen: a long time without a removal, say, tells nothing.
_MAY_STAY_AWAY = ("op", "weight_factor", "unless", "remove_when")


class MappingCheck:
    def __init__(self, settings: InputSettings, parse: Parse = decode) -> None:
        self._mappings = Fields.all_of(settings)
        self._parse, self._each, self._keep = parse, settings.each, settings.keep
        self._found_at: dict[Cause, int] = {}  # when a record last had what a notice would miss
        self._missed_at: dict[Cause, int] = {}  # and when the first records without it came since
        self._period = 0
        self._reported: set[Cause] = set()  # in this period

    def look(self, records: Sequence[InputRecord], decoded: Decoded, now: int) -> list[Finding]:
        """`decoded` is what the records gave. `now` is microseconds."""
        if now // _LOOK_EVERY != self._period:
            self._period, self._reported = now // _LOOK_EVERY, set()
        findings: list[Finding] = []
        for fields, edges in zip(self._mappings, decoded.edges_by_mapping, strict=True):
            findings += self._missing_fields(fields, records, now)
            findings += self._nothing_read(fields, edges, records, decoded, now)
        return [*findings, *self._missing_kept(records, decoded, now)]

    def _is_news(self, cause: Cause, now: int) -> bool:
        """What is missed has never been there, or not for long."""
        missed_for = now - self._missed_at.setdefault(cause, now)
        if cause in self._reported or (cause in self._found_at and missed_for < _LOST_AFTER):
            return False
        self._reported.add(cause)
        return True

    def _found(self, cause: Cause, now: int) -> CauseGone:
        self._found_at[cause] = now
        self._missed_at.pop(cause, None)
        return CauseGone(cause)

    def _found_anew(self, cause: Cause, now: int) -> Iterator[CauseGone]:
        if cause in self._missed_at or cause not in self._found_at:
            yield self._found(cause, now)

    def _missing_fields(
        self, fields: Fields, records: Sequence[InputRecord], now: int
    ) -> Iterator[Finding]:
        conditions = {
            key: getattr(fields, key).names for key in _WITHOUT if key not in fields.roles
        }
        for key, names in {**fields.stated, **conditions}.items():
            cause = Cause("missing_field", subject=f"{fields.section}.{key}")
            found_at = self._found_at.get(cause)
            is_known = found_at and (key in _MAY_STAY_AWAY or now - found_at < _LOOK_EVERY)
            if is_known or not names:
                continue
            documents = self._documents(chain(_mentioning(records, names), _spread(records)))
            if any(named_in(document, fields).keys() & names for document in documents):
                yield self._found(cause, now)
                continue
            if key not in conditions:
                documents = [document for document in documents if is_read(document, fields)]
            if documents and self._is_news(cause, now):
                yield Notice(cause, _why_missing(fields, key, names, documents))

    def _missing_kept(
        self, records: Sequence[InputRecord], decoded: Decoded, now: int
    ) -> Iterator[Finding]:
        """The edges tell, also for our own records, to which no mapping applies."""
        lacking = unfilled(self._keep, *decoded.edges.values())
        for name in self._keep if decoded.edges else ():
            cause = Cause("missing_field", subject=f"input.keep.{name}")
            if name not in lacking:
                yield from self._found_anew(cause, now)
            elif self._is_news(cause, now):
                text = f"No edge has a value for {shown(name)}, which input.keep names."
                documents = self._documents(_spread(records))
                own = (
                    "`graphtide produce` sends it with --keep, and the client in an Edge's `kept`."
                )
                yield Notice(cause, f"{text} {_instead(name, documents) if documents else own}")

    def _nothing_read(
        self, fields: Fields, edges: int, records: Sequence[InputRecord], decoded: Decoded, now: int
    ) -> Iterator[Finding]:
        cause = Cause("nothing_read", subject=fields.section)
        if edges:
            yield from self._found_anew(cause, now)
        elif decoded.edges and cause in self._found_at:
            self._missed_at.pop(cause, None)  # one kind of edge may be rare
        elif decoded.passed_over and self._is_news(cause, now):
            samples = samples_of(self._documents(_spread(records)))
            tested = [
                name for name in (*fields.where.names, *fields.unless.names) if name in samples
            ]
            held = [f"{shown(name)} holds {shown(samples[name][0])}" for name in tested[:3]]
            why = f"Check its filters: {', '.join(held)}." if held else "They may be tombstones."
            yield Notice(
                cause, f"Records are passed over, and [{fields.section}] reads none. {why}"
            )

    def _documents(self, records: Iterable[InputRecord]) -> list[Document]:
        """Those of the first few records to which the mapping applies."""
        documents, size = list[Document](), 0
        for record in records:
            if record.value and not record.value.startswith(_OWN_START) and size < _SAMPLE_BYTES:
                size += len(record.value)
                found = edge_documents(record.value, self._parse, self._each)
                documents += [document for document in found if OWN_MARK not in document]
        return documents


def _why_missing(fields: Fields, key: str, wanted: Sequence[str], documents: list[Document]) -> str:
    named = " or ".join(map(shown, wanted))
    text = f"No record has the field {named} that {fields.section}.{key} names, so "
    present = named_in(documents[0], fields)
    has_stated_end = any(present.keys() & fields.stated.get(end, ()) for end in ENDS)
    if stand_in := fields.find(documents[0], has_stated_end=has_stated_end).get(key):
        text += f"{shown(stand_in)} is read in its place."
    elif key in ENDS and fields.section != "input":
        text += "that entry gives no edge."
    else:
        text += f"{_WITHOUT[key]}."
    return f"{text} {_instead(wanted[0], documents)}"


def _instead(wanted: str, documents: list[Document]) -> str:
    names = list(samples_of(documents))
    if (near := nearest(wanted, names)) and near != wanted:
        return f"Did you mean {shown(near)}?"
    listed = ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")
    return f"The records have: {listed or 'no fields'}."


def _spread(records: Sequence[InputRecord]) -> Sequence[InputRecord]:
    return records[:: len(records) // _SAMPLE + 1]


def _mentioning(records: Sequence[InputRecord], names: Sequence[str]) -> Iterator[InputRecord]:
    """A search of the bytes finds even a rare field, which a sample would miss."""
    for name in names:
        # Both ends of a path, since a last part such as `name` may be in every record.
        first, last = name.partition(".")[0].encode(), f'{name.rpartition(".")[2]}"'.encode()
        found = (r for r in records[:_SEARCHED] if r.value and last in r.value and first in r.value)
        yield from islice(found, _SAMPLE)
