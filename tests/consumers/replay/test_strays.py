"""A command that sees the whole file names its wrong dates, and keeps the other rows."""

import logging
import random

import pytest

from graphtide.consumers import queries
from graphtide.consumers.replay.strays import read_file
from graphtide.consumers.settings import load_settings
from tests.support.command import graphtide, records

START, DAY = 1_530_000_000, 86_400
STEADY = [START + 30 * n for n in range(400)]
WRONG = START + 900 * DAY


@pytest.fixture
def file_of(tmp_path):
    def file_of(times):
        rows = "".join(f"pc-{n},server,{time}\n" for n, time in enumerate(times))
        (tmp_path / "edges.csv").write_text(f"source,target,time\n{rows}")
        return tmp_path / "edges.csv"

    return file_of


def notices(caplog):
    return [each.message for each in caplog.records if each.name.startswith("graphtide.consumers")]


def read(file, arrival_order=False, **settings):
    """How many edges, and the lines that were rejected as strays."""
    given = load_settings(None, {name.replace("__", "."): v for name, v in settings.items()})
    chunks = list(read_file(file, given, arrival_order=arrival_order))
    rejected = [each for chunk in chunks for each in chunk.rejected]
    assert {(each.code, each.file) for each in rejected} <= {("stray_time", str(file))}
    count = sum(len(edges) for chunk in chunks for edges in chunk.edges.values())
    return count, sorted(each.line for each in rejected)


@pytest.mark.parametrize("arrival_order", [False, True])
@pytest.mark.parametrize("place", [0, 2, 200, 400])
@pytest.mark.parametrize(
    "strays",
    [[WRONG], [WRONG] * 8, [WRONG + 30 * n for n in range(40)], [START + 30 * DAY, WRONG]],
    ids=["one", "eight", "a wrong year", "two dates"],
)
def test_strays_are_named_by_their_lines(file_of, strays, place, arrival_order):
    file = file_of([*STEADY[:place], *strays, *STEADY[place:]])
    assert read(file, arrival_order) == (400, [place + 2 + n for n in range(len(strays))])


def test_a_wrong_first_date_does_not_excuse_a_wrong_last_one(file_of):
    assert read(file_of([DAY * 400, *STEADY, WRONG])) == (401, [403])


@pytest.mark.parametrize(
    "settings",
    [{"input__stray_dates": "keep"}, {"graph__aggregation": "global"}, {"graph__window": "9999d"}],
)
def test_where_they_are_kept_they_are_still_named(file_of, settings, caplog):
    assert read(file_of([*STEADY, WRONG, WRONG]), **settings) == (402, [])
    [notice] = notices(caplog)
    assert "line 402: the first of 2 rows beyond a gap of 2 years" in notice


def test_traffic_that_resumes_after_a_long_gap_is_kept(file_of):
    times = [START + 60 * n for n in range(6_000)] + [WRONG + 60 * n for n in range(600)]
    assert read(file_of(times)) == (6_600, [])


def test_so_is_a_monday_morning(file_of):
    assert read(file_of([*STEADY, *(STEADY[-1] + 62 * 3_600 + 9 * n for n in range(30))])) == (
        430,
        [],
    )


@pytest.mark.parametrize(("rows", "strays"), [(7, 1), (400, 200)])
def test_strays_may_be_a_large_share_of_the_rows(file_of, rows, strays):
    times = STEADY[:rows] + [WRONG] * strays
    assert read(file_of(times)) == (rows, list(range(rows + 2, rows + strays + 2)))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("rows", [3, 30, 300])
def test_a_sparse_file_needs_no_flag(file_of, rows, seed):
    draw = random.Random(seed)
    assert read(file_of([START + draw.randrange(2_000 * DAY) for _ in range(rows)])) == (rows, [])


def test_a_real_file_with_a_long_gap_needs_none(real_data):
    assert read(real_data("email-eu.csv.gz")) == (332_334, [])


def test_replay_and_a_query_keep_the_other_rows(file_of, tmp_path, caplog):
    file = file_of([*STEADY[:100], WRONG, *STEADY[100:]])
    said = graphtide("replay", file, "--out", tmp_path / "out").stderr
    assert "Rejected line 102: it is dated beyond a gap of 2 years" in said
    assert records(tmp_path / "out" / "snapshots.jsonl")[-1]["edges"] == 400
    assert len(queries.load(file).view) == 401
    [notice] = notices(caplog)
    assert notice.startswith("Rejected 1 row, first line 102")


@pytest.mark.parametrize(
    ("settings", "nodes", "advice"),
    [
        ({}, 25, "covers only 2018-06-29T11:01:00Z to 2018-06-30T11:01:00Z"),
        ({"graph.window": "99h"}, 100, "raise graph.window from 99h (--window)"),
        ({"graph.window": "100h"}, 101, None),
        ({"graph.aggregation": "global"}, 101, None),
        ({"graph.aggregation": "decay"}, 101, None),
        ({"graph.aggregation": "decay", "graph.half_life": "1h"}, 41, "(--half-life)"),
    ],
)
def test_a_graph_that_leaves_edges_out_says_what_it_covers(
    file_of, settings, nodes, advice, caplog
):
    file = file_of([START + 3_600 * hour for hour in range(100)])
    with caplog.at_level(logging.WARNING):
        assert len(queries.load(file, settings=settings).view) == nodes
    assert [advice in notice for notice in notices(caplog)] == [True] * bool(advice)
