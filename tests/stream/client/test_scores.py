"""Following scores. That they agree with the table is shown among the service's tests."""

import inspect
import json
import textwrap
from contextlib import closing
from datetime import UTC, datetime

import pytest

from graphtide.stream import client
from graphtide.stream.client import follow_score_batches, follow_scores, following
from graphtide.stream.log import MemoryLog, Topics, UnavailableError, ensure_topic
from graphtide.stream.log.memory.clients import MemoryMember, MemoryReader
from tests.support.log import write

TIME = "2023-11-14T22:14:00Z"


def row(source):
    fields = {"time": TIME, "source": source, "target": "t", "known_at": TIME, "score": 0.5}
    return {"schema": 1, "graph": "g"} | fields


def columns(*sources):
    lists = {name: [value] * len(sources) for name, value in row("").items()}
    return lists | {"schema": 1, "graph": "g", "source": sources}


def parts(source):
    text = json.dumps(row(source))
    whole = {"schema": 1, "of": source, "parts": 2}
    return whole | {"part": 1, "text": text[:9]}, whole | {"part": 2, "text": text[9:]}


@pytest.fixture
def publish(monkeypatch):
    """To a log whose polls bring three records."""
    log = MemoryLog(fetch_records=3)
    monkeypatch.setattr(following, "KafkaLog", lambda settings: log)
    monkeypatch.setattr(following, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(following, "_POLL_SECONDS", 0)
    ensure_topic(log, topic := Topics(log.settings).scores)
    return lambda *records: write(log, topic, [json.dumps(each).encode() for each in records])


def sources(rows):
    return "".join(each["source"] for each in rows)


def test_either_layout_gives_the_same_dicts_and_other_records_are_passed_over(publish, caplog):
    others = [[], "x", {}, {"schema": 1}, row("z") | {"time": 5}, parts("z")[1]]
    publish(row("a"), *others, columns("a", "b") | {"score": [1]}, columns("a", "b"))
    first, second, third = follow_scores(until_end=True)
    assert first == second == third | {"source": "a"}
    assert first["time"] == first["known_at"] == datetime(2023, 11, 14, 22, 14, tzinfo=UTC)
    assert "schema" not in first
    assert caplog.text.count("passing over") == len(others) + 1


def test_a_group_commits_once_a_poll_and_gets_the_poll_in_hand_again(publish, monkeypatch):
    commits, commit = [], MemoryMember.commit
    monkeypatch.setattr(MemoryMember, "commit", lambda *given: commits.append(commit(*given)))
    publish(*map(row, "abcdefg"))
    with closing(follow_scores(group="model")) as rows:
        assert sources(next(rows) for _ in range(5)) == "abcde"
    assert len(commits) == 2  # where it began, and the first poll
    assert [*map(sources, follow_score_batches(group="model", until_end=True))] == ["def", "g"]


def test_neither_a_commit_nor_an_outage_cuts_a_row_that_comes_in_parts(publish, monkeypatch):
    polls, poll = iter(range(99)), MemoryReader.poll

    def failing_once(reader, timeout):
        if next(polls) == 1:
            raise UnavailableError("the broker is away")
        return poll(reader, timeout)

    monkeypatch.setattr(MemoryReader, "poll", failing_once)
    (c1, c2), (d1, d2) = parts("c"), parts("d")
    publish(row("a"), c1, d1, row("b"), c2, d2, row("e"))
    assert [*map(sources, follow_score_batches(group="model", until_end=True))] == ["abcd", "e"]


@pytest.mark.parametrize(
    ("follow", "printed"),
    [(follow_scores, "2023-11-14 22:14:00+00:00 a t 0.5\n"), (follow_score_batches, "0.5\n")],
)
def test_the_example_in_the_docstring_runs(publish, follow, printed, capsys):
    publish(row("a"))
    exec(textwrap.dedent(inspect.getdoc(follow).partition("::\n")[2]), dict(vars(client)))
    assert capsys.readouterr().out == printed
