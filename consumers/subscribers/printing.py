"""Alerts on standard output, for programs to read."""

from graphtide.consumers.subscribers.sink import Sink
from graphtide.stream.escaping import json_for_terminal
from graphtide.stream.records import Alert


class JsonLines(Sink):
    def deliver(self, alert: Alert) -> None:
        print(json_for_terminal(alert.model_dump_json()), flush=True)
