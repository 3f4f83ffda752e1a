"""Any columns of a file of events, as text beside the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.checking import NO_TIME, Checked, without
from graphtide.stream.decoding.column import Refusals, mask
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.times import Times
from graphtide.stream.decoding.values import Ids
from graphtide.stream.files.conventions import Conventions
from graphtide.stream.files.formats import read_chunks
from graphtide.stream.files.source import source_at
from graphtide.stream.records import Rejected
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_SPARE_REJECTIONS = 100_000  # beyond one for each good row; all are held in memory


@dataclass(frozen=True)
class EventTable:
    """Rows in time order; equal times keep the file's order."""

    times: NDArray[np.int64]  # microseconds
    columns: dict[str, pa.Array]  # text, and null for an empty cell
    lines: NDArray[np.int64]
    rejected: list[Rejected]


class _Labels(Ids):
    """An attribute, unlike an id, may be a fraction, a truth value or a date."""

    def one(self, value: object) -> str | None:
        is_fraction = isinstance(value, float) and not value.is_integer()
        is_other = isinstance(value, bool | Decimal | date)
        return super().one(str(value).lower() if is_fraction or is_other else value)


def read_table(
    path: Path | str, settings: InputSettings, limits: LimitSettings, names: Sequence[str]
) -> EventTable:
    """Reads every dialect that `read_edges` does, but holds the whole table in memory."""
    roles = {f"column {name}": name for name in names}
    fields = Fields.of_edges(settings).for_table(roles)
    types = dict.fromkeys(roles, pa.string()) | {"time": pa.int64(), "line": pa.int64()}
    parts, rejected = [pa.schema(types).empty_table()], list[Rejected]()
    with source_at(path) as source:
        chunks = partial(read_chunks, source, [fields], fields, settings, limits)
        conventions = Conventions(source, chunks)
        for chunk in chunks():
            [part] = chunk.parts
            if "time" not in part.columns:
                raise source.error("no time column is known; name it with --time-field")
            refusals: Refusals = {}
            reader = Times(conventions.settle(chunk), conventions.hours)
            times = reader.read(part.columns["time"], refusals)
            for row in np.flatnonzero(mask(pc.is_null(times))).tolist():
                refusals.setdefault(row, NO_TIME)
            columns = [
                _Labels(role, limits.id_length, required=False).read(part.columns[role], refusals)
                for role in roles
            ]
            lines = part.records + chunk.first_line
            parts.append(without(pa.table([*columns, times, lines], list(types)), refusals))
            rejected += chunk.rejected([Checked(part, parts[-1], refusals)], source.name)
            if len(rejected) > _SPARE_REJECTIONS + sum(map(len, parts)):
                reason = f"most rows are rejected, and this is the first: {rejected[0].reason}"
                raise source.error(reason, rejected[0].line)
    table = pa.concat_tables(parts).sort_by("time")
    texts = {name: table[role].combine_chunks() for role, name in roles.items()}
    return EventTable(table["time"].to_numpy(), texts, table["line"].to_numpy(), rejected)
