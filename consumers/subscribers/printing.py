"""Alerts on standard output."""

from rich.console import Console

from graphtide.consumers.subscribers.lines import alert_line
from graphtide.consumers.subscribers.sink import Sink
from graphtide.consumers.text import json_for_terminal
from graphtide.stream.records import Alert


class Lines(Sink):
    def __init__(self) -> None:
        self._console = Console()

    def deliver(self, alert: Alert) -> None:
        self._console.print(alert_line(alert), soft_wrap=True)


class JsonLines(Sink):
    def deliver(self, alert: Alert) -> None:
        print(json_for_terminal(alert.model_dump_json()), flush=True)
