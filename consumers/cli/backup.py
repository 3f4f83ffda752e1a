"""`graphtide backup` and `graphtide restore`."""

from pathlib import Path
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.terminal import say
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import SECOND
from graphtide.stream.wording import counted


@flags.with_settings(flags.KAFKA)
def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, or to replace.")],
    settings: Settings,
) -> None:
    """Save every graph's whole state, and its place in the input. Workers may be running."""
    from graphtide.consumers.service.backup import take_backup
    from graphtide.stream.checkpoints.backup import write_backup
    from graphtide.stream.files.writing import replacing
    from graphtide.stream.log import KafkaLog

    with KafkaLog(settings.kafka) as log:
        taken = take_backup(log, settings.worker.session_timeout / SECOND)
    with replacing(file) as output:
        write_backup(output, taken)
    say(f"Saved {counted(taken.manifest.graphs, 'graph')} in {file}")


@flags.with_settings(flags.KAFKA, flags.TOPIC)
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `graphtide backup` wrote.")],
    settings: Settings,
) -> None:
    """Fill an empty prefix from a backup, on any cluster and any number of journal partitions."""
    from graphtide.consumers.service.restore import restore_backup
    from graphtide.stream.checkpoints.backup import read_backup
    from graphtide.stream.log import KafkaLog

    try:
        saved = read_backup(file.read_bytes())
    except GraphtideError as error:
        raise GraphtideError(f"cannot restore from {file}: {error}") from None
    patience = settings.worker.session_timeout / SECOND + 1
    with KafkaLog(settings.kafka) as log:
        setup, is_same_input = restore_backup(log, saved, settings.worker, patience)
    say(
        f"Restored {counted(saved.manifest.graphs, 'graph')} as of "
        f"{moment(saved.manifest.time):%FT%TZ}, on "
        f"{counted(setup.journal_partitions, 'journal partition')}. Workers may start."
    )
    if is_same_input:
        say(f"They go on in {setup.input_topic} from where the backup was taken.")
    elif settings.worker.start_at == "latest":
        say(f"{setup.input_topic} is not the backup's input, so it is read from its end.", "yellow")
    else:
        say(
            f"{setup.input_topic} is not the backup's input, so it is read from its oldest record. "
            "Any edge in it that the backup holds too will count twice.",
            "yellow",
        )
