"""Transactions that hang because a broker lost their marker: naming them, and ending them."""

import uuid
from collections.abc import Iterator

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import OFFSETS_TOPIC, Hanging, Log, Topics, UnavailableError

# Marks an id that is initialised once, and begins nothing while its last transaction hangs.
# Its coordinator therefore knows how that one ended.
_SINGLE_USE = ".once."


def single_use_id(group: str) -> str:
    return f"{group}{_SINGLE_USE}{uuid.uuid4().hex}"


def setup_id(log: Log) -> str:
    return f"{log.settings.prefix}.setup"


def written_topics(topics: Topics, with_scores: bool) -> tuple[str, ...]:
    """Those that workers write in transactions."""
    always = topics.journal, topics.state, topics.alerts, topics.snapshots, topics.rejected
    return (*always, topics.scores) if with_scores else always


def has_scores_topic(log: Log) -> bool:
    try:
        return bool(log.partitions(Topics(log.settings).scores))
    except UnavailableError:
        raise
    except GraphtideError:  # a service that publishes none needs no ACL for it
        return False


def hanging_in(log: Log, topic: str) -> list[Hanging]:
    """Other programs' transactions count too, except among the offsets, where they stop nothing."""
    topics = Topics(log.settings)
    groups = f"{topics.ingest_group}.", f"{topics.tracker_group}."
    return [
        hanging
        for hanging in log.hanging(topic)
        if topic != OFFSETS_TOPIC or hanging.transactional_id.startswith(groups)
    ]


def outcome(log: Log, hanging: Hanging) -> bool | None:
    """Whether its records were committed. None where the coordinator may mean a later one."""
    topics = Topics(log.settings)
    single_use = topics.ingest_group + _SINGLE_USE, topics.tracker_group + _SINGLE_USE
    if hanging.transactional_id.startswith(single_use):
        # kafka-python initialises an id again only after a failed write, so before any commit.
        return bool(hanging.committed)
    return hanging.committed if hanging.transactional_id == setup_id(log) else None


def explain(log: Log, hanging: Hanging) -> str:
    remedy = "run `graphtide repair`"
    if outcome(log, hanging) is None:
        remedy = "its outcome is unknown, so `graphtide repair` cannot end it"
    return (
        f"partition {hanging.partition} of {hanging.topic} is blocked at offset {hanging.offset}: "
        f"Kafka lost the marker that ends a transaction of {hanging.transactional_id} "
        f"(KAFKA-20734, in brokers 4.3.0 to 4.4.0); {remedy}"
    )


def refuse_if_hanging(log: Log, topic: str, partition: int | None = None) -> None:
    """For a reader that would otherwise take the stable end for the latest."""
    stable, ends = log.ends(topic), log.ends(topic, stable=False)
    if all(stable[number] == ends[number] for number in stable if partition in (None, number)):
        return
    try:
        found = log.hanging(topic)
    except UnavailableError:
        raise
    except GraphtideError:  # this cluster does not tell; the first commit warns of that
        return
    for hanging in found:
        if partition in (None, hanging.partition):
            raise UnavailableError(explain(log, hanging))


def repair(log: Log) -> Iterator[tuple[Hanging, bool]]:
    """Writes each lost marker as its coordinator decided, and gives whether that was to commit.

    Workers may be running. At the end it raises GraphtideError if an outcome was unknown.
    """
    topics = *written_topics(Topics(log.settings), has_scores_topic(log)), OFFSETS_TOPIC
    unknown = []
    for hanging in (hanging for topic in topics for hanging in hanging_in(log, topic)):
        commit = outcome(log, hanging)
        if commit is None:
            unknown.append(explain(log, hanging))
        else:
            log.write_marker(hanging, commit=commit)
            yield hanging, commit
    if unknown:
        raise GraphtideError("\n".join(unknown))
