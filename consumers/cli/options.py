"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.settings.loading import parse_assignments

Config = Annotated[
    Path | None,
    typer.Option(
        "--config", "-c", metavar="FILE", help="A TOML file of settings.", show_default=False
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting; repeatable."),
]
Kind = Annotated[str | None, typer.Option(help="graph.kind: bipartite, directed or undirected.")]
Step = Annotated[str | None, typer.Option(help="graph.step, such as 1m or 1d.")]
Aggregation = Annotated[
    str | None, typer.Option(help="graph.aggregation: window, global or decay.")
]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="http.listen.")]


def settings_from(
    config: Path | None, assignments: list[str] | None, flags: dict[str, Any] | None = None
) -> Settings:
    """`flags` maps settings such as "graph.step" to their own flag's value, or to None."""
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    return load_settings(config, parse_assignments(assignments or []) | given)
