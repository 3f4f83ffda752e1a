"""Faults of the mapping that reject nothing, and so would go unseen.

Decoding does no work for this. A few records are parsed a second time, and while all is well that
is seldom.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from graphtide.consumers.tracking.events import Cause, CauseGone, Notice
from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import OWN_MARK, Document, Fields, dig, folded
from graphtide.stream.decoding.hints import edge_document, nearest, samples_of, unread_times
from graphtide.stream.log import Record
from graphtide.stream.settings.base import SECOND
from graphtide.stream.settings.input import InputSettings

Item = TypeVar("Item")

_SAMPLE = 4
_SAMPLE_BYTES = 64 << 10
_SEARCHED = 1_000  # of the records read at once; only a backlog or a flood brings more
_LOOK_EVERY = 10 * SECOND
_GRAPHS_PER_LOOK = 100
_LOST_AFTER = 600 * SECOND  # without a field that records used to have
_OWN_START = f'{{"{OWN_MARK}":'.encode()

_WITHOUT = {
    "source": "rejected",
    "target": "rejected",
    "time": "dated by Kafka's clock",
    "weight": "given the weight 1",
    "graph": "put in input.default_graph",
    "op": "added, and none is removed",
}


class MappingCheck:
    def __init__(self, settings: InputSettings) -> None:
        self._fields = Fields.of_edges(settings)
        self._found_at: dict[str, int] = {}  # by role, when a record last had the mapped field
        self._missed_at: dict[str, int] = {}  # and when the first records without it came since
        self._period = 0
        self._reported: set[str] = set()  # the roles said to be missing in this period
        self._looked_at: set[str] = set()  # the graphs whose undated edges were, likewise

    def look(
        self, records: Sequence[Record], edges: Mapping[str, pa.Table], now: int
    ) -> list[Notice | CauseGone]:
        """`edges` are those that the records gave, by graph. `now` is microseconds."""
        if now // _LOOK_EVERY != self._period:
            self._period, self._reported, self._looked_at = now // _LOOK_EVERY, set(), set()
        return [*self._missing_fields(records, now), *self._unread_times(records, edges)]

    def _missing_fields(self, records: Sequence[Record], now: int) -> Iterator[Notice | CauseGone]:
        for role, name in self._fields.stated.items():
            found_at = self._found_at.get(role)
            # Once there has been a removal, a long time without one says nothing.
            if found_at is not None and (role == "op" or now - found_at < _LOOK_EVERY):
                continue
            cause = Cause("missing_field", subject=f"input.{role}")
            documents = _documents(chain(_mentioning(records, name), _spread(records)))
            if any(_has(document, name) for document in documents):
                self._found_at[role] = now
                self._missed_at.pop(role, None)
                yield CauseGone(cause)
            elif documents and role not in self._reported:
                missed_for = now - self._missed_at.setdefault(role, now)
                if found_at is None or missed_for >= _LOST_AFTER:
                    self._reported.add(role)
                    yield Notice(cause, self._why_missing(role, name, documents))

    def _why_missing(self, role: str, name: str, documents: list[Document]) -> str:
        names = list(samples_of(documents))
        text = f"No record has the field {shown(name)} that input.{role} names, so "
        if stand_in := self._fields.find(documents[0]).get(role):
            text += f"{shown(stand_in)} is read in its place."
        else:
            text += f"edges are {_WITHOUT[role]}."
        if (near := nearest(name, names)) and near != name:
            return f"{text} Did you mean {shown(near)}?"
        listed = ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")
        return f"{text} The records have: {listed or 'no fields'}."

    def _unread_times(
        self, records: Sequence[Record], edges: Mapping[str, pa.Table]
    ) -> Iterator[Notice]:
        by_offset: dict[int, Record] = {}
        for graph, table in edges.items() if self._fields.reads("time") else ():
            if len(self._looked_at) >= _GRAPHS_PER_LOOK:
                return
            if graph in self._looked_at or pc.all(table["dated"]).as_py() is not False:
                continue
            self._looked_at.add(graph)
            by_offset = by_offset or {record.offset: record for record in records}
            undated = table["offset"].filter(pc.invert(table["dated"])).unique().to_numpy()
            samples = samples_of(_documents(by_offset[offset] for offset in _spread(undated)))
            if names := unread_times(self._fields, samples)[:3]:
                held = " and ".join(f"{shown(n)} holds {shown(samples[n][0])}" for n in names)
                yield Notice(
                    Cause("kafka_clock", graph),
                    f"Edges of the graph {shown(graph)} are dated by Kafka's clock, but {held}. "
                    f"Set input.time = {shown(names[0])} (--time-field), "
                    "or input.time = '' if Kafka's clock is right.",
                )


def _spread(items: Sequence[Item]) -> Sequence[Item]:
    return items[:: len(items) // _SAMPLE + 1]


def _mentioning(records: Sequence[Record], name: str) -> Iterator[Record]:
    """A search of the bytes finds even a rare field, which a sample would miss."""
    end_of_key = f'{name.rpartition(".")[2]}"'.encode()
    return islice((r for r in records[:_SEARCHED] if r.value and end_of_key in r.value), _SAMPLE)


def _documents(records: Iterable[Record]) -> list[Document]:
    """Those of the first few records to which the mapping applies."""
    documents, size = [], 0
    for record in records:
        if record.value and not record.value.startswith(_OWN_START) and size < _SAMPLE_BYTES:
            size += len(record.value)
            document = edge_document(record.value)
            if document is not None and OWN_MARK not in document:
                documents.append(document)
    return documents


def _has(document: Document, name: str) -> bool:
    """As the decoder finds it: by its path, or at the top in any spelling."""
    return dig(document, name) is not None or folded(name) in map(folded, document)
