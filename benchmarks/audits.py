"""AURORA against the paper's baselines: the elements of highest degree, and of highest PageRank.

Each choice is really removed, and judged by how far Σ r² of PageRank then moves.
"""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import networkx as nx
import numpy as np
from scipy.sparse import coo_array, csr_array

from benchmarks.harness import SHARED, Row, main
from graphtide.models.arrays import Floats
from graphtide.models.explanations.audit import By, audit
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.walk import Walk

WIKI_VOTE = SHARED / "data" / "wiki-vote.txt.gz"
DAMPING = 0.95


def classics() -> dict[str, GraphView]:
    graphs = {"Karate": nx.karate_club_graph(), "Les Misérables": nx.les_miserables_graph()}
    return {
        name: GraphView.from_edges("undirected", *np.array(graph.edges, dtype=str).T.tolist())
        for name, graph in graphs.items()
    }


def wiki_vote(path: Path = WIKI_VOTE) -> GraphView:
    with gzip.open(path, "rt") as lines:
        pairs = [line.split() for line in lines if not line.startswith("#")]
    return GraphView.from_edges("directed", *zip(*pairs, strict=True))


@dataclass(frozen=True)
class Contest:
    """With `fixed`, the paper's setting: degrees stay as they were and scores are not rescaled."""

    view: GraphView
    by: By
    fixed: bool

    def moves(self, k: int) -> dict[str, float]:
        """How far the loss moves, relative to itself, by each method's choice."""
        walk = Walk.of(self.view, DAMPING)
        found = audit(walk, self.by, k, fixed_degrees=self.fixed, normalised=not self.fixed)
        ends = [pick.nodes for pick in found.picks]
        chosen: dict[str, list[tuple[int, ...]]] = {
            "AURORA": ends if self.by == "edges" else [(n,) for nodes in ends for n in nodes],
            "degree": self._highest(self.view.symmetric.sum(axis=1), k),
            "PageRank": self._highest(walk.centrality(), k),
        }
        whole = self._loss_without([])
        return {name: abs(self._loss_without(gone) / whole - 1) for name, gone in chosen.items()}

    def _highest(self, scores: Floats, k: int) -> list[tuple[int, ...]]:
        if self.by != "edges":
            return [(node,) for node in np.argsort(-scores, kind="stable")[:k]]
        sources, targets = self.view.adjacency.nonzero()
        here, there = scores[sources], scores[targets]
        if self.view.kind == "directed":
            ranks = (here + there) * here
        else:
            ranks = (here + there) * np.maximum(here, there) * (sources < targets)
        return [(sources[e], targets[e]) for e in np.argsort(-ranks, kind="stable")[:k]]

    def _loss_without(self, gone: list[tuple[int, ...]]) -> float:
        edges, size = coo_array(self.view.adjacency), len(self.view)
        if self.by == "edges":
            both = gone if self.view.kind == "directed" else gone + [ends[::-1] for ends in gone]
            removed = np.isin(edges.row * size + edges.col, [s * size + t for s, t in both])
        else:
            combine = np.logical_or if self.by == "nodes" else np.logical_and
            removed = combine(np.isin(edges.row, gone), np.isin(edges.col, gone))
        weights = csr_array((edges.data * ~removed, edges.coords), shape=edges.shape)
        weights.eliminate_zeros()
        degrees = self.view.adjacency.sum(axis=1) if self.fixed else None
        scores = Walk(replace(self.view, adjacency=weights), DAMPING, degrees).centrality()
        return float(scores @ scores)


def _rows(name: str, view: GraphView, budgets: list[int]) -> Iterator[Row]:
    for fixed in (False, True):
        for by in get_args(By):
            leads = {}
            for k in budgets:
                moves = Contest(view, by, fixed).moves(k)
                leads[k] = moves["AURORA"] / max(moves["degree"], moves["PageRank"], 1e-12)
            behind = [f"k = {k} ({lead:.3f}x)" for k, lead in leads.items() if lead < 1 - 1e-6]
            level = [str(k) for k, lead in leads.items() if abs(lead - 1) <= 1e-6]
            lead = round(leads[budgets[-1]], 6)
            if not fixed:
                yield Row(name, lead, "x", column=f"By {by}")
            yield Row(
                f"{name}, {'fixed' if fixed else 'live'} degrees, k = {budgets[-1]}",
                lead,
                "x",
                f"of k = {', '.join(map(str, budgets))}: behind at {', '.join(behind) or 'none'}; "
                f"level at {', '.join(level) or 'none'}",
                at_least=1,
                column=f"By {by}",
                published=False,
            )


def run(quick: bool) -> list[Row]:
    graphs = classics()
    if WIKI_VOTE.exists() and not quick:
        graphs["wiki-vote"] = wiki_vote()
    budgets = [3] if quick else [2, 3, 5, 10]
    return [row for name, view in graphs.items() for row in _rows(name, view, budgets)]


if __name__ == "__main__":
    main(run)
