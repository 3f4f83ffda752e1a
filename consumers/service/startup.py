"""Before a worker joins in: topics exist, and its settings fit the state and are in the journal."""

import logging
import random
import shlex
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from pydantic import ValidationError

from graphtide.consumers.service.input_topic import KEEP_OR_FORGET, is_same_topic
from graphtide.consumers.service.kept import kept_wishes
from graphtide.consumers.service.releases import refuse_beside_other_release
from graphtide.consumers.service.settings_watch import changes_between
from graphtide.consumers.service.stored import stored_graphs
from graphtide.consumers.service.transactions.hanging import (
    refuse_if_hanging,
    setup_id,
    written_topics,
)
from graphtide.consumers.service.transactions.state_topic import (
    FORMAT,
    Setup,
    read_setup,
    setup_message,
)
from graphtide.consumers.settings.changes import (
    ContradictionError,
    check_change,
    mapping_difference,
    nothing_stated,
)
from graphtide.consumers.settings.sections import Settings, TrackingSettings
from graphtide.consumers.settings.worker import WorkerSettings
from graphtide.consumers.tracking.scores import schema_under
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import (
    MAX_VALUE_BYTES,
    MESSAGE_BYTES,
    Log,
    Message,
    Topics,
    UnavailableError,
    ensure_topic,
)
from graphtide.stream.log.topics import required_config
from graphtide.stream.settings.base import SECOND
from graphtide.stream.wording import counted

_PATIENCE_SECONDS = 30  # by default, a dead broker is replaced after 9 s

logger = logging.getLogger(__name__)


def prepare(
    log: Log,
    settings: Settings,
    on_created: Callable[[str], None] = lambda topic: None,
    *,
    allow_loss: bool = False,
) -> Setup:
    """Raises GraphtideError, having written nothing, if the settings do not suit the state.

    `on_created` is told of a `kafka.input_topic` that had to be created.
    """
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.0
    while True:
        try:
            setup = _prepare(log, settings, on_created, allow_loss)
            log.delete_topic(Topics(log.settings).kept)  # the journal has them now, or still
            return setup
        except UnavailableError as error:  # leaders move, or starting workers fence each other
            if time.monotonic() >= deadline:
                raise
            logger.debug("%s", error)
            time.sleep(random.uniform(0, pause := min(pause + 0.2, 2)))


def _prepare(
    log: Log, settings: Settings, on_created: Callable[[str], None], allow_loss: bool
) -> Setup:
    topics = Topics(log.settings)
    [configure] = journal.encode(journal.Configure(settings=settings.journaled()))
    if len(configure) > MAX_VALUE_BYTES // 2:
        raise GraphtideError("the watch and mute lists are too long: at most 500 kB in all")
    stored = _compatible_setup(log, settings, allow_loss)
    if stored:
        refuse_beside_other_release(log, stored)
    if log.settings.input_topic and not log.partitions(topics.edges):
        ensure_topic(log, topics.edges)
        on_created(topics.edges)
    ensure_topics(log, stored, publishes_scores(settings))
    if stored and stored == _under(settings, stored):
        return stored
    # Every worker uses this one id. So what we read next is still the latest if we get to commit.
    timeout = settings.worker.session_timeout / SECOND
    refuse_if_hanging(log, topics.journal)  # opening the id would erase how its last one ended
    with closing(log.transactions(setup_id(log), timeout)) as transaction:
        refuse_if_hanging(log, topics.journal)  # and has aborted any that was open
        stored = _compatible_setup(log, settings, allow_loss) or first_setup(log, settings.worker)
        setup = _under(settings, stored)
        if setup != stored:
            wishes = [] if stored.settings else kept_wishes(log)
            transaction.begin()
            for partition in range(setup.journal_partitions):
                transaction.send(Message(topics.journal, configure, partition=partition))
            for graph, entry in wishes:
                home = journal.partition_of(graph, setup.journal_partitions)
                transaction.send(Message(topics.journal, entry, partition=home))
            transaction.send(setup_message(topics, setup))
            transaction.commit()
    if stored.settings and (changes := changes_between(stored, setup)):
        logger.warning("This worker has changed the settings: %s", changes)
    return setup


def publishes_scores(settings: Settings) -> bool:
    return schema_under(settings) is not None


def _under(settings: Settings, stored: Setup) -> Setup:
    changes: dict[str, object] = {"format": FORMAT, "settings": settings.journaled()}
    if settings.worker.stages != "tracker":
        changes["mapping"] = settings.input.model_dump(mode="json", exclude_unset=True)
    return stored.model_copy(update=changes)


def first_setup(log: Log, worker: WorkerSettings) -> Setup:
    topics = Topics(log.settings)
    first_offsets = log.ends if worker.start_at == "latest" else log.starts
    return Setup(
        input_topic=topics.edges,
        input_id=log.topic_id(topics.edges),
        first_offsets=first_offsets(topics.edges),
        journal_id=log.topic_id(topics.journal),
        journal_partitions=log.partitions(topics.journal),
        settings={},
    )


def _compatible_setup(log: Log, settings: Settings, allow_loss: bool) -> Setup | None:
    stored = read_setup(log)
    if stored and (conflict := _conflict(log, settings, stored)):
        if log.partitions(Topics(log.settings).kept):
            raise GraphtideError("`graphtide reset --reread` has not finished; run it again")
        raise GraphtideError(f"{conflict}; `graphtide reset` forgets the stored graphs")
    if stored and (conflict := _input_conflict(log, stored)):
        raise GraphtideError(f"{conflict}; {KEEP_OR_FORGET}")
    if stored:
        _check_settings(log, settings, stored, allow_loss)
    return stored


def _check_settings(log: Log, settings: Settings, stored: Setup, allow_loss: bool) -> None:
    before = TrackingSettings.model_validate(stored.settings)
    graphs = partial(stored_graphs, log, range(stored.journal_partitions))
    try:
        check_change(before, settings, graphs, allow_loss=allow_loss, command="graphtide run")
    except ContradictionError as error:
        raise GraphtideError(
            f"{error}; keep its settings under [graphs], or stop the workers and forget it with "
            f"`graphtide reset --graph {shlex.quote(error.graph)}`; `graphtide reset` forgets all"
        ) from None
    # Such a worker would reject or misread its share of the input.
    if stored.mapping and not _under(settings, stored).mapping and not allow_loss:
        raise nothing_stated(mapping_difference(stored.mapping, {}), "graphtide run")


def _input_conflict(log: Log, stored: Setup) -> str | None:
    topic = Topics(log.settings).edges
    if topic != stored.input_topic:
        return f'kafka.input_topic is "{topic}", but the stored state has "{stored.input_topic}"'
    if not is_same_topic(log, topic, stored.input_id):
        return f"the topic {topic} has been deleted since the state was stored"
    return None


def _conflict(log: Log, settings: Settings, stored: Setup) -> str | None:
    if not is_same_topic(log, topic := Topics(log.settings).journal, stored.journal_id):
        return f"the topic {topic} has been deleted since the state was stored"
    wanted, fixed = log.settings.journal_partitions, stored.journal_partitions
    if wanted != fixed and "journal_partitions" in log.settings.model_fields_set:
        raise GraphtideError(
            f"kafka.journal_partitions is {wanted}, but the stored state has {fixed}; set it to "
            f"{fixed}, or change the number with `graphtide backup` and `graphtide restore`"
        )
    try:
        TrackingSettings.model_validate(stored.settings)
    except ValidationError:
        return "the stored settings need a newer graphtide"
    return None


def ensure_topics(log: Log, stored: Setup | None, with_scores: bool) -> None:
    topics = Topics(log.settings)
    ensure_topic(log, topics.edges)
    journals = stored.journal_partitions if stored else ensure_topic(log, topics.journal)
    if not log.partitions(topics.checkpoints):
        log.create_topic(topics.checkpoints, journals, required_config(topics, topics.checkpoints))
    least = {topics.journal: journals, topics.checkpoints: journals, topics.state: 2}
    unchecked = []
    for topic in dict.fromkeys((*least, *written_topics(topics, with_scores))):
        if ensure_topic(log, topic) < (needed := least.get(topic, 1)):
            raise GraphtideError(f"the topic {topic} needs {counted(needed, 'partition')}")
        if config := log.topic_config(topic):
            _check_config(topic, config, required_config(topics, topic))
        else:
            unchecked.append(topic)
    if unchecked:
        logger.warning(
            "Kafka does not show the configuration of %s, so their retention and max.message.bytes "
            "are NOT CHECKED, and state may age out. Grant DescribeConfigs on them.",
            ", ".join(unchecked),
        )


def _check_config(topic: str, config: dict[str, str], required: dict[str, str]) -> None:
    for name in ("cleanup.policy", "retention.ms", "retention.bytes"):
        if name in required and config.get(name, required[name]) != required[name]:
            raise GraphtideError(
                f"the topic {topic} has {name}={config[name]}, which would lose state; "
                f"set it to {required[name]}"
            )
    if int(config.get("max.message.bytes", MESSAGE_BYTES)) < MESSAGE_BYTES:
        raise GraphtideError(
            f"the topic {topic} needs max.message.bytes of at least {MESSAGE_BYTES}"
        )
