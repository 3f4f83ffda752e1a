import typer

# The queries' own flags are known only once they are imported, which other commands are spared.
PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}


def query(context: typer.Context) -> None:
    """Ask a running service, or a file."""
    from graphtide.consumers.cli.queries.commands import query_commands

    query_commands()(context.args, prog_name="graphtide query")
