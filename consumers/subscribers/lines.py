"""An alert as a line for people to read."""

from datetime import UTC

from rich.text import Text

from graphtide.consumers.text import for_rich
from graphtide.stream.records import DEFAULT_GRAPH, Alert

_STYLES = {"warning": "bold yellow", "critical": "bold red", "resolved": "green"}


def alert_line(alert: Alert) -> Text:
    """Print it with `soft_wrap=True`, so that it stays one line."""
    state = alert_state(alert)
    return Text.assemble(
        (f"{alert.time.astimezone(UTC):%Y-%m-%d %H:%M:%S}Z  ", "dim"),
        (f"{state.upper():<8}  ", _STYLES[state]),
        "" if alert.graph == DEFAULT_GRAPH else for_rich(f"{alert.graph}  ", "magenta"),
        for_rich(f"{alert.kind}  ", "cyan"),
        for_rich(alert.summary),
        for_rich(f"  ({alert.id})", "dim"),
    )


def alert_state(alert: Alert) -> str:
    """The severity of a firing alert, or else "resolved"."""
    return alert.severity if alert.status == "firing" else alert.status
