"""What is slow to prepare is kept for further questions about the same step."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from graphtide.consumers.tracking.frozen import LightGraph
from graphtide.models.graph.frozen_edges import FrozenEdges

T = TypeVar("T")

_lock = threading.Lock()
# Every freezing of one step shares its edges.
_kept: WeakKeyDictionary[FrozenEdges, dict[str, tuple[Hashable, Any]]] = WeakKeyDictionary()


def prepared(graph: LightGraph, name: str, options: Hashable, build: Callable[[], T]) -> T:
    """The result of `build`. Only the latest `options` are kept for a name, to bound memory."""
    with _lock:
        kept = _kept.setdefault(graph.edges, {})
    latest = kept.get(name)
    if latest is None or latest[0] != options:
        latest = kept[name] = options, build()
    result: T = latest[1]
    return result
