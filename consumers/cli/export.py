from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from graphtide.consumers.cli import asking
from graphtide.consumers.cli.terminal import errors
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError

_Side = Annotated[str | None, typer.Option(help="Only the nodes of this side: source or target.")]
_TopSide = Annotated[str | None, typer.Option(help="Only nearest nodes of this side.")]
_Count = Annotated[
    str | None, typer.Option("--k", metavar="N", help="How many nearest nodes, per side; else 10.")
]


class _What(StrEnum):
    nodes = "nodes"
    edges = "edges"
    nearest = "nearest"


@asking.with_settings
def export(
    what: Annotated[_What, typer.Argument(show_default=False)],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .parquet or .csv file to write.")],
    side: _Side = None,
    k: _Count = None,
    top_side: _TopSide = None,
    graph: asking.Graph = None,
    url: asking.Url = None,
    file: asking.File = None,
    settings: Settings,
    flagged: set[str],
) -> None:
    """Write every node, every edge, or every node's nearest nodes, of a service or a file."""
    from graphtide.consumers.cli.remote import download, of_graph
    from graphtide.consumers.queries.catalog import TABLE_QUERIES
    from graphtide.consumers.queries.loading import load_with
    from graphtide.consumers.queries.table_files import MEDIA_TYPES, encoded
    from graphtide.stream.files.writing import replacing

    asking.check_whom(url, file, flagged)
    format = next((name for name in MEDIA_TYPES if out.suffix.lower() == f".{name}"), None)
    if format is None:
        raise GraphtideError(f"--out must end in .parquet or .csv, not {out.name!r}")
    if file and file.resolve() == out.resolve():
        raise GraphtideError("--out would overwrite --file")
    options = {"side": side, "k": k, "top_side": top_side}
    given = {name: value for name, value in options.items() if value is not None}
    with replacing(out) as output, errors.status("Exporting"):
        if file:
            frozen = load_with(settings, file, graph, detect=False)
            chunks = encoded(TABLE_QUERIES["export"].run(frozen, what.value, **given), format)
        else:
            path = of_graph(graph or settings.input.default_graph, f"export/{what}")
            asked = given | {"format": format}
            chunks = download(
                settings.http, url, path, MEDIA_TYPES[format], asking.OR_A_FILE, asked
            )
        output.writelines(chunks)
