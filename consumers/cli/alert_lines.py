"""An alert as a line for people to read."""

import time
from datetime import UTC

from rich.console import Console
from rich.text import Text

from graphtide.consumers.cli.terminal import for_rich
from graphtide.consumers.subscribers.sink import Sink
from graphtide.consumers.subscribers.wording import alert_state, dated_summary, listed_labels
from graphtide.stream.records import DEFAULT_GRAPH, Alert

_STYLES = {"warning": "bold yellow", "critical": "bold red", "resolved": "green"}


class Lines(Sink):
    def __init__(self, *, with_ages: bool = False) -> None:
        self._with_ages = with_ages
        self._console = Console()

    def deliver(self, alert: Alert) -> None:
        if self._with_ages:
            alert = alert.model_copy(update={"summary": dated_summary(alert, time.time())})
        self._console.print(alert_line(alert), soft_wrap=True)


def alert_line(alert: Alert) -> Text:
    """Print it with `soft_wrap=True`, so that it stays one line."""
    state = alert_state(alert)
    return Text.assemble(
        (f"{alert.time.astimezone(UTC):%Y-%m-%d %H:%M:%S}Z  ", "dim"),
        (f"{state.upper():<8}  ", _STYLES[state]),
        "" if alert.graph == DEFAULT_GRAPH else for_rich(f"{alert.graph}  ", "magenta"),
        for_rich(f"{alert.kind}  ", "cyan"),
        for_rich(alert.summary),
        for_rich(listed_labels(alert), "blue"),
        for_rich(f"  ({alert.id})", "dim"),
    )
