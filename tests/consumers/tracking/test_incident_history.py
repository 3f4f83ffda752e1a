import itertools
import random
import threading
import weakref

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from graphtide.consumers.tracking.events import GraphAdvanced, StepClosed
from graphtide.consumers.tracking.incident_history import series
from graphtide.consumers.tracking.incident_history.history import IncidentHistory
from graphtide.consumers.tracking.incident_history.incidents import MOST_INCIDENTS
from graphtide.models.anomalies.report import Suppressed
from graphtide.stream.checkpoints.format import dump, load
from graphtide.stream.journal import Mark, Signature
from graphtide.stream.records import Snapshot
from tests.support.alerts import HOSTILE, an_alert

MINUTE = 60_000_000


def step(minute, score=1.0, events=10, graph="default", **more):
    return StepClosed(graph, minute * MINUTE, events, 5, 7, score, None, 0, 0.0, **more)


def advanced(accepted, graph="default"):
    return GraphAdvanced(graph, None, 0, accepted, 0)


def snapshot(hour, *leaders):
    ranked = [
        {"node": node, "side": None, "score": 1 / rank, "rank": rank}
        for rank, node in enumerate(leaders, 1)
    ]
    fields = {"graph": "default", "nodes": 3, "edges": 2, "proximity": [], "pairs": []}
    return Snapshot(time=hour * 3600, centrality=ranked, anomaly={}, **fields)


def noted(*events, book=None):
    book = book or IncidentHistory(MINUTE)
    for event in events:
        book.note(event)
    return book


def seen(*events):
    return noted(*events).view()


def restored(book):
    copy = IncidentHistory(MINUTE)
    copy.restore(load(dump(book.state())))
    return copy


@given(st.integers(0, 300), st.integers(1, 5), st.sampled_from([2, 4, 10]))
def test_older_points_are_equal_runs_that_leave_nothing_out(count, newest, older):
    kept = series.Series(lambda a, b: a + b, newest=newest, older=older)
    for value in range(count):
        kept.append([value])
    assert list(itertools.chain(*kept.points())) == list(range(count))
    assert len(kept.points()) <= newest + older
    assert all(len(run) == kept.run for run in kept.older[:-1])


def test_five_weeks_show_whole_with_their_peaks():
    minutes, noise = 5 * 7 * 1440, random.Random(0)
    peaks = {minute: 20.0 + minute % 7 for minute in range(3, minutes, 997)}
    view = seen(
        *(step(m, peaks.get(m, noise.random()), 900 if m == 500 else 10) for m in range(minutes))
    )["steps"]
    assert len(view["time"]) <= 2_000
    shown = {time // 60_000: score for time, score in zip(view["time"], view["score"], strict=True)}
    assert peaks.items() <= shown.items()
    assert view["events"].count(900) == 1
    assert view["first"] == 0
    assert list(shown)[-500:] == list(range(minutes - 500, minutes))


def test_the_state_stops_growing_and_a_restart_changes_nothing():
    book, restarted, sizes = IncidentHistory(MINUTE), IncidentHistory(MINUTE), []
    for start in (0, 6_000, 12_000):
        for i in range(start, start + 6_000, 10):
            excuses = (Suppressed("muted", f"n{i}"),)
            events = [step(minute, suppressed=excuses) for minute in range(i, i + 10)]
            events += [snapshot(i, HOSTILE, f"n{i}"), an_alert(id=f"a{i}", time=i)]
            noted(*events, book=book), noted(*events, book=restarted)
        restarted = restored(restarted)
        sizes.append(len(repr(book.state())))
    assert max(sizes) < 1.2 * sizes[0]
    assert restarted.view() == book.view()


def test_a_steps_arrays_are_not_kept():
    scores = np.zeros(3)
    alive, book = weakref.ref(scores), noted(step(0, pairs=(None, scores)))
    del scores
    assert (alive(), book.facts.nodes) == (None, 5)


def test_steps_that_were_excused_for_one_reason_make_one_span_with_a_peak_of_its_own():
    def backup(size):
        return Suppressed("routine", "backup", size)

    steps = seen(
        step(0, suppressed=(backup(12), Suppressed("muted", "scanner", 300))),
        step(1, suppressed=(backup(14),)),
        step(2, score=55, suppressed=(backup(13),)),
        step(9, suppressed=(backup(11),)),
    )["steps"]
    assert [tuple(span.values()) for span in steps["excused"]] == [
        ("routine", "backup", 0, 120_000, 60_000, 14),
        ("muted", "scanner", 0, 0, 0, 300),
        ("routine", "backup", 540_000, 540_000, 540_000, 11),
    ]


LIFE = [
    an_alert(time=60, score=8.5),
    an_alert(time=120, severity="critical", summary="worse"),
    an_alert(time=600, severity="critical", status="resolved", summary="over"),
]


def test_an_incident_is_told_by_its_last_firing_record():
    [row] = seen(*LIFE)["incidents"]
    assert (row["status"], row["severity"], row["summary"]) == ("resolved", "critical", "worse")
    assert (row["start"], row["time"], row["end"]) == (60_000, 120_000, 600_000)


def test_old_resolved_warnings_are_dropped_first():
    book = noted(
        an_alert(id="open", time=0), LIFE[2], an_alert(id="harmless", status="resolved", time=700)
    )
    book.incidents.mark(
        Mark(graph="g", incident="harmless", label="expected", signature=Signature(at=1))
    )
    mild = [an_alert(id=str(i), status="resolved", time=1_000 + i) for i in range(1_000)]
    view = noted(*mild, book=book).view()
    ids = [row["id"] for row in view["incidents"]]
    assert len(ids) <= MOST_INCIDENTS
    assert len(ids) + view["dropped_incidents"] == 1_003
    assert (ids[0], ids[-3:]) == ("999", ["harmless", "a1", "open"])


def test_the_latest_leaders_are_followed_back_and_repeats_change_nothing():
    snapshots = [snapshot(1, "a", "b"), snapshot(2, "b", "c")]
    standings = seen(*snapshots, *snapshots)["standings"]
    assert standings["time"] == [3_600_000, 7_200_000]
    assert [first["node"] for first in standings["firsts"][""]] == ["a", "b"]
    assert {line["node"]: line["rank"] for line in standings["central"]} == {
        "b": [2, 1],
        "c": [None, 2],
    }


def test_it_can_be_read_while_it_is_written():
    book = IncidentHistory(MINUTE)
    events = [event for i in range(1_000) for event in (advanced(1), step(i), an_alert(id=str(i)))]
    writer = threading.Thread(target=noted, args=events, kwargs={"book": book})
    writer.start()
    while writer.is_alive():
        steps = book.view()["steps"]
        assert len(steps["time"]) == len(steps["score"])
    assert book.view()["accepted"] == 1_000
