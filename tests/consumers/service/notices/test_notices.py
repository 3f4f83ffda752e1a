"""What a worker says of its input, in the log and to its observers."""

import logging

import numpy as np
import pytest

from graphtide.consumers.service.notices import mapping
from graphtide.consumers.service.notices.board import LINGER_SECONDS, MOST_OF_A_KIND, NoticeBoard
from graphtide.consumers.service.worker import Worker
from graphtide.consumers.tracking.events import (
    GraphAdvanced,
    GraphReleased,
    Ingested,
    NoticesChanged,
)
from graphtide.stream.log import MemoryLog
from tests.support.alerts import HOSTILE
from tests.support.log import write
from tests.support.stepping import NOW, Service, edge, settings_of

FLOW = {
    "source": {"ip": "10.1.0.1"},
    "destination": {"ip": "10.1.0.2"},
    "flow": {"begin": "2027-01-15T07:59:00Z", "octets": 512},
}
ENDS = {"input__source": "source.ip", "input__target": "destination.ip"}


def standing(events):
    changes = [event for event in events if isinstance(event, NoticesChanged)]
    return {n.cause: n.message for n in changes[-1].standing} if changes else {}


def after(*records, **settings):
    service = Service(**settings)
    worker = service.start()
    service.send(*records)
    service.settle()
    return service, worker.events


def test_an_unmapped_record_gets_its_code_its_reason_and_a_remedy(caplog):
    _, events = after(FLOW, FLOW)
    [line] = caplog.messages
    assert standing(events) == {("rejected", "", "bad_id"): line}
    assert "rejected as bad_id, such as offset 0 of partition 0: the source is an object" in line
    assert "`graphtide inspect` suggests settings" in line
    assert line.endswith("(2 so far)")


def test_each_code_is_named_at_once_then_ever_less_often_and_ends(caplog):
    caplog.set_level(logging.INFO, "graphtide.consumers.service.notices")
    service, events = after(b"a,b")
    minutes = [0]
    for minute in range(1, 9):
        service.now += 60
        service.send(b"a,b", edge("a", "b", service.now))
        service.settle()
        minutes += [minute] * (len(caplog.messages) - len(minutes))
    assert minutes == [0, 1, 3, 7]
    service.send(edge("a", "b", NOW - 3 * 86_400))
    service.settle()
    assert "too_old, such as offset 17 of partition 0: older than the window" in caplog.messages[-1]
    assert "docs/history.md" in caplog.messages[-1]
    assert {cause.subject for cause in standing(events)} == {"not_json", "too_old"}
    service.wait(LINGER_SECONDS, tick=LINGER_SECONDS // 2)
    assert standing(events) == {}
    assert "rejected about 'not_json' has ended, after 9 in all" in caplog.text


def test_each_mistyped_field_is_named_with_the_near_one_until_a_record_has_it(caplog):
    service, events = after(FLOW, **ENDS, input__time="flow.bgein", input__weight="flow.octet")
    said = standing(events)
    assert set(said.values()) == set(caplog.messages)
    assert said["missing_field", "", "input.time"] == (
        "No record has the field 'flow.bgein' that input.time names, so edges are dated by "
        "Kafka's clock. Did you mean 'flow.begin'?"
    )
    assert said["missing_field", "", "input.weight"].endswith("Did you mean 'flow.octets'?")
    service.send(*[FLOW] * 333, FLOW | {"flow": {"octet": 1}}, *[FLOW] * 333)
    service.settle()
    assert [c.subject for c in standing(events) if c.kind == "missing_field"] == ["input.time"]


def test_a_standard_name_that_stands_in_is_named_too():
    _, events = after(edge("a", "b", NOW), input__time="started")
    [text] = standing(events).values()
    assert "so 'time' is read in its place. The records have: 'source', 'target', 'time'" in text


def test_a_field_that_producers_stop_sending_is_missed_but_not_at_once():
    service, events = after(
        edge("a", "b", NOW, size=1, do="add"), input__weight="size", input__op="do"
    )
    missed = []
    for _ in range(3):
        service.now += LINGER_SECONDS * 2 // 3
        service.send(edge("a", "b", service.now))
        service.settle()
        missed.append([cause.subject for cause in standing(events)])
    assert missed == [[], [], ["input.weight"]]


@pytest.mark.parametrize(
    ("record", "settings"),
    [
        (FLOW, ENDS | {"input__time": "flow.begin", "input__weight": "flow.octets"}),
        (FLOW, ENDS | {"input__time": ""}),
        ({"Src IP": "a", "target": "b"}, {"input__source": "src_ip"}),
        ({"source": NOW, "target": "b", "weight": NOW}, {}),
        ({"source": "a", "target": "b", "graphtide": 1, "at": NOW}, ENDS),
        ({"op": "flush"}, ENDS),
        ({"all": [FLOW, FLOW]}, ENDS | {"input__each": "all", "input__time": "flow.begin"}),
    ],
)
def test_sound_input_gets_no_notice(record, settings, caplog):
    assert standing(after(record, **settings)[1]) == {}
    assert caplog.messages == []


def test_sound_records_are_seldom_parsed_twice(monkeypatch):
    parsed, parse = [], mapping.edge_documents
    monkeypatch.setattr(mapping, "edge_documents", lambda *raw: parsed.append(raw) or parse(*raw))
    service, _ = after(FLOW, **ENDS, input__time="flow.begin")
    at_first = len(parsed)
    service.send(*[FLOW] * 100)
    service.settle()
    assert len(parsed) == at_first > 0


def test_no_name_is_more_than_text_and_no_input_makes_too_many_notices():
    odd = {"source": "a", "target": "b", HOSTILE: NOW, "\ud800": [[{}]], "n": 10**400}
    _, events = after(odd | {"graph": HOSTILE}, input__weight="size", limits__graphs=1)
    assert {cause.kind for cause in standing(events)} == {"missing_field"}
    assert all(text.isprintable() for text in standing(events).values())
    said = Board().after(*(advanced(f"{HOSTILE}{n}", 5, redated=1) for n in range(180)))
    assert len(said) == MOST_OF_A_KIND
    assert all(text.isprintable() for text in said.values())


def test_late_edges_through_the_tracker_are_noticed():
    service, events = after(edge("a", "b", NOW - 60))
    service.flush()
    service.send(*(edge("a", f"t{n}", NOW - 300) for n in range(19)))
    service.settle()
    assert standing(events)["late_edges", "default", ""].startswith("95% of the recent edges")


class Board:
    def __init__(self):
        self.now, self.events = NOW, []
        self._board = NoticeBoard(self.events.extend, lambda: self.now)

    def after(self, *events, seconds=60):
        self.now += seconds
        self._board.observe(events)
        return standing(self.events)


def advanced(graph, accepted, late=0, **more):
    return GraphAdvanced(graph, 0, 0, accepted, late, lateness=np.full(late, 400.0), **more)


def test_only_a_large_share_of_late_edges_is_noticed_and_only_while_it_lasts():
    board = Board()
    said = board.after(advanced("many", 100, 21), advanced("few", 1_000, 21), advanced("one", 2, 1))
    [(cause, text)] = said.items()
    assert cause.graph == "many"
    assert text.startswith("21% of the recent edges of the graph 'many'")
    assert "up to 6 minutes late" in text
    assert board.after(advanced("many", 200))
    assert not board.after(advanced("many", 200))
    assert board.after(advanced("few", 100, 21), seconds=3_600)  # a sound past hides nothing


@pytest.mark.parametrize(("kind", "count"), [("redated_edges", "redated"), ("fast_clock", "early")])
def test_edges_with_wrong_times_are_counted_until_their_graph_leaves(kind, count):
    board = Board()
    said = board.after(*(advanced("g", 5, **{count: n}) for n in (2, 1)), advanced("h", 5))
    assert list(said) == [(kind, "g", "")]
    assert said[kind, "g", ""].endswith("(3 so far)")
    assert not board.after(GraphReleased("g"))


def test_a_stated_topic_that_had_to_be_created_is_named_until_it_holds_a_record(caplog):
    def start(**settings):
        events, settings = [], settings_of(**settings)
        log = MemoryLog(settings.kafka)
        return log, Worker(settings, log, events.extend, lambda: now), events

    now = NOW
    assert standing(start()[2]) == {}
    log, worker, events = start(kafka__input_topic="flwos")
    assert "flwos that kafka.input_topic names did not exist" in caplog.text
    now += 2 * LINGER_SECONDS
    worker.broker_probe.look()
    assert list(standing(events)) == [("topic_created", "", "flwos")]
    write(log, "flwos", [b"{}"], partition=3)
    worker.broker_probe.look()
    assert standing(events) == {}


def test_a_filter_that_passes_everything_over_is_said_until_it_reads_a_record():
    service, events = after(edge("a", "b", NOW, kind="dns"), input__where={"kind": "flow"})
    [(cause, text)] = standing(events).items()
    assert cause == ("nothing_read", "", "input")
    assert "'kind' holds 'dns'" in text
    said = []
    for kind in ("flow", "dns", "dns", "dns"):
        service.now += LINGER_SECONDS * 2 // 3
        service.send(edge("a", "b", service.now, kind=kind))
        service.settle()
        said.append(cause in standing(events))
    assert said == [False, False, False, True]
    assert sum(event.passed_over for event in events if isinstance(event, Ingested)) == 4


def test_a_mistyped_field_of_an_entry_or_a_condition_is_named():
    entries = [{"target": "to"}, {"target": "ccc"}]
    _, events = after(
        {"src": "a", "to": "b", "cc": "c", "gone": False},
        input__edges=entries,
        input__remove_when={"gonne": True},
    )
    said = {cause.subject: text for cause, text in standing(events).items()}
    assert said["input.edges[1].target"].endswith("that entry gives no edge. Did you mean 'cc'?")
    assert said["input.edges[0].remove_when"].endswith("Did you mean 'gone'?")


@pytest.mark.parametrize(
    ("more", "advice"), [({}, "Did you mean 'txn_id'?"), ({"graphtide": 1}, "an Edge's `kept`.")]
)
def test_a_kept_field_that_no_edge_has_is_named_until_one_has_it(more, advice):
    record = edge("a", "b", NOW, txn_id=7, port=53, **more)
    service, events = after(record, input__keep=["txn_di", "port"])
    [(cause, text)] = standing(events).items()
    assert cause == ("missing_field", "", "input.keep.txn_di")
    assert text.endswith(advice)
    service.send(edge("a", "b", NOW, txn_di=8, **more))
    service.settle()
    assert standing(events) == {}
