"""The private names of kafka-python that stream/log/kafka leans on. Run it after an upgrade.

Some are only assigned to, so if one moved, nothing else would fail: a fix would just stop working.
"""

import ast
import inspect
import pkgutil
from functools import cache
from pathlib import Path

import kafka
import pytest

FOLDER = Path(__file__).parents[3] / "stream" / "log" / "kafka"
USED = {
    "kafka:KafkaAdminClient": (
        "_controller_id _list_partition_offsets_process_response _list_partition_offsets_request "
        "_manager"
    ),
    "kafka:KafkaConsumer": "_coordinator _fetcher _subscription",
    "kafka:KafkaProducer": "_accumulator _metadata _sender _transaction_manager",
    "kafka.cluster:ClusterMetadata": (
        "_coordinators bootstrap_brokers broker_metadata brokers config get_coordinator "
        "request_update"
    ),
    "kafka.consumer.fetcher:Fetcher": "PartitionRecords send_fetches",
    "kafka.consumer.fetcher:Fetcher.PartitionRecords": (
        "_consume_aborted_transactions_up_to _is_batch_aborted "
        "aborted_producer_ids bytes_read drain fetch_offset leader_epoch next_fetch_offset take "
        "topic_partition"
    ),
    "kafka.consumer.subscription_state:SubscriptionState": "position",
    "kafka.coordinator.consumer:ConsumerCoordinator": "request_rejoin",
    "kafka.net.compat:KafkaNetClient": "_manager await_ready throttle_delay",
    "kafka.net.connection:KafkaConnection": "close_future connection_lost",
    "kafka.net.manager:KafkaConnectionManager": (
        "_build_transport bootstrapped cluster get_connection run send wait_for"
    ),
    "kafka.net.transport:KafkaTCPTransport": "_sock _sock_recv",
    "kafka.producer.record_accumulator:RecordAccumulator": "_batches _incomplete _tp_lock",
    "kafka.producer.sender:Sender": "_client force_close",
    "kafka.protocol.schemas:StructField": "compiled_decode_from",
    "kafka.record.default_records:DefaultRecordBatch": "_buffer HEADER_STRUCT",
    "kafka.record.default_records:DefaultRecordBatchBuilder": "_buffer _last_offset _num_records",
    "kafka.record.memory_records:MemoryRecordsBuilder": "_builder _next_offset",
    "kafka.record.legacy_records:LegacyRecordBatch": (
        "_decompress _read_key_value KEY_OFFSET_V0 KEY_OFFSET_V1"
    ),
}


def attributes(source, context=(ast.Load, ast.Store)):
    return [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, context)
    ]


def set_on_self(source):
    stored = attributes(source, ast.Store)
    return {node.attr for node in stored if ast.unparse(node.value) == "self"}


@cache
def names_of(path):
    kind = pkgutil.resolve_name(path)
    sources = (inspect.getsource(base) for base in kind.__mro__ if "kafka" in base.__module__)
    indented = (f"if True:\n{source}" if source[0] == " " else source for source in sources)
    return set(dir(kind)).union(*map(set_on_self, indented))


@pytest.mark.parametrize("path", USED)
def test_kafka_python_still_has(path):
    missing = set(USED[path].split()) - names_of(path)
    assert not missing, (
        f"{path} of kafka-python {kafka.__version__} no longer has {sorted(missing)}; "
        "adapt stream/log/kafka, which uses them"
    )


def test_every_private_name_that_the_folder_uses_is_listed():
    sources = [path.read_text() for path in FOLDER.glob("*.py")]
    own = set().union(*map(set_on_self, sources))
    for source in sources:
        own |= {n.name for n in ast.walk(ast.parse(source)) if isinstance(n, ast.FunctionDef)}
    foreign = {
        node.attr
        for source in sources
        for node in attributes(source)
        if node.attr.startswith("_") and not node.attr.endswith("__")
        if node.attr not in own or ast.unparse(node.value) != "self"
    }
    assert foreign == {name for names in USED.values() for name in names.split() if name[0] == "_"}
