"""The decoder of the input topic."""

from collections.abc import Sequence
from functools import partial

import msgspec
import pyarrow as pa

from graphtide.stream.decoding.checking import Checker, Run, by_graph
from graphtide.stream.decoding.codes import RefusalError
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.gathering import Gatherer
from graphtide.stream.decoding.lines import line_parser, numbered_columns
from graphtide.stream.decoding.outcome import all_edges, count_passed_over, rejections
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.decoding.record_columns import InputRecord, RecordColumns
from graphtide.stream.edges import Decoded, FlushRequest
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_LAST_TIMESTAMP = 250_000_000_000_000  # in the year 9892


class Decoder:
    def __init__(
        self,
        settings: InputSettings,
        limits: LimitSettings,
        parse: Parse = msgspec.json.decode,
    ) -> None:
        self.mappings = Fields.all_of(settings)
        if columns := settings.columns or numbered_columns(self.mappings):
            parse = line_parser(columns, settings.delimiter, parse, settings.keep)
        self.parse = parse
        own = Fields.own(settings)
        self._gatherer = Gatherer(self.mappings, own, limits, parse)
        self._checkers = [Checker(fields.settings, limits) for fields in (*self.mappings, own)]

    def decode(self, records: Sequence[InputRecord], now: int) -> Decoded:
        """The edges, flushes and rejections in records of one partition. `now` is microseconds.

        No bytes make it raise, though `parse` may. No record's result depends on the others.
        """
        records = RecordColumns.of(records)
        run = Run(records.offsets, partial(_kafka_times, records), records.sizes.item)
        parts, flushes, counts = [], set(), [0] * len(self._checkers)
        for mapping, gathered in enumerate(self._gatherer.gather(records.values())):
            checker = self._checkers[mapping]
            for place, graph in gathered.flushes.items():
                try:
                    flushes.add((place, checker.graph(graph)))
                except RefusalError as refusal:
                    gathered.refusals[place] = refusal
            parts.append(checker.check(gathered, run, now))
            counts[mapping] += len(parts[-1].edges)
        decoded = Decoded(
            by_graph(all_edges(parts)),
            flushes=[FlushRequest(graph) for _, graph in sorted(flushes)],
            passed_over=count_passed_over(parts),
            edges_by_mapping=counts[: len(self.mappings)],
        )
        for place, rejected in rejections(parts):
            record = records[place]
            origin = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
            rejected = rejected.model_copy(update=origin)
            decoded.rejected.append(rejected.with_original(record.value or b""))
        return decoded


def _kafka_times(records: RecordColumns) -> pa.Array:
    milliseconds = records.timestamps.clip(0, _LAST_TIMESTAMP)
    return pa.array(milliseconds * 1_000, mask=records.timestamps < 0)
