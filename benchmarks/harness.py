"""What every benchmark shares: its rows, and how it takes time."""

import importlib
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.table import Table

SHARED = Path(__file__).parents[2] / "shared"  # real graphs, kept beside the checkout


@dataclass(frozen=True)
class Row:
    """One measured figure. For a ratio, `detail` gives both sides.

    In docs/benchmarks.md, rows of the same `work` share a line, each under its `column`. The aim,
    `at_least` or `at_most`, is only ever printed.
    """

    work: str
    value: float
    unit: str  # "x" for a ratio
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None
    column: str = "Measured"
    published: bool = True

    @property
    def figure(self) -> str:
        return self._with_unit(self.value)

    @property
    def aim(self) -> str:
        if self.at_least is not None and self.at_most is not None:
            low, high = self._with_unit(self.at_least), self._with_unit(self.at_most)
            return f"= {low}" if low == high else f"{low} to {high}"
        if self.at_least is not None:
            return f"≥ {self._with_unit(self.at_least)}"
        return "" if self.at_most is None else f"≤ {self._with_unit(self.at_most)}"

    @property
    def verdict(self) -> str:
        if self.at_least is None and self.at_most is None:
            return ""
        enough = self.at_least is None or self.value >= self.at_least
        few_enough = self.at_most is None or self.value <= self.at_most
        return "met" if enough and few_enough else "missed"

    def _with_unit(self, number: float) -> str:
        digits = f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
        return digits + (self.unit if self.unit in ("x", "%", "") else f" {self.unit}")


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The wall-clock time of the fastest of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def show(rows: Iterable[Row]) -> None:
    table = Table("Work", "", "Figure", "Aim", "", "Detail")
    for row in rows:
        table.add_row(row.work, row.column, row.figure, row.aim, row.verdict, row.detail)
    console().print(table)


def console() -> Console:
    return Console(markup=False, width=None if sys.stdout.isatty() else 180)


def run_topic(topic: str, quick: bool) -> list[Row]:
    rows: list[Row] = importlib.import_module(f"benchmarks.{topic}").run(quick)
    return rows


def main(run: Callable[[bool], list[Row]]) -> None:
    """Run one benchmark alone. `--quick` uses small sizes, to try it rather than to measure."""
    show(run("--quick" in sys.argv))
