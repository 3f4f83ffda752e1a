"""Lists of ids in one value, such as the recipients of a message."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.column import Refusals, Values
from graphtide.stream.decoding.gathered import Gathered
from graphtide.stream.decoding.items import MOST_GROWTH
from graphtide.stream.decoding.names import ENDS


def split_lists(
    gathered: Gathered, separators: Mapping[str, str], size_of: Callable[[int], int], most: int
) -> Gathered:
    """A row for each source with each target. `size_of` gives a record's size in bytes."""
    sources, targets = (
        list(map(_splitter(separators.get(end, "")), _as_list(gathered.columns[end])))
        for end in ENDS
    )
    counts = np.array([len(s) * len(t) for s, t in zip(sources, targets, strict=True)], np.int64)
    refusals = _too_large(gathered, sources, targets, counts, size_of, most)
    counts[np.isin(gathered.records, list(refusals))] = 0
    origins = np.repeat(np.arange(len(counts)), counts)
    pairs = [
        p for row in np.flatnonzero(counts).tolist() for p in product(sources[row], targets[row])
    ]
    columns = {  # in a list, a long kept value is repeated without being copied
        role: _take(_as_list(values) if role in gathered.fields.kept else values, origins)
        for role, values in gathered.columns.items()
        if role not in ENDS
    }
    columns |= {end: [pair[place] for pair in pairs] for place, end in enumerate(ENDS)}
    return replace(
        gathered,
        columns=columns,
        records=gathered.records[origins],
        rows=gathered.rows[origins],
        refusals=gathered.refusals | refusals,
    )


def _splitter(separators: str) -> Callable[[Any], list[Any]]:
    """What is in double quotes stays whole. Python, JSON and SQL put brackets round a list.

    >>> _splitter(";,")('"Li, Bo" <bo@x>, cy@x;')
    ['"Li, Bo" <bo@x>', 'cy@x']
    >>> _splitter(",")("['Li, Bo', 'cy']"), _splitter(",")('{"Li, Bo",cy}')
    (['Li, Bo', 'cy'], ['Li, Bo', 'cy'])
    """
    if not separators:
        return lambda value: [value]
    item = re.compile(rf'(?:"[^"]*"|[^{re.escape(separators)}])+')
    literal = re.compile(rf"""\s*(?:"([^"]*)"|'([^']*)'|([^{re.escape(separators)}]+))""")

    @cache  # a single value may stand for thousands of rows
    def split(text: str) -> list[str]:
        if text[:1] + text[-1:] in ("[]", "{}"):
            parts = ["".join(groups) for groups in literal.findall(text[1:-1].strip())]
        else:
            parts = item.findall(text)
        return [part for part in map(str.strip, parts) if part] or [""]

    return lambda value: split(value) if type(value) is str else [value]


def _too_large(
    gathered: Gathered,
    sources: list[list[Any]],
    targets: list[list[Any]],
    counts: np.ndarray,
    size_of: Callable[[int], int],
    most: int,
) -> Refusals:
    refusals: Refusals = {}
    edges = np.bincount(gathered.records, counts)
    characters: Counter[int] = Counter()
    uncounted = {*ENDS, *gathered.fields.kept}  # a kept value is cut short instead
    others = [values for role, values in gathered.columns.items() if role not in uncounted]
    grown = np.flatnonzero(counts > 1)
    repeated = zip(grown.tolist(), *(_as_list(_take(each, grown)) for each in others), strict=True)
    for row, *cells in repeated:
        record = int(gathered.records[row])
        if record in refusals:
            continue
        size, count = size_of(record), int(edges[record])
        if count > most:
            reason = f"the record's lists make {count:,} edges; limits.edges_per_record is {most:,}"
            refusals[record] = RefusalError(Code.LIMIT_EDGES_PER_RECORD, reason)
            continue
        characters[record] += (
            len(targets[row]) * _length(sources[row])
            + len(sources[row]) * _length(targets[row])
            + int(counts[row]) * _length(cells)
        )
        if count > size or characters[record] > MOST_GROWTH * size:
            reason = f"the record's lists make {count:,} edges, too many for its {size:,} bytes"
            refusals[record] = RefusalError(Code.LIMIT_RECORD_BYTES, reason)
    return refusals


def _length(values: list[Any]) -> int:
    return sum(len(value) for value in values if type(value) is str)


def _as_list(values: Values) -> list[Any]:
    return values if isinstance(values, list) else list(values.to_pylist())


def _take(values: Values, rows: np.ndarray) -> Values:
    return values.take(rows) if isinstance(values, pa.Array) else [values[r] for r in rows.tolist()]
