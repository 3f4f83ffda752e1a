"""The brokers of a run: one on loopback, or one at each address, all of them also controllers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from graphtide.consumers.demo.broker import LocalBroker
from tests.support.kafka import VERSION

PORT, _CONTROLLER_PORT = 9092, 9093
_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "broker.session.timeout.ms": 3_000,  # how soon a killed broker's partitions get new leaders
    "leader.imbalance.check.interval.seconds": 5,  # so that one that is back leads again
}


class Cluster:
    def __init__(self, addresses=None):
        self._addresses = addresses
        self._starting = []

    def __enter__(self):
        with ExitStack() as stack:
            self._pool = stack.enter_context(ThreadPoolExecutor())
            self.brokers = [stack.enter_context(closing(broker)) for broker in self._make()]
            stack.callback(self._pool.shutdown)  # or one that is starting would be left running
            for broker in self.brokers:  # together, since none serves without a quorum
                self.start(broker)
            for starting in self._starting:
                starting.result()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @property
    def bootstrap_servers(self):
        if not self._addresses:
            return self.brokers[0].bootstrap_servers
        return ",".join(f"{address}:{PORT}" for address in self._addresses)

    def start(self, broker):
        """In the background."""
        self._starting.append(self._pool.submit(broker.start))

    def has_started(self):
        return all(starting.done() and not starting.result() for starting in self._starting)

    def is_whole(self):
        """Whether every replica is in sync, so that any one broker may go."""
        if not self.has_started():
            return False
        try:
            with KafkaAdminClient(bootstrap_servers=self.bootstrap_servers.split(",")) as admin:
                topics = admin.describe_topics()
        except KafkaError:
            return False
        partitions = [partition for topic in topics for partition in topic["partitions"]]
        return {len(partition["isr_nodes"]) for partition in partitions} == {len(self.brokers)}

    def _make(self):
        if not self._addresses:
            yield LocalBroker(version=VERSION)
            return
        nodes = dict(enumerate(self._addresses, 1))
        voters = ",".join(f"{node}@{at}:{_CONTROLLER_PORT}" for node, at in nodes.items())
        for node, at in nodes.items():
            own = {
                "node.id": node,
                "listeners": f"PLAINTEXT://{at}:{PORT},CONTROLLER://{at}:{_CONTROLLER_PORT}",
                "controller.quorum.voters": voters,
            }
            yield LocalBroker(version=VERSION, properties=_REPLICATED | own)
