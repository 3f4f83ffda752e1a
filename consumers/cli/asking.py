"""The options by which a command asks either a service or a file."""

from pathlib import Path
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.terminal import say
from graphtide.stream.errors import GraphtideError

Graph = Annotated[str | None, typer.Option(help="The graph's name.")]
Url = Annotated[str | None, typer.Option(help="The service; else http.listen.")]
File = Annotated[Path | None, typer.Option(help="Ask this file, not a service.")]

with_settings = flags.with_settings(flags.HTTP, flags.GRAPH, flags.MAPPING, flags.FILE)

OR_A_FILE = ", or --file to ask a file"


def check_whom(url: str | None, file: Path | None, flagged: set[str]) -> None:
    if file and url:
        raise GraphtideError("give --file or --url, not both")
    if not file and flagged & flags.GRAPH.flags.keys():
        say("--kind, --step and the like are for --file; a service has its own", "yellow")
