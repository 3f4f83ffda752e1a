import typer

from graphtide.consumers.cli.options import Assignments, Config, settings_from


def repair(config: Config = None, assignments: Assignments = None) -> None:
    """Write the transaction markers that a broker has lost. Workers may be running."""
    from graphtide.consumers.service.transactions import hanging
    from graphtide.stream.log import KafkaLog

    written = 0
    with KafkaLog(settings_from(config, assignments).kafka) as log:
        for found, commit in hanging.repair(log):
            written += 1
            typer.echo(
                f"{'Committed' if commit else 'Aborted'} the transaction at offset {found.offset} "
                f"in partition {found.partition} of {found.topic}, as Kafka had decided."
            )
    if not written:
        typer.echo("Found no lost marker.")
