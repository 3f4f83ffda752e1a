"""Three brokers in place of one, so that leaders and coordinators move."""

import time
from contextlib import ExitStack

from graphtide.consumers.demo.broker import LocalBroker
from tests.support.kafka import VERSION, joining

_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 6,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 6,
}
_DOWN_SECONDS = 15  # long enough for the controller to replace a broker that was killed


class Replicated:
    """The first node is also the controller, and stays up."""

    def __enter__(self):
        with ExitStack() as stack:
            first = stack.enter_context(LocalBroker(version=VERSION, properties=_REPLICATED))
            self._others = [
                stack.enter_context(joining(first, node, properties=_REPLICATED)) for node in (2, 3)
            ]
            self._stack = stack.pop_all()
        self.bootstrap_servers = ",".join(b.bootstrap_servers for b in (*self._others, first))
        return self

    def __exit__(self, *_):
        self._stack.close()

    def restart(self, *, kill):
        for broker in self._others:
            broker.stop(kill=kill)
            time.sleep(_DOWN_SECONDS)
            broker.start()
