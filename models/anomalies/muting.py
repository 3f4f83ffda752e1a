"""Which nodes the user does not want to hear about."""

import contextlib
import fnmatch
import ipaddress
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Bools
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.ids import Ids

EVERYTHING = "*"


class Muting:
    """Matches ids against shell patterns and IP networks. A pattern also matches itself.

    >>> muting = Muting(["scanner-*", "10.1.0.0/16"])
    >>> [muting.covers(name) for name in ("scanner-7", "10.1.2.3", "10.2.0.1", "a-scanner-7")]
    [True, True, False, False]
    """

    def __init__(self, patterns: Iterable[str]) -> None:
        self._patterns = frozenset(patterns)
        self._globs = re.compile("|".join(map(fnmatch.translate, self._patterns)) or "(?!)")
        self.networks = {}  # by pattern
        for pattern in self._patterns:
            with contextlib.suppress(ValueError):
                self.networks[pattern] = ipaddress.ip_network(pattern, strict=False)
        self.covers = lru_cache(maxsize=65_536)(self._covers)

    def __bool__(self) -> bool:
        return bool(self._patterns)

    @property
    def is_total(self) -> bool:
        return EVERYTHING in self._patterns

    def of(self, ids: Ids) -> Bools:
        return np.fromiter(map(self.covers, ids.tolist()), bool, len(ids))

    def matching(self, name: str) -> set[str]:
        """The patterns that cover it."""
        globs = {each for each in self._patterns if each == name or fnmatch.fnmatchcase(name, each)}
        return globs | self._networks_of(name)

    def _covers(self, name: str) -> bool:
        return bool(name in self._patterns or self._globs.match(name) or self._networks_of(name))

    def _networks_of(self, name: str) -> set[str]:
        if self.networks:
            with contextlib.suppress(ValueError):
                address = ipaddress.ip_address(name)
                return {key for key, network in self.networks.items() if address in network}
        return set()


class MutedEdges(NamedTuple):
    """The edges of a step that the detectors are not to hear."""

    edges: StepEdges
    muting: Muting
    rows: Bools
    is_passing: bool  # someone has set it for a while, and not in the settings

    @classmethod
    def of(cls, edges: StepEdges, muting: Muting, is_passing: bool) -> "MutedEdges":
        return cls(edges, muting, muting.of(edges.sources) | muting.of(edges.targets), is_passing)
