"""Some records of a file or a topic, which can be read under any settings. Nothing is written."""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.json import decode

from graphtide.stream.decoding import Decoder
from graphtide.stream.decoding.doubts import about_choices, about_ids, about_removals, about_times
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.hints import edge_documents, is_read, samples_of, unread_times
from graphtide.stream.decoding.kept import unfilled, why_unfilled
from graphtide.stream.decoding.lines import split_line
from graphtide.stream.decoding.outcome import all_edges, count_passed_over
from graphtide.stream.decoding.paths import Document
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.cells import row_texts
from graphtide.stream.files.encoding import utf8_blocks
from graphtide.stream.files.formats import format_of, object_blocks
from graphtide.stream.files.layout import TableLayout, any_layout
from graphtide.stream.files.reading import checked_chunks
from graphtide.stream.files.source import Source
from graphtide.stream.inspection.guessing import guess_each
from graphtide.stream.log import Log, Record, scan
from graphtide.stream.records import Rejected
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_MOST_BYTES = 64 << 20  # of a topic's records
_DOCUMENTS_JUDGED = 200


@dataclass
class Reading:
    """What some settings make of a sample."""

    edges: list[pa.Table] = field(default_factory=list)  # each in its order of arrival, with graph
    rejected: list[Rejected] = field(default_factory=list)
    passed_over: int = 0
    notices: list[str] = field(default_factory=list)
    failure: str | None = None  # why a file would not be read at all

    @property
    def count(self) -> int:
        return sum(map(len, self.edges))

    def doubt_kept(self, settings: InputSettings) -> None:
        if self.count:
            self.notices += map(why_unfilled, unfilled(settings.keep, *self.edges))


class Sample(Protocol):
    documents: list[Document]
    needs: dict[str, object]  # keys of [input] without which there are no such documents

    @property
    def declared_kind(self) -> str | None:
        """Of graph, as far as the sample has been read."""

    def read(self, settings: InputSettings, now: int) -> Reading: ...


class FileSample:
    """The file's first rows."""

    def __init__(
        self, source: Source, settings: InputSettings, limits: LimitSettings, count: int
    ) -> None:
        self._source = source
        self._limits = limits
        self._count = count
        self.documents = self._documents(_quiet(source), settings)
        self.needs = guess_each(self.documents, settings)
        if self.needs:
            self.documents = self._documents(_quiet(source), settings.model_copy(update=self.needs))

    @property
    def declared_kind(self) -> str | None:
        return next(iter(self._source.declared), None)

    def read(self, settings: InputSettings, now: int) -> Reading:
        reading, tables = Reading(), []
        source = replace(self._source, say=reading.notices.append, encodings=[], _noticed=set())
        try:
            last = None
            for chunk, parts in checked_chunks(source, settings, self._limits, now):
                last = last or chunk.first_line + self._count
                edges = all_edges(parts)
                tables.append(edges.filter(pc.less(edges["offset"], last)))
                for part in parts:
                    left_out = part.gathered.passed_over
                    lines = (
                        part.gathered.items.records[left_out] if part.gathered.items else left_out
                    )
                    part.gathered.passed_over = left_out[lines < last - chunk.first_line]
                reading.passed_over += count_passed_over(parts)
                for rejected in chunk.rejected(parts, source.name):
                    if (rejected.line or 0) >= last:
                        break
                    reading.rejected.append(rejected)
                if chunk.first_line + chunk.count >= last:
                    break
        except GraphtideError as error:
            return Reading(failure=str(error))
        reading.edges = [pa.concat_tables(tables)] if tables else []
        reading.doubt_kept(settings)
        return reading

    def _documents(self, source: Source, settings: InputSettings) -> list[Document]:
        match file_format := format_of(source, settings):
            case "parquet":
                from graphtide.stream.files.parquet import first_rows  # slow to load

                return first_rows(source, self._count)
            case "csv":
                head = next(utf8_blocks(source, settings.encoding, self._limits.record_bytes), b"")
                texts = row_texts(head, settings.delimiter)[: self._count + 100]  # and titles
                return _rows(texts, any_layout(texts, settings, source))[: self._count]
        blocks = object_blocks(source, file_format, settings, self._limits)
        records = islice(chain.from_iterable(blocks()), self._count)
        return _documents_in(records, decode, settings, self._count)


class TopicSample:
    """The newest records of each partition. It joins no group, and creates no topic."""

    def __init__(
        self,
        log: Log,
        topic: str,
        settings: InputSettings,
        limits: LimitSettings,
        parse: Parse,
        count: int,
    ) -> None:
        self._limits = limits
        self._parse = parse
        self._count = count
        self._partitions = _newest(log, topic, count)
        self.declared_kind: str | None = None
        values = [r.value for records in self._partitions.values() for r in records if r.value]
        self.documents = self._documents(values, settings)
        self.needs = guess_each(self.documents, settings)
        if values and not self.documents and not settings.columns:
            self.needs = _as_lines(values, settings)
        if self.needs:
            self.documents = self._documents(values, settings.model_copy(update=self.needs))

    def read(self, settings: InputSettings, now: int) -> Reading:
        reading, decoder = Reading(), Decoder(settings, self._limits, self._parse)
        for records in self._partitions.values():
            decoded = decoder.decode(records, now)
            reading.rejected += decoded.rejected
            reading.passed_over += decoded.passed_over
            stamps = {record.offset: record.timestamp * 1_000 for record in records}
            if tables := [
                edges.append_column("graph", pa.repeat(graph, len(edges)))
                for graph, edges in decoded.edges.items()
            ]:
                edges = pa.concat_tables(tables).sort_by("offset")
                sent = pa.array([stamps[offset] for offset in edges["offset"].to_pylist()])
                reading.edges.append(edges.append_column("sent", sent))
        for fields in decoder.mappings:
            reading.notices += self._doubts(fields, reading)
        reading.notices = list(dict.fromkeys(reading.notices))
        reading.doubt_kept(settings)
        return reading

    def _documents(self, values: Sequence[bytes], settings: InputSettings) -> list[Document]:
        parse = Decoder(settings, self._limits, self._parse).parse
        return _documents_in(values, parse, settings, max(self._count, len(values)))

    def _doubts(self, fields: Fields, reading: Reading) -> list[str]:
        some = self.documents[:: len(self.documents) // _DOCUMENTS_JUDGED + 1]
        read = [document for document in some if is_read(document, fields)]
        samples = samples_of(read)
        doubts = [doubt for document in read for doubt in about_choices(fields, list(document))]
        doubts += [*about_removals(fields, samples), *about_times(fields, samples)]
        doubts += [doubt for edges in reading.edges for _, doubt in about_ids(fields, edges)]
        texts = list({doubt.key: doubt.text for doubt in reversed(doubts)}.values())
        is_undated = any(not pc.all(edges["dated"]).as_py() for edges in reading.edges)
        if is_undated and fields.reads("time") and unread_times(fields, samples):
            texts.append("some edges are dated by Kafka's clock, though a field holds a time")
        return texts


def _documents_in(
    records: Iterable[bytes], parse: Parse, settings: InputSettings, most: int
) -> list[Document]:
    documents = (edge_documents(record, parse, settings.each) for record in records)
    return list(islice(chain.from_iterable(documents), most))


def _quiet(source: Source) -> Source:
    return replace(source, say=lambda notice: None, encodings=[], _noticed=set())


def _rows(texts: Sequence[str], layout: TableLayout) -> list[Document]:
    unset = ["", *(layout.directives.unset if layout.directives else ())]
    lines = (text for text in texts[layout.header_line :] if not text.startswith(("#", "%")))
    rows = (split_line(line, layout.delimiter) or [] for line in lines)
    return [
        {
            n.replace("\n", " "): cell  # a setting matches the name either way
            for n, cell in zip(layout.names, row, strict=False)
            if n != "-" and cell not in unset
        }
        for row in rows
        if any(row) and row != layout.names
    ]


def _newest(log: Log, topic: str, count: int) -> dict[int, list[Record]]:
    if not log.partitions(topic):
        raise GraphtideError(f"there is no topic {topic}; --topic names another")
    starts, ends = log.starts(topic), log.ends(topic)
    filled = [partition for partition, end in sorted(ends.items()) if end > starts[partition]]
    sampled: dict[int, list[Record]] = {partition: [] for partition in filled}
    with closing(log.reader(topic)) as reader:
        for partition, records in sampled.items():
            share, room = math.ceil(count / len(filled)), _MOST_BYTES // len(filled)
            # One more, as the last offset may be a transaction's marker.
            start = max(starts[partition], ends[partition] - share - 1)
            for record in scan(reader, partition, start, ends[partition]):
                records.append(record)
                if (room := room - len(record.value or b"")) < 0:
                    break
            del records[:-share]
    if not any(sampled.values()):
        raise GraphtideError(f"the topic {topic} holds no record")
    return sampled


def _as_lines(values: Sequence[bytes], settings: InputSettings) -> dict[str, object]:
    """Names for the columns, if the records are lines of delimited text."""
    with suppress(GraphtideError, UnicodeDecodeError):
        texts = [value.decode().strip() for value in values[:200]]
        if all(text.replace("\t", " ").isprintable() for text in texts):
            names = any_layout(texts, settings, _quiet(Source("", Path()))).names
            return {"columns": [f"column_{name}" if name.isdigit() else name for name in names]}
    return {}
