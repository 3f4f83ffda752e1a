"""Rows of scores as records, and back through the client's reader."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from graphtide.consumers.service.tracker.score_records import rough_bytes, score_records
from graphtide.consumers.tracking.scores import as_table, schema_of
from graphtide.models.edge_features.columns import COLUMNS, PROXIMITY
from graphtide.stream.edges import kept_of
from graphtide.stream.log import MAX_VALUE_BYTES
from tests.support.alerts import an_alert
from tests.support.scores import rows_in, some_rows

LAYOUTS = pytest.mark.parametrize("per_record", [1, 3])


def checked(*parts):
    """The records, once they are known to fit, and to hold just what the tables do."""
    records = list(score_records(parts))
    assert all(len(value) <= MAX_VALUE_BYTES and len(key) <= 4_096 for key, value in records)
    tables = [as_table([p], schema_of([*kept_of(p.edges)], PROXIMITY in p.columns)) for p in parts]

    def typed(rows):
        return [[(name, type(value), value) for name, value in row.items()] for row in rows]

    expected = [row for table in tables for row in table.to_pylist()]
    assert typed(rows_in(value for _, value in records)) == typed(expected)
    return [(key.decode(), json.loads(value)) for key, value in records]


def test_a_row_is_an_object_keyed_by_its_source_and_dated_like_an_alert():
    records = checked(some_rows(["a", "b"], 1))
    assert [(key, record["schema"]) for key, record in records] == [("a", 1), ("b", 1)]
    for (_, record), fraction in zip(records, (0, 250_000), strict=True):
        alert = an_alert(time=datetime(2023, 11, 14, 22, 14, 0, fraction, UTC))
        assert record["time"] == json.loads(alert.model_dump_json())["time"]


def test_columns_are_keyed_by_their_graph_and_filled_across_steps():
    records = checked(some_rows([*"ab"], 3), some_rows([*"cd"], 3), some_rows(["e"], 3, "h"))
    assert [(key, r["schema"], r["graph"], r["source"]) for key, r in records] == [
        ("g", 1, "g", [*"abc"]),
        ("g", 1, "g", ["d"]),
        ("h", 1, "h", ["e"]),
    ]


@LAYOUTS
def test_any_text_and_any_mix_of_settings_comes_back_as_it_was(per_record):
    odd = ['",\n  "', "Zoë \U0001f600", "\\", "\0", "null", "]}"]
    checked(
        some_rows(odd, per_record, '"', **{'a "%b"': [None, "", *odd[2:]], "none": [None] * 6}),
        some_rows(odd, per_record, columns=(*COLUMNS, PROXIMITY)),
        some_rows(["a"], per_record),
        some_rows(["a", "b"], 2),
    )


def test_columns_that_are_too_large_are_split_between_rows():
    notes = ["x" * 400_000 * (n in (0, 1, 2, 9)) for n in range(10)]
    records = checked(some_rows([*"abcdefghij"], 10, note=notes))
    assert 1 < len(records) < 10
    assert all("source" in record for _, record in records)


@LAYOUTS
def test_a_row_that_is_too_large_by_itself_comes_in_parts_under_one_key(per_record):
    notes = ["", "\1" * 200_000, '"' * 600_000, ""]
    records = checked(some_rows(["a", "b", "\U0001f600" * 300_000, "c"], per_record, note=notes))
    keys = {(record["of"], key) for key, record in records if "part" in record}
    assert len(keys) == 2


def test_the_rough_size_counts_long_texts_and_only_the_rows_own():
    for per_record in (1, 100):
        for note in ("", "x" * 5_000):
            rows = some_rows(["a"] * 100, per_record, note=[note] * 100)
            rows = replace(rows, edges=pa.concat_tables([rows.edges] * 9).combine_chunks()[:100])
            size = sum(len(value) for _, value in score_records([rows]))
            assert size / 2 < rough_bytes(rows) < size * 2
