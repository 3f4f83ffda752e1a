"""Tells whoever sends a file that its edges came too late to teach their graph."""

import shlex
import threading
from collections import Counter
from collections.abc import Iterable, Iterator

import pyarrow as pa

from graphtide.consumers.service.stored import closed_before
from graphtide.consumers.service.transactions.state_topic import read_setup
from graphtide.consumers.settings.sections import GraphSettings, TrackingSettings
from graphtide.stream.edges import Decoded
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import format_duration
from graphtide.stream.wording import counted

_PATIENCE_SECONDS = 15
_GRAPHS_SHOWN = 5


class LateHistory:
    """Looks at the service's stored state before the first edge is sent. Never raises."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._has_looked = False
        self._settings = TrackingSettings()  # the service's, which the sender's may not tell
        self._closed: dict[str, int] = {}  # by graph, the time before which edges are late
        self._failure: str | None = None
        self._late: Counter[str] = Counter()
        self._too_old: Counter[str] = Counter()

    def counting(self, chunks: Iterable[Decoded]) -> Iterator[Decoded]:
        for chunk in chunks:
            for graph, edges in chunk.edges.items():
                self._count(graph, edges)
            yield chunk

    def warnings(self) -> Iterator[str]:
        for graph, late in self._late.most_common(_GRAPHS_SHOWN):
            yield self._explain(graph, late, self._too_old[graph])
        if (more := len(self._late) - _GRAPHS_SHOWN) > 0:
            yield f"So did edges of {counted(more, 'more graph')}."
        if self._late:
            graph = shlex.quote(self._late.most_common(1)[0][0])
            yield (
                "To have a graph learn from history, stop its live producers, run "
                f"`graphtide reset --graph {graph}`, send the history, and then start them again. "
                "See docs/history.md."
            )
        if self._failure:
            yield f"Could not tell whether the edges came in time for their graph: {self._failure}"

    def _count(self, graph: str, edges: pa.Table) -> None:
        if not self._has_looked:
            self._look_patiently()
        if self._failure or (closed := self._closed.get(graph)) is None:
            return
        times = edges["time"].to_numpy()
        if late := int((times < closed).sum()):
            self._late[graph] += late
            if (shape := self._shape(graph)).aggregation == "window":
                self._too_old[graph] += int((times < closed - shape.window).sum())

    def _shape(self, graph: str) -> GraphSettings:
        return self._settings.for_graph(graph).graph

    def _look_patiently(self) -> None:
        self._has_looked = True
        # A daemon, so that a look which hangs holds up neither the sending nor the exit.
        looking = threading.Thread(target=self._look, daemon=True)
        looking.start()
        looking.join(_PATIENCE_SECONDS)
        if looking.is_alive():
            self._failure = f"the stored state was not read within {_PATIENCE_SECONDS} s"

    def _look(self) -> None:
        try:
            setup = read_setup(self._log)
            if setup and setup.input_topic == Topics(self._log.settings).edges:
                self._settings = TrackingSettings.model_validate(setup.settings)
                self._closed = closed_before(self._log)
        except GraphtideError as error:  # as where a producer may only write
            self._failure = str(error)
        except Exception as error:  # the state may be that of another version
            self._failure = f"the stored state did not open ({error!r:.200})"

    def _explain(self, graph: str, late: int, too_old: int) -> str:
        text = (
            f"{counted(late, 'edge')} came too late to teach the graph {graph!r}, whose steps "
            f"before {moment(self._closed[graph]):%FT%TZ} had closed."
        )
        if too_old:
            window = format_duration(self._shape(graph).window)
            text += f" Older than its window of {window}, and rejected as too_old: {too_old:,}."
        if late > too_old:
            text += f" Added and scored, but not counted towards the warm-up: {late - too_old:,}."
        return text
