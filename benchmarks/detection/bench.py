"""What the parts of a run share: the folders, and processes that do no job twice."""

import sys
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.detection.replaying import Detectors
from benchmarks.detection.sets import DataSet, Measured, measure

T = TypeVar("T")


class Bench:
    def __init__(self, pool: Executor, data: Path, tools: Path) -> None:
        self.data, self.tools = data, tools
        self._pool = pool
        self._jobs: dict[Hashable, Future[Any]] = {}
        self._missing: set[Path] = set()

    def start(self, job: Callable[..., T], *arguments: Hashable) -> Future[T]:
        if (key := (job, arguments)) not in self._jobs:
            self._jobs[key] = self._pool.submit(job, *arguments)
        return self._jobs[key]

    def has(self, path: Path) -> bool:
        """Says so once, if it has not."""
        if not (found := path.exists()) and path not in self._missing:
            self._missing.add(path)
            print(f"Skipping what needs {path}: there is no such file", file=sys.stderr)
        return found

    def measuring(
        self, sets: Iterable[DataSet], detectors: Detectors = None
    ) -> dict[DataSet, Future[Measured]]:
        """Starts a replay of each set that is there."""
        present = [each for each in sets if self.has(self.data / each.file)]
        return {each: self.start(measure, self.data, each, detectors) for each in present}
