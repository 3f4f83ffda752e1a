"""The real graphs that are kept beside the checkout, read as `graphtide replay` reads them."""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from benchmarks.harness import SHARED
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.summing import SummedSteps
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import GraphView, Kind
from graphtide.stream.edges import Decoded
from graphtide.stream.files import read_edges
from graphtide.stream.records import DEFAULT_GRAPH
from graphtide.stream.settings.base import SECOND

DATA = SHARED / "data"


@dataclass(frozen=True)
class RealGraph:
    name: str
    file: str
    kind: Kind

    def steps(self, step_seconds: int) -> list[StepEdges]:
        return list(SummedSteps(self._edges(), step_seconds * SECOND, self.kind == "undirected"))

    def view(self) -> GraphView:
        """All of its edges as one graph."""
        columns = self._edges().select(["source", "target", "weight"]).to_pydict()
        return GraphView.from_edges(self.kind, *columns.values())

    def available(self) -> bool:
        """Says so, if it is not."""
        if not (found := (DATA / self.file).exists()):
            print(f"Skipping {self.name}: there is no {DATA / self.file}", file=sys.stderr)
        return found

    def _edges(self) -> pa.Table:
        return pa.concat_tables(chunk.edges[DEFAULT_GRAPH] for chunk in read(DATA / self.file))


def read(path: Path) -> list[Decoded]:
    settings = Settings()
    return list(read_edges(path, settings.input, settings.limits, now=time.time_ns() // 1_000))
