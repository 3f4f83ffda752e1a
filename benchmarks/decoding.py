"""The cost of turning bytes into valid edges: from records, and from a file."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import registry_formats
from benchmarks.harness import Row, main, seconds
from benchmarks.service import NESTED_MAPPING, as_nested
from graphtide.stream.decoding import Decoder
from graphtide.stream.decoding.record_columns import RecordColumns
from graphtide.stream.files import read_edges
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_START = 1_700_000_000
_NOW = 1_800_000_000_000_000
_EDGES_PER_POLL = 10_000


def run(quick: bool) -> list[Row]:
    rows = 50_000 if quick else 2_000_000
    row = partial(Row, unit="µs an edge", published=False)
    return [
        row("Decode, one edge per record", _decode_cost(1), at_most=2),
        row("Decode, 1,000 edges per record", _decode_cost(1_000), at_most=0.4),
        row("Decode, one edge per record, with a filter and nested paths", _decode_cost(1, True)),
        row(f"Read a CSV file of {rows:,} rows", _read_cost(rows), detail="in time order"),
        *registry_formats.rows(quick),
    ]


def _columns(count: int) -> dict[str, list[object]]:
    random = np.random.default_rng(0)
    return {
        "source": [f"user{node}" for node in random.integers(100_000, size=count).tolist()],
        "target": [f"item{node}" for node in random.integers(3_000, size=count).tolist()],
        "time": (_START + np.arange(count) // 10).tolist(),
        "weight": random.integers(1, 6, size=count).tolist(),
    }


def _decode_cost(size: int, nested: bool = False) -> float:
    columns = _columns(_EDGES_PER_POLL).items()
    records: list[registry_formats.InputRecord] = []
    for start in range(0, _EDGES_PER_POLL, size):
        fields = {
            key: each[start : start + size] if size > 1 else each[start] for key, each in columns
        }
        value = json.dumps(as_nested(fields) if nested else fields).encode()
        records.append(registry_formats.InputRecord(value, len(records)))
    fetched = RecordColumns.of(records)
    decoder = Decoder(InputSettings(**NESTED_MAPPING if nested else {}), LimitSettings())
    assert len(decoder.decode(fetched, _NOW).edges["default"]) == _EDGES_PER_POLL
    return seconds(lambda: decoder.decode(fetched, _NOW), repeats=30) / _EDGES_PER_POLL * 1e6


def _read_cost(rows: int) -> float:
    columns = _columns(rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        lines = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
        path.write_text("\n".join([",".join(columns), *lines]))

        def read() -> None:
            chunks = read_edges(path, InputSettings(), LimitSettings(), now=_NOW)
            assert sum(len(chunk.edges["default"]) for chunk in chunks) == rows

        return seconds(read, repeats=3) / rows * 1e6


if __name__ == "__main__":
    main(run)
