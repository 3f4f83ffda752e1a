"""Rows of scores: made up, and from the topic as the client gives them."""

import numpy as np
import pyarrow as pa
import pytest

from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.models.edge_features.columns import COLUMNS
from graphtide.stream.client.score_rows import RowReader
from graphtide.stream.edges import KEPT
from graphtide.stream.log import Topics
from tests.support.log import read_all

_TIME = 1_700_000_040_000_000


def some_rows(sources, per_record, graph="g", columns=COLUMNS, **kept):
    count, random = len(sources), np.random.default_rng(0)
    features = np.exp(random.normal(0, 12, (len(columns), count)))
    features[[not column.is_count for column in columns], ::2] = np.nan
    features[[column.is_count for column in columns]] %= 1e6
    edges = {
        "source": sources,
        "target": ["t"] * count,
        "time": _TIME + 250_000 * np.arange(count),
        "weight": np.ones(count),
        "remove": np.arange(count) % 2 == 1,
    } | {KEPT + name: pa.array(values, pa.string()) for name, values in kept.items()}
    kinds, scores = np.resize(np.array([None, "fan_out"]), count), random.random(count)
    return ScoreRows(
        graph, pa.table(edges), False, _TIME, scores, kinds, columns, features, per_record
    )


def rows_in(values):
    reader = RowReader()
    rows = [row for value in values for row in reader.rows(value)]
    assert not reader.unfinished
    return rows


def published_rows(log):
    return rows_in(record.value for record in read_all(log, Topics(log.settings).scores))


def assert_same_rows(found, expected):
    """Solves that start from different guesses differ in their last digits."""
    assert len(found) == len(expected)
    for own, other in zip(found, expected, strict=True):
        assert own == {
            name: pytest.approx(value, rel=1e-10, abs=1e-12) if isinstance(value, float) else value
            for name, value in other.items()
        }
