"""A stage's share of its topic, and the one transaction by which it publishes anything."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.releases import FORMATS
from graphtide.consumers.service.transactions.commit_policy import CommitPolicy
from graphtide.consumers.service.transactions.hanging import single_use_id
from graphtide.consumers.service.transactions.state_topic import (
    is_ours,
    offset_message,
    read_offsets,
)
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import (
    Bulk,
    Committed,
    FencedError,
    Lease,
    Log,
    Message,
    Topics,
    Transactions,
)

logger = logging.getLogger(__name__)


class Committer:
    def __init__(
        self, log: Log, group: str, topic: str, session_timeout: float, clock: Clock
    ) -> None:
        self.policy = CommitPolicy(clock, session_timeout)
        self._log = log
        self._clock = clock
        self._topics = Topics(log.settings)
        self._group = group
        self._timeout = session_timeout
        self.member = log.join(group, topic, session_timeout, FORMATS)
        self._transactions: Transactions | None = None
        self._last_sent: set[int] = set()  # a partition whose offset awaits its marker
        self._lease: Lease | None = None  # the one under which we last read our offsets
        self._share: list[int] | None = None  # as last logged
        self._copied: dict[int, Committed] = {}

    def is_current(self) -> bool:
        """False from any rebalance or failed commit until `renew` has told where we stand."""
        return self._lease is not None and self._lease == self.member.lease()

    def renew(self) -> dict[int, Committed | None] | None:
        """Our partitions, with the last commit of each, whoever made it. None while rebalancing."""
        if self._transactions is None:
            # Never the failed id again: if a broker has lost the marker of its abort, our next
            # commit would revive those records. It is the lease that fences, and not the id.
            self._transactions = self._log.transactions(single_use_id(self._group), self._timeout)
            self._last_sent = set()
        lease = self.member.lease()
        if lease is None:
            return None
        # This waits for a commit that went unanswered, since that transaction holds the offsets.
        committed = self.member.committed(lease.partitions)
        self._copied = {p: stored for p, stored in committed.items() if is_ours(stored)}
        has_all = len(self._copied) == len(lease.partitions)
        copies = {} if has_all else read_offsets(self._log, self._group)
        self._lease = lease
        if (share := sorted(lease.partitions)) != self._share:
            listed, self._share = ", ".join(map(str, share)) or "none", share
            logger.info("This worker's partitions of %s are now: %s", lease.topic, listed)
        return {p: self._choose(committed.get(p), copies.get(p)) for p in share}

    def await_markers(self) -> None:
        """Sees that the last commit's markers have reached its topics, and then its offsets.

        A commit starts with this. A stage that does it before it reads spares its output the wait.
        """
        if not self._transactions or not self._last_sent:
            return
        try:
            self._transactions.await_markers()
            self.member.committed(self._last_sent)
        except Exception:
            self._give_up(self._transactions, may_abort=False)
            raise
        self._last_sent = set()

    def commit(self, messages: Iterable[Message | Bulk], offsets: Mapping[int, Committed]) -> None:
        """All or nothing. After an error it is not known which, until `renew`."""
        lease, transaction = self._lease, self._transactions
        if not lease or not transaction or not self.is_current():
            raise FencedError(f"could not commit: the group {self._group} was rebalanced")
        started = self._clock()
        # 1. Where a broker has lost a marker of the last commit, an abort would undo that one too.
        self.await_markers()
        begun, may_abort = self._clock(), False
        try:
            transaction.begin()
            may_abort = True
            # 2. Write the output. No read_committed consumer sees it yet.
            for message in messages:
                transaction.send(message)
            # 3. Copy the offsets to where they outlive the group.
            for partition, committed in offsets.items():
                if committed != self._copied.get(partition):
                    transaction.send(
                        offset_message(self._topics, self._group, partition, committed)
                    )
            # 4. Add the offsets. Kafka refuses them if our lease is not the newest; if it takes
            #    them, a new owner cannot read its offsets until this transaction has ended.
            transaction.send_offsets(lease, offsets)
            # 5. Commit. Output and offsets appear together.
            may_abort = False
            transaction.commit()
        except Exception:
            self.policy.note_transaction(self._clock() - begun)
            self._give_up(transaction, may_abort)
            raise
        self.policy.note_transaction(self._clock() - begun)
        self._last_sent = {min(offsets)}
        self._copied |= offsets
        self.policy.note_commit(self._clock() - started)

    def check_unchanged(self, partition: int, known: Committed | None) -> None:
        """Raises FencedError if another worker has committed since, as after we were frozen."""
        latest = self.member.committed({partition}).get(partition)
        if latest and is_ours(latest) and latest != known:
            self._lease = None
            raise FencedError(f"partition {partition} has passed to another worker")

    def invalidate(self) -> None:
        self._lease = None

    def close(self) -> None:
        if self._transactions:
            self._transactions.close()
        self.member.close()

    def _give_up(self, transactions: Transactions, may_abort: bool) -> None:
        self._lease = self._transactions = None
        if may_abort:
            with suppress(GraphtideError):  # then its timeout ends it
                transactions.abort()
        transactions.close()

    def _choose(self, committed: Committed | None, copy: Committed | None) -> Committed | None:
        """An operator may move ingest's offsets. A tracker's belong with its checkpoints."""
        may_be_moved = self._group == self._topics.ingest_group
        return committed if committed and (may_be_moved or is_ours(committed)) else copy
