"""Score the edges of a changing graph, and ask it questions, with no broker.

>>> import graphtide, pyarrow
>>> edges = pyarrow.table({"source": ["a", "a"], "target": ["x", "y"], "time": [0, 60]})
>>> graphtide.score(edges)["source_edges"].to_pylist()
[0, 1]

`graphtide.consumers.queries` has the questions, and `graphtide.stream.client` talks to the service.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from graphtide.consumers.library import (
        GraphtideError,
        RejectedRowsError,
        Tracker,
        Update,
        load,
        score,
    )
else:

    def __getattr__(name: str) -> object:
        """The numerical libraries load at first use, since the client lies in this package too."""
        if name not in __all__:
            raise AttributeError(f"module 'graphtide' has no attribute {name!r}")
        return getattr(import_module("graphtide.consumers.library"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = ["GraphtideError", "RejectedRowsError", "Tracker", "Update", "load", "score"]
