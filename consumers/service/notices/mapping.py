"""Faults of the mapping that reject nothing, and so would go unseen.

Decoding does no work for this. A few records are parsed a second time, and while all is well that
is seldom.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.json import decode

from graphtide.consumers.tracking.events import Cause, CauseGone, Notice
from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.doubts import (
    Doubt,
    about_choices,
    about_ids,
    about_removals,
    about_times,
)
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.hints import (
    edge_document,
    is_read,
    named_in,
    nearest,
    samples_of,
    unread_times,
)
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.decoding.paths import Document
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.decoding.record_columns import InputRecord
from graphtide.stream.edges import Decoded
from graphtide.stream.settings.base import SECOND
from graphtide.stream.settings.input import InputSettings

Item = TypeVar("Item")
Finding = Notice | CauseGone

_SAMPLE = 4
_SAMPLE_BYTES = 64 << 10
_SEARCHED = 1_000  # of the records read at once; only a backlog or a flood brings more
_LOOK_EVERY = 10 * SECOND
_GRAPHS_PER_LOOK = 100
_LOST_AFTER = 600 * SECOND  # without a field, or an edge, that records used to give
_OWN_START = f'{{"{OWN_MARK}":'.encode()

_WITHOUT = {
    "source": "edges are rejected",
    "target": "edges are rejected",
    "time": "edges are dated by Kafka's clock",
    "weight": "edges are given the weight 1",
    "graph": "edges are put in input.default_graph",
    "op": "edges are added, and none is removed",
    "where": "records are passed over",
    "unless": "none is passed over by it",
    "remove_when": "no edge is removed by it",
}
# Rare fields, once seen: a long time without a removal, say, tells nothing.
_MAY_STAY_AWAY = ("op", "unless", "remove_when")


class MappingCheck:
    def __init__(self, settings: InputSettings, parse: Parse = decode) -> None:
        self._mappings = Fields.all_of(settings)
        self._parse = parse
        self._found_at: dict[Cause, int] = {}  # when a record last had what a notice would miss
        self._missed_at: dict[Cause, int] = {}  # and when the first records without it came since
        self._period = 0
        self._reported: set[Cause] = set()  # in this period
        self._looked_at: set[str] = set()  # the graphs whose undated edges were, likewise
        self._has_sampled = False  # likewise

    def look(self, records: Sequence[InputRecord], decoded: Decoded, now: int) -> list[Finding]:
        """`decoded` is what the records gave. `now` is microseconds."""
        if now // _LOOK_EVERY != self._period:
            self._period, self._reported, self._looked_at = now // _LOOK_EVERY, set(), set()
            self._has_sampled = False
        findings = list[Finding](self._unread_times(records, decoded.edges))
        findings += self._doubts(records, decoded.edges)
        for fields, edges in zip(self._mappings, decoded.edges_by_mapping, strict=True):
            findings += self._missing_fields(fields, records, now)
            findings += self._nothing_read(fields, edges, records, decoded, now)
        return findings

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

    def _nothing_read(
        self, fields: Fields, edges: int, records: Sequence[InputRecord], decoded: Decoded, now: int
    ) -> Iterator[Finding]:
        cause = Cause("nothing_read", subject=fields.section)
        if edges:
            if cause in self._missed_at or cause not in self._found_at:
                yield self._found(cause, now)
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

    def _doubts(
        self, records: Sequence[InputRecord], edges: Mapping[str, pa.Table]
    ) -> Iterator[Notice]:
        doubts: list[tuple[Fields, Doubt]] = []
        documents = [] if self._has_sampled else self._documents(_spread(records))
        self._has_sampled |= bool(documents)
        for fields in self._mappings if documents else ():
            read = [document for document in documents if is_read(document, fields)]
            doubts += [(fields, d) for each in read for d in about_choices(fields, list(each))]
            for about in (about_removals, about_times):
                doubts += [(fields, doubt) for doubt in about(fields, samples_of(read))]
        for graph, table in islice(edges.items(), _GRAPHS_PER_LOOK):
            fields = self._mapping_of(graph)
            for offset, doubt in about_ids(fields, table):
                is_new = _cause(fields, doubt) not in self._reported
                if is_new and self._documents(r for r in records if r.offset == offset):
                    doubts.append((fields, doubt))
        for fields, doubt in doubts:
            if (cause := _cause(fields, doubt)) not in self._reported:
                self._reported.add(cause)
                yield Notice(cause, f"The input may be misread: {doubt.text}.")

    def _unread_times(
        self, records: Sequence[InputRecord], edges: Mapping[str, pa.Table]
    ) -> Iterator[Notice]:
        by_offset: dict[int, InputRecord] = {}
        for graph, table in edges.items():
            fields = self._mapping_of(graph)
            if len(self._looked_at) >= _GRAPHS_PER_LOOK:
                return
            if graph in self._looked_at or not fields.reads("time"):
                continue
            if pc.all(table["dated"]).as_py() is not False:
                continue
            self._looked_at.add(graph)
            by_offset = by_offset or {record.offset: record for record in records}
            undated = table["offset"].filter(pc.invert(table["dated"])).unique().to_numpy()
            samples = samples_of(self._documents(by_offset[offset] for offset in _spread(undated)))
            if names := unread_times(fields, samples)[:3]:
                held = " and ".join(f"{shown(n)} holds {shown(samples[n][0])}" for n in names)
                yield Notice(
                    Cause("kafka_clock", graph),
                    f"Edges of the graph {shown(graph)} are dated by Kafka's clock, but {held}. "
                    f"Set input.time = {shown(names[0])} (--time-field), "
                    "or input.time = '' if Kafka's clock is right.",
                )

    def _mapping_of(self, graph: str) -> Fields:
        """The likeliest, as edges do not say which made them."""
        own = (fields for fields in self._mappings if fields.settings.default_graph == graph)
        return next(own, self._mappings[0])

    def _documents(self, records: Iterable[InputRecord]) -> list[Document]:
        """Those of the first few records to which the mapping applies."""
        documents, size = [], 0
        for record in records:
            if record.value and not record.value.startswith(_OWN_START) and size < _SAMPLE_BYTES:
                size += len(record.value)
                document = edge_document(record.value, self._parse)
                if document is not None and OWN_MARK not in document:
                    documents.append(document)
        return documents


def _cause(fields: Fields, doubt: Doubt) -> Cause:
    return Cause("doubtful_mapping", subject=f"{fields.section}.{doubt.key}")


def _why_missing(fields: Fields, key: str, wanted: Sequence[str], documents: list[Document]) -> str:
    names, named = list(samples_of(documents)), " or ".join(map(shown, wanted))
    text = f"No record has the field {named} that {fields.section}.{key} names, so "
    present = named_in(documents[0], fields)
    has_stated_end = any(present.keys() & fields.stated.get(end, ()) for end in ENDS)
    if stand_in := fields.find(documents[0], has_stated_end=has_stated_end).get(key):
        text += f"{shown(stand_in)} is read in its place."
    elif key in ENDS and fields.section != "input":
        text += "that entry gives no edge."
    else:
        text += f"{_WITHOUT[key]}."
    if (near := nearest(wanted[0], names)) and near != wanted[0]:
        return f"{text} Did you mean {shown(near)}?"
    listed = ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")
    return f"{text} The records have: {listed or 'no fields'}."


def _spread(items: Sequence[Item]) -> Sequence[Item]:
    return items[:: len(items) // _SAMPLE + 1]


def _mentioning(records: Sequence[InputRecord], names: Sequence[str]) -> Iterator[InputRecord]:
    """A search of the bytes finds even a rare field, which a sample would miss."""
    for name in names:
        # Both ends of a path, since a last part such as `name` may be in every record.
        first, last = name.partition(".")[0].encode(), f'{name.rpartition(".")[2]}"'.encode()
        found = (r for r in records[:_SEARCHED] if r.value and last in r.value and first in r.value)
        yield from islice(found, _SAMPLE)
