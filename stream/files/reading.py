"""The edges of a file, in time order."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from graphtide.stream.decoding.checking import Checker, by_graph
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.edges import Decoded
from graphtide.stream.records import Rejected
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings


def read_edges(
    path: Path | str,
    settings: InputSettings,
    limits: LimitSettings,
    *,
    now: int,
    on_progress: Callable[[int, int | None], None] | None = None,
) -> Iterator[Decoded]:
    dialect = csv.ParseOptions(delimiter=settings.delimiter or ",")
    found = Fields.of_edges(settings).find(csv.open_csv(path, parse_options=dialect).schema.names)
    texts = csv.ConvertOptions(column_types=dict.fromkeys(found.values(), pa.string()))
    table = csv.read_csv(path, parse_options=dialect, convert_options=texts)
    values = {role: table[name].combine_chunks() for role, name in found.items()}
    lines = np.arange(len(table), dtype=np.int64) + 2
    rows = np.full(len(table), -1, np.int32)
    edges, refusals = Checker(settings, limits).check(values, lines, rows, pa.array(0 * lines), now)
    yield Decoded(
        rejected=[
            Rejected(code=why.code, reason=why.reason, file=str(path), line=row + 2)
            for row, why in refusals.items()
        ]
    )
    edges = edges.sort_by("time")
    for start in range(0, len(edges), 65_536):
        yield Decoded(by_graph(edges.slice(start, 65_536)))
        if on_progress:
            on_progress(min(start + 65_536, len(edges)), len(edges))
