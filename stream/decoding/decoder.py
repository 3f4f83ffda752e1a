"""The decoder of the input topic."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Protocol

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphtide.stream.decoding.checking import Checker, by_graph
from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.column import Refusals
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.gathering import Gatherer
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.edges import Decoded, FlushRequest
from graphtide.stream.records import Rejected
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_ROWS_PER_REJECTION = 25_000  # so that one fits in a Kafka record, beside the original
_LAST_TIMESTAMP = 250_000_000_000_000  # in the year 9892


class InputRecord(Protocol):
    @property
    def topic(self) -> str: ...
    @property
    def partition(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...  # milliseconds
    @property
    def value(self) -> bytes | None: ...


class Decoder:
    def __init__(
        self, settings: InputSettings, limits: LimitSettings, parse: Parse = msgspec.json.decode
    ) -> None:
        self._gatherer = Gatherer(Fields.of_edges(settings), own_fields(settings), limits, parse)
        self._checker = Checker(settings, limits)

    def decode(self, records: Sequence[InputRecord], now: int) -> Decoded:
        """The edges, flushes and rejections in records of one partition. `now` is microseconds.

        Never raises, whatever the bytes. No record's result depends on the others.
        """
        gathered = self._gatherer.gather([record.value for record in records])
        offsets = np.array([record.offset for record in records], np.int64)
        edges, refusals = self._checker.check(
            gathered.columns,
            offsets[gathered.records],
            gathered.rows,
            _kafka_times(records).take(gathered.records),
            now,
        )
        decoded = Decoded(by_graph(edges))
        for index, graph in gathered.flushes.items():
            try:
                decoded.flushes.append(FlushRequest(self._checker.graph(graph)))
            except RefusalError as refusal:
                gathered.refusals[index] = refusal
        for index, rejected in rejections(
            gathered.refusals, refusals, gathered.records, gathered.rows
        ):
            record = records[index]
            place = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
            rejected = rejected.model_copy(update=place)
            decoded.rejected.append(rejected.with_original(record.value or b""))
        return decoded


def own_fields(settings: InputSettings) -> Fields:
    return Fields.of_edges(InputSettings(ignore_weight=settings.ignore_weight))


def rejections(
    of_records: Refusals, of_rows: Refusals, records: NDArray[np.int64], rows: NDArray[np.int32]
) -> Iterator[tuple[int, Rejected]]:
    """One rejection for each record and code, with the record's index, in the order read."""
    groups: dict[tuple[int, Code], list[tuple[int, str]]] = defaultdict(list)
    for index, refusal in of_records.items():
        groups[index, refusal.code].append((-1, refusal.reason))
    for place, refusal in sorted(of_rows.items()):
        groups[int(records[place]), refusal.code].append((int(rows[place]), refusal.reason))
    for (index, code), group in sorted(groups.items()):
        for start in range(0, len(group), _ROWS_PER_REJECTION):
            first, reason = group[start]
            refused = [row for row, _ in group[start : start + _ROWS_PER_REJECTION]]
            if first < 0:
                yield index, Rejected(code=code.value, reason=reason)
            else:
                yield (
                    index,
                    Rejected(code=code.value, reason=f"row {first}: {reason}", rows=refused),
                )


def _kafka_times(records: Sequence[InputRecord]) -> pa.Array:
    stamps = np.array([record.timestamp for record in records], np.float64)  # None gives NaN
    known = stamps >= 0
    milliseconds = np.where(known, stamps, 0).clip(max=_LAST_TIMESTAMP).astype(np.int64)
    return pa.array(milliseconds * 1_000, mask=~known)
