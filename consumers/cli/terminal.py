"""What the commands share on the terminal. Results go to standard output, the rest to errors."""

import io
import logging
import signal
import sys
import threading

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from graphtide.stream.escaping import for_terminal

errors = Console(stderr=True, soft_wrap=True, highlight=False)


def print_any_text() -> None:
    """Ids may be in any script. A pipe gets UTF-8, and a terminal escapes for what it lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def for_rich(text: str, style: str = "") -> Text:
    """What to hand Rich. In a str it would read `[red]` as markup and IPv6's `:ab:` as an emoji."""
    return Text(for_terminal(text), style=style)


def say(message: str, style: str = "") -> None:
    errors.print(for_rich(message, style))


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("edges: {task.completed:,.0f}"),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
        refresh_per_second=4,
    )


def stop_on_signal() -> threading.Event:
    """Set by the first SIGINT or SIGTERM. A second one ends the process at once."""
    stop = threading.Event()
    signals = signal.SIGINT, signal.SIGTERM

    def handle(*_: object) -> None:
        stop.set()
        for number in signals:
            signal.signal(number, signal.SIG_DFL)

    for number in signals:
        signal.signal(number, handle)
    return stop


def log_to_terminal(level: int = logging.WARNING, layout: str = "%(message)s") -> None:
    handler = _SafeHandler()
    handler.setFormatter(_SafeFormatter(layout, "%Y-%m-%dT%H:%M:%S%z"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("graphtide").setLevel(level)
    # The client logs every retry. What it gives up on reaches us as an error, which we explain.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)


class _SafeFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return for_terminal(super().formatMessage(record))


class _SafeHandler(logging.Handler):
    """Prints through Rich, so that a line does not tear a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        errors.print(self.format(record), markup=False, emoji=False)
