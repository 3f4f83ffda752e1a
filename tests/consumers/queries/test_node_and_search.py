import json
import random
from collections import defaultdict
from datetime import timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from graphtide.consumers import queries
from graphtide.consumers.cli.queries.commands import query_commands
from graphtide.consumers.queries import UnknownNodeError
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import load_settings
from graphtide.models.anomalies import history
from graphtide.stream import journal
from graphtide.stream.edges import Decoded
from graphtide.stream.settings.base import SECOND
from tests.support.tracking import NOW, Driven, table

IDS = ["a", "A", "ab", "ba", "Straße", "STRASSE", "a\0", "a,b", '"a"', ".*", "[bold]x", "日本a"]
START = NOW - 86_400
WINDOW, HALF_LIFE = 3, 2  # steps
FIXTURES = Path(__file__).parents[2] / "fixtures"


def ask(driven, node, **parameters):
    return queries.node(driven.tracker.freeze_light("default"), node=node, **parameters)


def step_of(time):
    return time and (time.timestamp() - START) / 60


def close(driven, step, *edges):
    driven.send(*((s, t, START + 60 * step, *rest) for s, t, *rest in edges))
    driven.flush()


class Plain:
    """Every addition in a list."""

    def __init__(self, kind, aggregation):
        self.kind, self.aggregation, self.now = kind, aggregation, 0
        self.standing, self.first_ever = defaultdict(list), {}
        self.removed_in = {}

    def take(self, step, edges):
        self.now = max(self.now, step)
        for *ends, weight in edges:
            pair = tuple(sorted(ends) if self.kind == "undirected" else ends)
            if weight == "remove":
                self.standing.pop(pair, None)
                self.removed_in[pair] = step
            else:
                if step >= self.removed_in.get(pair, step):
                    self.standing[pair].append((step, weight))
                self.first_ever[pair] = min(step, self.first_ever.get(pair, step))

    def weight(self, pair):
        def share(age):
            shares = {"window": age < WINDOW, "global": 1, "decay": 0.5 ** (age / HALF_LIFE)}
            return shares[self.aggregation]

        return sum(weight * share(self.now - step) for step, weight in self.standing[pair])

    def nodes(self):
        """By node, the pair behind each direction and partner."""
        sides = ("source", "target") if self.kind == "bipartite" else (None, None)
        ways = (None, None) if self.kind == "undirected" else ("out", "in")
        found = defaultdict(dict)
        for pair in filter(self.weight, self.standing):
            for end in (0, 1):
                found[pair[end], sides[end]][ways[end], pair[1 - end]] = pair
        return found


def random_run(kind, aggregation, **settings):
    spans = {"graph__window": f"{WINDOW}m", "graph__half_life": f"{HALF_LIFE}m"}
    driven = Driven(graph__kind=kind, graph__aggregation=aggregation, **spans, **settings)
    plain, rng = Plain(kind, aggregation), random.Random(kind + aggregation)
    for step in (0, 1, 2, 1, 3, 5, 4, 6, 7, 6):  # three are late
        pairs = [rng.choices(IDS, k=2) for _ in range(30)]
        gone = [(*pair, "remove") for pair in pairs[: 8 * (step > plain.now)]]
        edges = gone + [(*pair, rng.randint(1, 3)) for pair in pairs[5:]]
        close(driven, step, *edges)
        plain.take(step, edges)
        if step == 5:
            driven.restart()
    return driven, plain


@pytest.mark.parametrize("aggregation", ["window", "global", "decay"])
@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_partners_and_matches_agree_with_a_list_of_all_edges(kind, aggregation):
    driven, plain = random_run(kind, aggregation, alerts__detectors=["burst"])
    nodes = plain.nodes()
    for (name, side), pairs in nodes.items():
        answer = ask(driven, f"{side}:{name}" if side else name, k=3)
        assert (answer.node, answer.side, answer.has_edges) == (name, side, True)
        assert {t.direction for t in answer.totals} >= {way for way, _ in pairs}
        for total in answer.totals:
            own = {other: pair for (way, other), pair in pairs.items() if way == total.direction}
            weights = {other: plain.weight(pair) for other, pair in own.items()}
            assert (total.partners, total.weight) == pytest.approx(
                (len(own), sum(weights.values()))
            )
            best = sorted(own, key=lambda other: (-round(weights[other], 9), other))[:3]
            assert [
                (p.node, p.weight, step_of(p.first_seen))
                for p in answer.partners
                if p.direction == total.direction
            ] == [(n, pytest.approx(weights[n]), plain.first_ever[own[n]]) for n in best]

    graph = driven.tracker.freeze_light("default")
    weights = {node: sum(map(plain.weight, {*pairs.values()})) for node, pairs in nodes.items()}
    for text in ["a", "A", "strasse", "ß", ".*", "\0", "", "none"]:
        wanted = text.casefold()
        matches = sorted(
            (
                name != text,
                folded != wanted,
                not folded.startswith(wanted),
                -round(w, 9),
                name,
                side,
            )
            for (name, side), w in weights.items()
            if wanted in (folded := name.casefold())
        )
        found = queries.search(graph, text=text, k=5)
        assert found.total == len(matches)
        assert [(n.weight, n.node, n.side) for n in found.nodes] == [
            (pytest.approx(-weight), name, side) for *_, weight, name, side in matches[:5]
        ]


@pytest.mark.parametrize("aggregation", ["window", "global", "decay"])
def test_with_no_detector_a_pair_is_remembered_while_it_is_in_the_graph(aggregation):
    driven = Driven(graph__aggregation=aggregation, graph__window="3m", alerts__detectors=[])
    close(driven, 0, ("a", "steady"), ("a", "removed"), ("a", "paused"))
    close(driven, 2, ("a", "steady"), ("a", "removed", "remove"), ("a", "late"))
    close(driven, 1, ("a", "late"))
    close(driven, 4, ("a", "steady"), ("a", "removed"), ("a", "paused"))
    driven.restart()
    answer = ask(driven, "a")
    paused = 4 if aggregation == "window" else 0
    firsts = {"steady": 0, "removed": 4, "late": 1, "paused": paused}
    assert {p.node: step_of(p.first_seen) for p in answer.partners} == firsts
    assert answer.activity == []


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*-[12]/*.state")), ids=lambda p: p.stem)
def test_state_of_earlier_formats_does_not_say_when_a_pair_was_first_seen(path):
    settings = json.loads(path.with_name("expected.json").read_text())[path.name]["settings"]
    replay = Replay.resume(path, load_settings(None, settings))
    graph = replay.tracker.freeze_light("default")
    name = queries.search(graph, text="", side="source").nodes[0].node
    old = next(p.node for p in queries.node(graph, node=name).partners if p.direction != "in")
    now = graph.time.timestamp()
    list(replay.feed([Decoded({"default": table([(name, old, now), (name, "new", now)])})]))
    list(replay.finish())
    answer = queries.node(replay.tracker.freeze_light("default"), node=name, k=1_000)
    firsts = {p.node: p.first_seen for p in answer.partners if p.direction != "in"}
    assert (firsts[old], firsts["new"]) == (None, graph.time)


QUIET = [(f"pc-{n}", "server") for n in range(4)]
SCAN = [("pc-1", f"host-{n}") for n in range(200)]


def scanned(**settings):
    alerts = {"alerts__warm_up": "20m", "alerts__detectors": ["burst", "fan"]}
    driven = Driven(graph__window="5m", **alerts, **settings)
    quiet = [(*pair, START + 60 * step) for step in range(30) for pair in QUIET]
    driven.send(("a one-off", "server", START), *quiet)
    close(driven, 30, *QUIET, *SCAN)
    return driven


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_activity_has_the_figures_and_words_of_the_alert(kind):
    driven = scanned(graph__kind=kind)
    (alert,) = driven.alerts()
    told = [s for s in alert.evidence["signals"] if s["node"] == "pc-1"]
    rows = [row for row in ask(driven, "pc-1").activity if row.steps == 1]
    assert len(told) == 2
    assert {(row.text, row.observed, row.usual, row.time) for row in rows} == {
        (signal["text"], signal["observed"], signal["usual"], alert.time) for signal in told
    }
    assert {row.usual for row in ask(driven, "host-1").activity} == {None}


def test_longer_spans_include_a_spike_that_the_baselines_did_not_learn(monkeypatch):
    monkeypatch.setattr(history, "LEAST_ROOM", 150)
    driven = scanned()
    driven.restart()
    # So many newcomers that the one-off is forgotten, and pc-1 gets another slot.
    close(driven, 31, *QUIET, *((f"crowd-{n}", f"place-{n}") for n in range(200)))
    close(driven, 33, ("pc-1", "server"))
    close(driven, 32, ("pc-1", "server"))
    sent = {step: 1 + 200 * (step == 30) for step in range(34)}
    rows = [row for row in ask(driven, "pc-1").activity if row.measure == "weight"]
    assert [row.steps for row in rows] == [1, 10, 60]
    for row in rows:
        faded = sum(count * (1 - 1 / row.steps) ** (33 - step) for step, count in sent.items())
        assert row.observed == pytest.approx(faded, rel=1e-3)


def test_a_detector_says_nothing_of_steps_before_it_was_turned_on():
    driven = Driven(alerts__detectors=["burst"])
    close(driven, 0, ("a", "x"), ("b", "x"))
    driven.configure(alerts__detectors=["burst", "fan"])
    close(driven, 1, ("b", "x"))
    measures = [{row.measure for row in ask(driven, name).activity} for name in "ab"]
    assert measures == [{"weight"}, {"weight", "partners"}]


def test_incidents_outlast_a_node_s_edges():
    driven = scanned()
    (alert,) = driven.alerts()
    signature = journal.Signature(at=NOW * SECOND, by="ann")
    assert ask(driven, "pc-1").incidents[0].acknowledged is None
    driven.apply(
        journal.Mark(graph="default", incident=alert.id, label="acknowledged", signature=signature)
    )
    assert ask(driven, "pc-1").incidents[0].acknowledged.by == "ann"  # within the same step
    close(driven, 120, ("pc-0", "server"), ("host-0", "pc-1"))  # the same ids on the other sides
    driven.restart()

    answer = queries.node(driven.tracker.freeze("default"), node="source:pc-1", standing=True)
    assert (answer.has_edges, answer.partners, answer.standing) == (False, [], None)
    (incident,) = answer.incidents
    assert (incident.id, incident.role, incident.summary) == (alert.id, "subject", alert.summary)
    assert (incident.start, incident.end) == (alert.time, driven.alerts("resolved")[0].time)
    assert [each.role for each in ask(driven, "target:host-0").incidents] == ["involved"]
    assert [ask(driven, name).incidents for name in ("host-0", "pc-1", "pc-0")] == [[]] * 3
    found = queries.search(driven.tracker.freeze_light("default"), text="PC-1").nodes
    assert [(n.side, n.has_edges) for n in found] == [("target", True), ("source", False)]


def test_firing_incidents_come_first_and_then_the_newest():
    driven = scanned()
    (alert,) = driven.alerts()
    for name, minutes, status in ("old", -9, "resolved"), ("new", 9, "resolved"):
        time = alert.time + timedelta(minutes=minutes)
        other = alert.model_copy(update={"id": name, "status": status, "time": time})
        driven.tracker.graph("default").incident_history.note(other)
    answer = ask(driven, "pc-1", k=2)
    assert (answer.incident_count, [each.id for each in answer.incidents]) == (3, [alert.id, "new"])


def test_watching_and_muting_show_before_the_next_step():
    driven = Driven(graph__kind="directed", alerts__mute=["10.0.0.0/8"])
    close(driven, 0, ("10.1.1.1", "bob"))
    assert (ask(driven, "bob").watched, ask(driven, "bob").muted) == (False, False)
    with pytest.raises(UnknownNodeError, match="did you mean 'bob'"):
        ask(driven, "bobo")
    nodes = [{"node": "bob"}, {"node": "bobo"}]
    driven.apply(journal.Watch(graph="default", watched=True, nodes=nodes, pairs=[]))
    for pattern, until in ("b*", 4e9), ("bob", 1e9):
        mute = {"pattern": pattern, "until": int(until) * SECOND}
        driven.apply(journal.Mute(graph="default", signature=journal.Signature(at=0), **mute))
    answer = ask(driven, "bob")
    assert (answer.watched, answer.muted, [m.pattern for m in answer.mutes]) == (True, True, ["b*"])
    assert [(m.pattern, m.until) for m in ask(driven, "10.1.1.1").mutes] == [("10.0.0.0/8", None)]
    assert not ask(driven, "bobo").has_edges


def test_standing_is_that_of_the_other_queries_and_a_frozen_graph_stays_as_it_was():
    driven, _ = random_run("bipartite", "global", alerts__detectors=["fan"])
    graph = driven.tracker.freeze("default")
    answer = queries.node(graph, node="target:a", k=3, standing=True)
    (place,) = queries.centrality(graph, node="target:a").nodes
    assert (answer.standing.centrality, answer.standing.rank) == (place.score, place.rank)
    assert answer.standing.nearest == queries.proximity(graph, source="target:a", k=3).nodes
    close(driven, 9, *((name, "a", 5) for name in IDS))
    assert queries.node(graph, node="target:a", k=3, standing=True) == answer


@pytest.mark.parametrize("question", [["node", "--node=a"], ["search", "--text=["]])
def test_ids_are_printed_as_text(question, tmp_path):
    (tmp_path / "e.csv").write_text("source,target\na,[bold]x\x1b[2J\n")
    result = CliRunner().invoke(query_commands(), [*question, "--file", str(tmp_path / "e.csv")])
    assert "[bold]x" in result.output
    assert "\x1b" not in result.output
    assert ("a sent 1 edge in 1m; it is new" in result.output) == (question[0] == "node")
