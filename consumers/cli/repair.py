import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.settings import Settings


@flags.with_settings(flags.KAFKA)
def repair(settings: Settings) -> None:
    """Write the transaction markers that a broker has lost. Workers may be running."""
    from graphtide.consumers.service.transactions import hanging
    from graphtide.stream.log import KafkaLog

    written = 0
    with KafkaLog(settings.kafka) as log:
        for found, commit in hanging.repair(log):
            written += 1
            typer.echo(
                f"{'Committed' if commit else 'Aborted'} the transaction at offset {found.offset} "
                f"in partition {found.partition} of {found.topic}, as Kafka had decided."
            )
    if not written:
        typer.echo("Found no lost marker.")
