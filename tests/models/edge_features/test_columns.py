"""Every column, against a slow computation from the rows themselves."""

import math
import random
import statistics

import numpy as np
import pyarrow as pa
import pytest

import graphtide
from graphtide.consumers.tracking import engine
from graphtide.models.compiling import threads
from graphtide.models.edge_features import ledger, placement
from graphtide.models.edge_features.columns import COLUMNS
from tests.support.reference import AGGREGATIONS, KINDS, dense_q
from tests.support.scores import assert_same_rows

WINDOW, HALF_LIFE, HUB = 6, 4, 5
BEFORE = ("source_", "target_", "pair_")


def random_rows(seed, count=120, steps=24, sources=14, targets=9):
    """In no order, with gaps, loops, repeats, weights of 0, and a popular node."""
    draw = random.Random(seed)
    return [
        {
            "source": str(int(sources * draw.random() ** 2)),
            "target": str(int(targets * draw.random() ** 2)),
            "time": 60 * draw.choice([s for s in range(steps) if s % 11 < 8]) + draw.randrange(60),
            "weight": draw.choice([0, 1, 1, 2, draw.uniform(0.1, 50)]),
        }
        for _ in range(count)
    ]


def scored(rows, kind, aggregation="window", **settings):
    shape = {"window": f"{WINDOW}m", "half_life": f"{HALF_LIFE}m", "aggregation": aggregation}
    table = pa.Table.from_pylist(rows)
    return graphtide.score(table, kind=kind, settings=settings, **shape).to_pylist()


class Slow:
    def __init__(self, rows, kind, aggregation, step):
        self.kind, self.step = kind, step
        self.past = [row for row in rows if row["time"] // 60 < step]
        self.present = [row for row in rows if row["time"] // 60 == step]
        self.nodes = sorted({node for row in rows for node in self.ends(row)})
        self.weights = weights = np.zeros((len(self.nodes),) * 2)
        for row in self.past:
            age = step - 1 - row["time"] // 60
            left = {"global": 1, "window": age < WINDOW, "decay": 0.5 ** (age / HALF_LIFE)}
            source, target = map(self.nodes.index, self.ends(row))
            weights[source, target] += row["weight"] * left[aggregation]
            if kind != "directed":
                weights[target, source] = weights[source, target]
        self.q = dense_q(weights, 0.95)
        centrality = self.q[(weights + weights.T).any(axis=0)].sum(axis=0)
        self.centrality = centrality / (centrality.sum() or 1)
        links = (weights > 0) * 1.0
        partners = links.sum(axis=1) + links.sum(axis=0) * (kind == "directed")
        through = np.diag(partners <= HUB) * 1.0
        self.walks = links @ through @ links, links @ through @ links @ through @ links

    def ends(self, row):
        return (row["source"], 0), (row["target"], self.kind == "bipartite")

    def hops(self, rows):
        for row in rows:
            for ends in {self.ends(row), self.ends(row)[:: -1 if self.kind == "undirected" else 1]}:
                yield *ends, row

    def seconds(self, rows, pick):
        return 60 * (self.step - pick(row["time"] // 60 for row in rows)) if rows else None

    def of_end(self, row, side):
        node, name = self.ends(row)[side], ("source", "target")[side]
        at, anywhere = self.nodes.index(node), [r for r in self.past if node in self.ends(r)]
        own, now = ([h for h in self.hops(r) if h[side] == node] for r in (self.past, self.present))
        weights = [hop[2]["weight"] for hop in own]
        mean = statistics.fmean(weights) if own else None
        ages = [self.step - hop[2]["time"] // 60 for hop in own]
        has_sides = self.kind == "bipartite"  # its edges are walked both ways, but lead one way
        return {
            f"{name}_out_degree": 0 if has_sides and side else np.count_nonzero(self.weights[at]),
            f"{name}_in_degree": 0 if has_sides > side else np.count_nonzero(self.weights[:, at]),
            f"{name}_centrality": self.centrality[at],
            f"{name}_age": self.seconds(anywhere, min),
            f"{name}_idle": self.seconds(anywhere, max),
            f"{name}_edges": len(own),
            f"{name}_recent_edges": sum(0.9**age for age in ages),
            f"{name}_weight_spread": statistics.pstdev(weights) if own else None,
            f"{name}_heaviest": max(weights, default=None),
            f"step_{name}_sent": sum(hop[0] == node for hop in self.hops(self.present)),
            f"step_{name}_received": sum(hop[1] == node for hop in self.hops(self.present)),
            f"step_{name}_partners": len({hop[1 - side] for hop in now}),
            f"step_weight_over_{name}": row["weight"] / mean if mean else None,
        }

    def of_way(self, ends, suffix):
        at, rows = tuple(map(self.nodes.index, ends)), self.between(ends, self.past)
        return {
            f"pair_edges{suffix}": len(rows),
            f"pair_idle{suffix}": self.seconds(rows, max),
            f"pair_two_hops{suffix}": self.walks[0][at],
            f"pair_three_hops{suffix}": self.walks[1][at],
            f"step_pair_edges{suffix}": len(self.between(ends, self.present)),
        }

    def between(self, ends, rows):
        return [hop[2] for hop in self.hops(rows) if hop[:2] == ends]

    def features(self, row):
        at = tuple(map(self.nodes.index, ends := self.ends(row)))
        of_pair = {
            "pair_weight": self.weights[at],
            "pair_proximity": self.q[at] if self.kind == "bipartite" else None,
        }
        ways = self.of_way(ends, "") | self.of_way(ends[::-1], "_back")
        return self.of_end(row, 0) | self.of_end(row, 1) | of_pair | ways


def check(rows, kind, aggregation):
    found = scored(rows, kind, aggregation, scores={"proximity": True})
    slow = {step: Slow(rows, kind, aggregation, step) for step in {r["time"] // 60 for r in rows}}
    names = [c.name for c in COLUMNS if not c.name.endswith("_error")] + ["pair_proximity"]
    for row, own in zip(rows, found, strict=True):
        assert (own["source"], own["time"].timestamp()) == (row["source"], row["time"])
        assert own["known_at"].timestamp() == row["time"] // 60 * 60 + 60
        expected = slow[row["time"] // 60].features(row)
        assert_same_rows(*([{name: each[name] for name in names}] for each in (own, expected)))
    return found


@pytest.mark.parametrize("aggregation", AGGREGATIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_column_is_what_its_definition_says(kind, aggregation, monkeypatch):
    monkeypatch.setattr(placement, "HUB", HUB)
    found = check(random_rows(seed=len(kind + aggregation)), kind, aggregation)
    assert any(row["pair_three_hops"] for row in found)


@pytest.mark.parametrize("kind", KINDS)
def test_walks_to_a_hub_and_a_core_on_the_side_of_the_sources(kind, monkeypatch):
    monkeypatch.setattr(placement, "HUB", HUB)
    rows = random_rows(seed=1, count=250, sources=60, targets=150)
    for row in rows[::3]:
        row["target"] = "0"
    found = check(rows, kind, "global")
    assert any(row["pair_three_hops"] and row["target_in_degree"] > 30 for row in found)


def test_a_survey_that_is_made_ahead_changes_nothing(monkeypatch):
    rows = random_rows(seed=3)
    expected = scored(rows, "directed")
    for module in engine, threads:
        monkeypatch.setattr(module, "LEAST_PAIRS", 1)
    assert_same_rows(scored(rows, "directed"), expected)


def test_a_core_that_does_not_fit_gives_no_proximity():
    settings = {"scores": {"proximity": True}, "proximity": {"core_memory": "1KiB"}}
    found = scored(random_rows(seed=2), "bipartite", **settings)
    known = [row for row in found if row["source_out_degree"] and row["target_in_degree"]]
    assert {row["pair_proximity"] for row in known} == {None}


@pytest.mark.parametrize("seed", range(6))
def test_no_event_of_its_step_or_a_later_one_changes_a_column_of_before(seed):
    kind, aggregation, cut = (
        KINDS[seed % 3],
        AGGREGATIONS[seed // 2],
        60 * (3, 5, 7, 11, 16, 22)[seed],
    )
    rows, others = random_rows(seed), random_rows(seed + 100, count=300)
    own = [row for row in rows if row["time"] < cut + 60]
    future = [row | {"op": "remove" * (n % 5 == 0)} for n, row in enumerate(others)]
    future = [row for row in future if row["time"] >= cut]
    alone, followed = (
        scored(
            [row | {"op": ""} for row in own] + more, kind, aggregation, scores={"proximity": True}
        )
        for more in ([], future)
    )
    for first, second in zip(alone, followed, strict=False):
        names = [n for n in first if n.startswith(BEFORE) or first["time"].timestamp() < cut]
        assert [first[name] for name in names] == [second[name] for name in names]
    assert alone != followed[: len(alone)]  # the columns of the step itself do change


def test_the_longest_idle_are_forgotten_first(monkeypatch):
    monkeypatch.setattr(ledger, "LEAST_ROOM", 20)
    passing = [{"source": f"s{n}", "target": f"t{n}", "time": 60 * n} for n in range(100)]
    regular = [{"source": "ann", "target": "mail", "time": 60 * n} for n in range(0, 101, 5)]
    back = [{"source": f"s{n}", "target": f"t{n}", "time": 6_000} for n in (0, 95)]
    *_, ann, old, recent = scored(passing + regular + back, "directed")
    assert (ann["source_edges"], ann["pair_edges"], ann["source_age"]) == (20, 20, 6_000)
    assert (old["source_age"], old["pair_edges"]) == (None, 0)
    assert (recent["source_age"], recent["pair_edges"]) == (300, 1)


def test_extreme_weights_give_numbers_or_nulls():
    weights = [1e-50, 1e50, 0, 1e-50, 1e50, 1]
    rows = [
        {"source": "ab"[n % 2], "target": "x", "time": 60 * n, "weight": float(weight)}
        for n, weight in enumerate(weights)
    ]
    values = [v for row in scored(rows, "bipartite") for v in row.values() if type(v) is float]
    assert len(values) > 10 * len(rows)
    assert all(map(math.isfinite, values))
