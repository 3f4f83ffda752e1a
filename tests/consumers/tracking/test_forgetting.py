"""A node that is forgotten is in nothing that a tracker holds, and the rest carries on."""

import json

import numpy as np
import pytest

from graphtide.consumers import queries
from graphtide.consumers.tracking.events import GraphFailed
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import dump, load
from graphtide.stream.records import Alert, Snapshot
from graphtide.stream.settings.base import SECOND
from tests.support.tracking import NOW, Driven

PAST, WHO = NOW - 400 * 86_400, "zoë[7]"
SIGNATURE = journal.Signature(at=NOW * SECOND, note=f"I have rung {WHO}.")


def office(first, last, who=(WHO,)):
    sources = [*(f"pc-{n}" for n in range(9)), *who]
    rows = [
        (source, f"server-{n % 3}", PAST + 60 * minute + n)
        for minute in range(first, last)
        for n, source in enumerate(sources)
    ]
    rows += [("pc-0", name, PAST + 60 * minute) for minute in range(first, last) for name in who]
    return sorted(rows, key=lambda row: row[2])


def scan(by, minute, *first):
    hosts = [*first, *(f"h{minute}-{n}" for n in range(254))]
    return [(by, host, PAST + 60 * minute + 30, 2 - bool(n)) for n, host in enumerate(hosts)]


def mentions(tracker):
    """The paths in its stored state at which the id stands, also within JSON or a repr."""

    def find(value, path):
        if isinstance(value, dict):
            for key, item in value.items():
                yield from find(key, path)
                yield from find(item, (*path, key))
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            for item in value:
                yield from find(item, path)
        elif isinstance(value, str) and ("zoë" in value or "zo\\u00eb" in value):
            yield path

    return set(find(load(dump(tracker.state())), ()))


def forget(driven, node=WHO):
    driven.apply(journal.Forget(graph="default", node=node))


def eventful(kind, aggregation):
    """The node is in every part of the state that names nodes."""
    driven = Driven(graph__kind=kind, graph__aggregation=aggregation, alerts__warm_up="1h")
    pairs = [{"source": "pc-0", "target": WHO}]
    driven.apply(journal.Watch(graph="default", watched=True, nodes=[{"node": WHO}], pairs=pairs))
    driven.send(*office(0, 81), *scan(WHO, 80), *office(81, 125))
    expected = {"label": "expected", "incident": driven.alerts()[0].id}
    driven.apply(journal.Mark(graph="default", signature=SIGNATURE, **expected))
    driven.send(*office(125, 126), (WHO, "server-0", PAST + 7_550, 1e6), *office(126, 132))
    driven.send(*scan("pc-3", 131, WHO), (WHO, "gone", PAST + 7_919, "remove"), *office(132, 133))
    mute = {"pattern": "zoë[[]7]", "until": 2 * NOW * SECOND, "signature": SIGNATURE}
    return driven, journal.Mute(graph="default", **mute)


@pytest.mark.parametrize(
    ("kind", "aggregation"),
    [("bipartite", "window"), ("directed", "decay"), ("undirected", "global")],
)
def test_nothing_that_is_stored_names_it_and_the_rest_carries_on(kind, aggregation):
    driven, mute = eventful(kind, aggregation)
    others = {pair: w for pair, w in driven.weights().items() if WHO not in pair}
    firing = {alert.node: alert.id for alert in driven.tracker.graph("default").engine.firing}
    assert firing.keys() >= {WHO, "pc-3"}
    assert len(mentions(driven.tracker)) > 25
    since = len(driven.events)

    forget(driven)
    driven.apply(mute)
    forget(driven)
    assert mentions(driven.tracker) == set()
    assert driven.weights() == pytest.approx(others, rel=1e-12)
    frozen = driven.tracker.freeze("default")
    assert queries.search(frozen, text="zoë").total == 0
    with pytest.raises(queries.UnknownNodeError):
        queries.node(frozen, node=WHO)
    assert firing["pc-3"] in frozen.incidents
    assert driven.alerts()[0].id not in frozen.incidents  # its scan, which was its own alone
    assert frozen.incidents[firing[WHO]].subjects() >= {"[forgotten]", "server-0"}  # its flood

    driven.restart()
    driven.send(*office(133, 171, who=()), *scan("pc-5", 170), *office(171, 200, who=()))
    driven.flush()
    later = [e for e in driven.events[since:] if isinstance(e, Alert | Snapshot | GraphFailed)]
    assert "zo" not in json.dumps([event.model_dump(mode="json") for event in later])
    alerts = [event for event in later if isinstance(event, Alert)]
    assert [(a.node, a.severity) for a in alerts if a.status == "firing"] == [("pc-5", "critical")]
    resolved = sorted(alert.id for alert in alerts if alert.status == "resolved")
    assert resolved == sorted([*firing.values(), driven.alerts()[-1].id])


def test_it_is_also_gone_from_what_is_kept_to_go_back_on_a_leap():
    driven = Driven()
    driven.send(*office(0, 20), (WHO, "x", PAST + 9 * 86_400), ("y", "x", PAST + 9 * 86_400))
    driven.flush()
    driven.send((WHO, "x", PAST + 1_200))
    assert {path[1] for path in mentions(driven.tracker)} >= {"fallbacks", "parked"}
    forget(driven)
    assert mentions(driven.tracker) == set()
    driven.send(*office(20, 30, who=()))
    driven.wait(20)
    assert (driven.weights()["pc-1", "server-1"], mentions(driven.tracker)) == (30, set())


def test_its_past_is_gone_if_it_comes_back():
    driven = Driven()
    driven.send(*office(0, 100))
    forget(driven)
    driven.send(*office(100, 102))
    driven.flush()
    profile = queries.node(driven.tracker.freeze("default"), node=WHO)
    [partner] = profile.partners
    assert (partner.weight, partner.first_seen.timestamp()) == (2, PAST + 6_000)


def test_a_graph_goes_on_after_every_node_was_forgotten():
    driven = Driven(graph__kind="directed")
    driven.send(*(("a", "b", PAST + 60 * minute) for minute in range(130)))
    forget(driven, "a")
    forget(driven, "b")
    forget(driven, "never seen")
    driven.restart()
    driven.send(*(("c", "d", PAST + 60 * minute) for minute in range(180, 400)))
    driven.flush()
    assert (driven.weights(), driven.of(GraphFailed)) == ({("c", "d"): 220}, [])
