"""One suite for both back ends, so that what passes in memory means something on Kafka."""

import time
from contextlib import ExitStack, closing

import pytest

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import (
    MAX_VALUE_BYTES,
    OFFSETS_TOPIC,
    Committed,
    FencedError,
    Fitness,
    Message,
    OutOfRangeError,
    Subscription,
    Topics,
    UnavailableError,
    ensure_topic,
)
from tests.support.log import read_all, write
from tests.support.programs import eventually


@pytest.fixture
def topic(log):
    name = Topics(log.settings).edges
    assert ensure_topic(log, name) == 3
    return name


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda client: stack.enter_context(closing(client))


@pytest.fixture
def join(log, topic, opened):
    return lambda protocol="": opened(log.join(f"{topic}.group", topic, 6, protocol))


@pytest.fixture
def transactions(log, topic, opened):
    return lambda name="a", timeout=60: opened(log.transactions(f"{topic}.{name}", timeout))


def values(log, topic):
    return [record.value for record in read_all(log, topic)]


def whole_lease(member, partitions=3):
    return eventually(lambda: (got := member.lease()) and len(got.partitions) == partitions and got)


def leave_open(transactions, lease, value, offset):
    transactions.begin()
    transactions.send(Message(lease.topic, value, partition=0))
    transactions.send_offsets(lease, {0: Committed(offset, "note")})


def test_records_come_back_whole_and_a_key_keeps_to_one_partition(log, topic, opened):
    writer = opened(log.writer())
    hour_ago = (int(time.time()) - 3_600) * 1_000  # well within the broker's retention
    for number in range(20):
        writer.send(Message(topic, b"%d" % number, b"key", timestamp=hour_ago + number))
    writer.flush()
    records = read_all(log, topic)
    assert [(r.topic, r.offset, r.key, r.value, r.timestamp) for r in records] == [
        (topic, number, b"key", b"%d" % number, hour_ago + number) for number in range(20)
    ]


def test_the_largest_value_fits_and_a_larger_one_is_refused_for_good(log, topic):
    write(log, topic, [bytes(MAX_VALUE_BYTES)])
    with pytest.raises(GraphtideError, match=topic) as refusal:
        write(log, topic, [bytes(2 * MAX_VALUE_BYTES)])
    assert not isinstance(refusal.value, UnavailableError)
    assert values(log, topic) == [bytes(MAX_VALUE_BYTES)]


def test_a_paused_partition_waits(log, topic, opened):
    write(log, topic, [b"a"], 0)
    write(log, topic, [b"b"], 1)
    reader = opened(log.reader(topic))
    reader.assign({0: 0, 1: 0})
    reader.pause({0})
    assert list(eventually(lambda: reader.poll(0.1))) == [1]
    assert reader.positions() == {0: 0, 1: 1}
    reader.pause(set())
    assert list(eventually(lambda: reader.poll(0.1))) == [0]


def test_a_transaction_shows_only_once_committed_and_its_marker_takes_an_offset(
    log, topic, join, transactions, opened
):
    member, writer = join(), transactions()
    leave_open(writer, whole_lease(member), b"inside", 7)
    write(log, topic, [b"behind"])
    assert values(log, topic) == []
    assert (log.ends(topic)[0], log.ends(topic, stable=False)[0]) == (0, 2)
    assert log.group_offsets(f"{topic}.group", topic) == {}
    with pytest.raises(UnavailableError):
        member.committed({0})

    writer.commit()
    assert eventually(lambda: member.committed({0, 1})) == {0: Committed(7, "note")}
    assert log.group_offsets(f"{topic}.group", topic) == {0: Committed(7, "note")}
    eventually(lambda: log.ends(topic)[0] == 3)
    assert values(log, topic) == [b"inside", b"behind"]
    reader = opened(log.reader(topic))
    reader.assign({0: 2})
    eventually(lambda: not reader.poll(0.1) and reader.positions() == {0: 3})


def test_a_new_holder_of_the_id_aborts_and_fences_the_old(log, topic, join, transactions):
    member, old = join(), transactions()
    leave_open(old, whole_lease(member), b"aborted", 7)
    transactions()
    with pytest.raises(FencedError):
        old.commit()
    eventually(lambda: log.ends(topic)[0] == 2)
    assert values(log, topic) == []
    assert member.committed({0}) == {}


def test_an_abort_frees_readers_at_once_and_takes_only_its_own_transaction(
    log, topic, join, transactions
):
    member, writer = join(), transactions(timeout=600)
    leave_open(writer, whole_lease(member), b"committed", 7)
    writer.commit()
    leave_open(writer, whole_lease(member), b"aborted", 8)
    assert log.hanging(topic) == log.hanging(OFFSETS_TOPIC) == []  # it is merely open
    writer.abort()
    eventually(lambda: log.ends(topic)[0] == 4)
    assert values(log, topic) == [b"committed"]
    assert eventually(lambda: member.committed({0})) == {0: Committed(7, "note")}


def test_a_transaction_refused_for_its_lease_can_be_aborted(log, topic, join, transactions):
    lease, writer = whole_lease(join()), transactions(timeout=600)
    with pytest.raises(FencedError):
        leave_open(writer, lease._replace(generation=lease.generation + 9), b"stale", 1)
    writer.abort()
    eventually(lambda: log.ends(topic)[0] == 2)


def test_a_transaction_left_open_times_out(log, topic, join, transactions):
    frozen = transactions(timeout=2)
    leave_open(frozen, whole_lease(join()), b"aborted", 7)
    write(log, topic, [b"behind"])
    assert eventually(lambda: values(log, topic)) == [b"behind"]
    with pytest.raises(FencedError):
        frozen.commit()


def test_members_share_partitions_and_an_old_lease_is_fenced(log, topic, join, transactions):
    first = join()
    old = whole_lease(first)
    second = join()
    share = eventually(lambda: (lease := second.lease()) and lease.partitions)
    eventually(lambda: (lease := first.lease()) and lease.partitions == {0, 1, 2} - share)
    assert log.group_size(old.group) == 2
    with pytest.raises(FencedError):
        leave_open(transactions(), old, b"stale", 1)
    with pytest.raises(FencedError):
        first.commit(old, {0: Committed(1)})
    second.close()
    whole_lease(first)


def test_a_stuck_member_gives_up_its_share_only_to_an_able_one(join):
    def shares_after(member, fitness):
        before = first.lease()
        member.declare(fitness)
        return shares(before)

    def shares(before=None):
        def settled():
            one, other = first.lease(), second.lease()
            is_settled = one and other and one != before and one.generation == other.generation
            return is_settled and (one.partitions, other.partitions)

        return eventually(settled)

    first, second = join("p"), join("p")
    usual = shares()
    assert all(usual)
    second.declare(Fitness.DOUBTFUL)
    assert shares_after(first, Fitness.STUCK) == usual
    assert shares_after(second, Fitness.STUCK) == usual
    assert shares_after(second, Fitness.ABLE) == (set(), {0, 1, 2})
    assert all(shares_after(first, Fitness.ABLE))


def test_a_group_admits_one_protocol_at_a_time(log, join):
    old = join()
    lease = whole_lease(old)
    new = join("journal-4")
    time.sleep(0.5)
    assert (old.lease(), new.lease(), log.group_protocols(lease.group)) == (lease, None, {""})
    old.close()
    whole_lease(new)
    assert log.group_protocols(lease.group) == {"journal-4"}


def test_added_partitions_are_shared_out(log, topic, join):
    member = join()
    whole_lease(member)
    log.add_partitions(topic, 4)
    assert log.ends(topic) == dict.fromkeys(range(4), 0)
    whole_lease(member, 4)


def test_reading_before_the_start_or_past_the_end_is_an_error(log, topic, opened):
    write(log, topic, [b"a", b"b", b"c"])
    log.trim(topic, 0, 2)
    log.trim(topic, 0, 1)
    assert log.starts(topic) == {0: 2, 1: 0, 2: 0}
    reader = opened(log.reader(topic))
    for offset in (1, 9):
        reader.assign({0: offset})
        with pytest.raises(OutOfRangeError) as error:
            eventually(lambda: reader.poll(0.1))
        assert (error.value.partition, error.value.offset) == (0, offset)
    assert values(log, topic) == [b"c"]


def test_topics_and_groups_come_and_go(log, topic, join):
    journal = Topics(log.settings).journal
    assert log.partitions(journal) == 0
    assert ensure_topic(log, journal) == 2
    log.create_topic(journal, 5, {})
    assert log.partitions(journal) == 2
    assert log.topic_config(journal)["retention.ms"] == "-1"
    first_id = log.topic_id(journal)
    for _ in range(2):
        log.delete_topic(journal)
    assert log.partitions(journal) == 0
    ensure_topic(log, journal)
    assert log.topic_id(journal) != first_id

    member = join()
    lease = whole_lease(member)
    member.commit(lease, {1: Committed(4)})
    with pytest.raises(GraphtideError):
        log.delete_group(lease.group)
    member.close()
    for _ in range(2):
        log.delete_group(lease.group)
    assert (log.group_size(lease.group), log.group_offsets(lease.group, topic)) == (0, {})


def test_a_subscribing_group_carries_on_from_its_commit(log, topic):
    write(log, topic, [b"before"])
    with Subscription(log, topic, group=f"{topic}.pager") as subscription:
        write(log, topic, [b"done", b"not done"])
        first = eventually(lambda: subscription.poll(0.1))[0]
        subscription.commit(first)
    assert first.value == b"done"
    with Subscription(log, topic, group=f"{topic}.pager") as subscription:
        assert [r.value for r in eventually(lambda: subscription.poll(0.1))] == [b"not done"]
