"""`window` and `half_life` change under a graph that carries on."""

import random
from collections import Counter

import pytest

from graphtide.consumers.tracking.events import GraphFailed
from graphtide.stream.records import Alert, Rejected, Snapshot
from tests.support.stateful import assert_same
from tests.support.tracking import NOW, Driven

START = NOW - 86_400
CHANGES = {0: 8, 12: 3, 17: 10, 22: 20, 29: 1, 32: 4}  # at each of these minutes, a new span


def through_changes(aggregation, degrees, restarts):
    """The driver after each minute, with the edges just sent. Some of them are late."""
    key, draw = {"window": "window", "decay": "half_life"}[aggregation], random.Random(1)
    general = {"graph__aggregation": aggregation, "proximity__degrees": degrees}
    driven = Driven(alerts__detectors=[], **general)
    for minute in range(38):
        if span := CHANGES.get(minute):
            own = {f"graphs__default__graph__{key}": f"{span}m"}
            driven.configure(alerts__detectors=[], **general, **own)
            if restarts:
                driven.restart()
            if minute:
                yield driven, minute - 1, span, []
        late = [minute - draw.randint(2, 9)] if minute > 10 else []
        sent = [
            (f"s{draw.randrange(9)}", f"t{draw.randrange(9)}", m) for m in [*late, minute, minute]
        ]
        driven.send(*((source, target, START + 60 * m) for source, target, m in sent))
        driven.flush()
        yield driven, minute, CHANGES[max(m for m in CHANGES if m <= minute)], sent


@pytest.mark.parametrize("restarts", [False, True])
def test_a_window_holds_what_no_window_so_far_has_let_go(restarts):
    held = []
    for driven, now, window, sent in through_changes("window", "live", restarts):
        held = [edge for edge in held + sent if edge[2] > now - window]
        assert driven.weights() == Counter((source, target) for source, target, _ in held)


@pytest.mark.parametrize("restarts", [False, True])
def test_weights_fade_by_the_half_life_of_each_minute(restarts):
    weights = Counter()
    for driven, now, half_life, sent in through_changes("decay", "live", restarts):
        for pair in weights if sent else ():
            weights[pair] *= 0.5 ** (1 / half_life)
        for source, target, minute in sent:
            weights[source, target] += 0.5 ** ((now - minute) / half_life)
        assert driven.weights() == pytest.approx(weights, rel=1e-12)


@pytest.mark.parametrize("aggregation", ["window", "decay"])
def test_a_recovery_changes_no_snapshot_even_with_fixed_degrees(aggregation):
    def snapshots(restarts):
        *_, (driven, *_) = through_changes(aggregation, "fixed", restarts)
        assert not driven.of(GraphFailed)
        return [snapshot.model_dump(mode="json") for snapshot in driven.of(Snapshot)]

    assert_same(snapshots(True), snapshots(False), 1e-9)


def test_a_far_shorter_half_life_drops_no_pair_before_it_has_faded():
    driven = Driven(graph__aggregation="decay", graph__half_life="10h")
    driven.send(("old", "x", START), ("new", "x", START + 36_000))
    driven.flush()
    driven.configure(graph__aggregation="decay", graph__half_life="1m")
    driven.restart()
    assert driven.weights() == pytest.approx({("old", "x"): 0.5, ("new", "x"): 1})
    driven.send(("new", "x", START + 36_000 + 39 * 60))
    driven.flush()
    assert list(driven.weights()) == [("new", "x")]


def test_what_is_too_old_follows_the_window():
    driven = Driven(graph__window="5m")
    driven.send(("a", "b", START + 600))
    driven.flush()
    for window in ("5m", "1h", "2m"):
        driven.configure(graph__window=window)
        driven.send((window, "b", START))
    assert [rejected.reason.split(",")[0][-2:] for rejected in driven.of(Rejected)] == ["5m", "2m"]


def alerts_with(window, floods=(), **settings):
    """An hour of steady traffic, in the middle of which the window is set."""
    driven = Driven(alerts__warm_up="15m", **settings)
    driven.send(*(("once", f"own{n}", START) for n in range(30)))
    for minute in range(60):
        if minute == 31:
            driven.configure(graph__window=window, alerts__warm_up="15m", **settings)
        pairs = [("once", "db"), *((f"pc{n}", "db") for n in range(9))]
        pairs += [(f"pc{minute % 9}", "db")] * 500 * (minute in floods)
        driven.send(*((*pair, START + 60 * minute) for pair in pairs))
    return [(alert.id, alert.node, alert.status, alert.score) for alert in driven.of(Alert)]


def test_baselines_and_open_incidents_outlast_a_shorter_window():
    unchanged = alerts_with("1d", floods=(29, 55))
    assert [status for _, _, status, _ in unchanged][-2:] == ["resolved", "firing"]
    assert alerts_with("10m", floods=(29, 55)) == unchanged


def test_a_rank_that_moves_with_the_window_raises_no_alert():
    assert alerts_with("10m", proximity__watch=[{"node": "once"}]) == []
