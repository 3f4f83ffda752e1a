"""Workers of releases that store different formats never work at the same time.

Each joins its groups under a protocol that names its formats, and Kafka admits one protocol at a
time. A worker also looks at both groups before it writes, since the stages share a journal.
"""

from graphtide.consumers.service.transactions import state_topic
from graphtide.stream import journal
from graphtide.stream.checkpoints import format as checkpoint
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics

FORMATS = f"journal-{journal.FORMAT}.checkpoint-{checkpoint.FORMAT}.state-{state_topic.FORMAT}"


class OtherReleaseError(GraphtideError):
    """It passes once the other workers have stopped. `setup` is what they have stored."""

    def __init__(self, theirs: set[str], setup: state_topic.Setup) -> None:
        named = " and ".join(sorted(formats or "older formats" for formats in theirs))
        super().__init__(
            f"workers of another release are running, with {named} where this one has {FORMATS}; "
            "it writes nothing until they have all stopped"
        )
        self.setup = setup


def refuse_beside_other_release(log: Log, setup: state_topic.Setup) -> None:
    topics = Topics(log.settings)
    running = log.group_protocols(topics.ingest_group) | log.group_protocols(topics.tracker_group)
    if theirs := running - {FORMATS}:
        raise OtherReleaseError(theirs, setup)
