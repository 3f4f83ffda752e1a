"""Format 1 of what the service keeps beside journals and checkpoints. Never change these texts."""

from graphtide.consumers.service.ingest.pacing import Pace
from graphtide.consumers.service.tracker.bookmark import Bookmark, Place
from graphtide.consumers.service.transactions.state_topic import read_offsets, read_setup
from graphtide.stream.checkpoints import store
from graphtide.stream.log import Committed, MemoryLog, Message, ensure_topic

SETUP = (
    b'{"format":1,"input_topic":"graphtide.edges","input_id":"a","first_offsets":{"0":3},'
    b'"journal_id":"b","journal_partitions":8,"settings":{"graph":{"step":"1m"}}}'
)
PACE = '{"format": 1, "time": 5, "newest": 6, "ahead": 7}'
BOOKMARK = (
    '{"format": 1, "outputs": 2, "owner": "http://a:1",'
    ' "checkpoints": [{"offset": 4, "id": "c", "start": 0, "stop": 2}]}'
)


def holding(*messages):
    log = MemoryLog()
    for message in messages:
        ensure_topic(log, message.topic)
        log.writer().send(message)
    return log


def test_the_state_topic_opens():
    log = holding(
        Message("graphtide.state", SETUP, b"setup", 0),
        Message("graphtide.state", b'[9, "note"]', b"graphtide.ingest/2", 1),
    )
    setup = read_setup(log)
    assert (setup.first_offsets, setup.journal_partitions) == ({0: 3}, 8)
    assert read_offsets(log, "graphtide.ingest") == {2: Committed(9, "note")}


def test_the_metadata_of_offsets_opens_and_leads_to_the_chunks():
    assert Pace.of(Committed(9, PACE)) == Pace(9, time=5, newest=6, runs=[(5, 7)])
    bookmark = Bookmark.of(Committed(9, BOOKMARK))
    assert (bookmark.place, bookmark.owner) == (Place(9, 2), "http://a:1")
    chunks = [b"\xe8\xb7\xbe\x43a", b"\x71\xbe\xef\xf9b"]
    log = holding(*(Message("graphtide.checkpoints", chunk, b"c", 0) for chunk in chunks))
    assert store.read(log, 0, bookmark.checkpoints[0]) == b"ab"
