"""The ACLs that docs/operations.md lists, against Kafka's own authorizer."""

import uuid
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.startup import prepare
from graphtide.consumers.service.transactions.hanging import repair
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import OFFSETS_TOPIC, Hanging, KafkaLog, Message, Topics, ensure_topic
from tests.support.kafka import VERSION, require_kafka
from tests.support.log import published, read_all, write
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.stepping import edge, encoded, settings_of

pytestmark = [pytest.mark.kafka, pytest.mark.long]

AUTHORIZED = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # the broker itself, and whoever grants
}


@pytest.fixture(scope="module")
def guarded():
    require_kafka()
    with LocalBroker(version=VERSION, secure=True, properties=AUTHORIZED) as broker:
        yield broker


def grant(broker, resource, name, operations):
    kind = ACLResourcePatternType["LITERAL" if resource == "CLUSTER" else "PREFIXED"]
    pattern = ResourcePattern(ResourceType[resource], name, kind)
    user, allow = f"User:{broker.security.username}", ACLPermissionType.ALLOW
    acls = [ACL(user, "*", ACLOperation[each], allow, pattern) for each in operations.split()]
    with closing(KafkaAdminClient(bootstrap_servers=broker.bootstrap_servers)) as admin:
        assert not admin.create_acls(acls)["failed"]


def log_of(broker, on_topics):
    prefix = f"test-{uuid.uuid4().hex[:8]}"
    grant(broker, "GROUP", prefix, "READ DESCRIBE")
    grant(broker, "TRANSACTIONAL_ID", prefix, "WRITE DESCRIBE")
    grant(broker, "TOPIC", prefix, on_topics)
    settings = settings_of(
        kafka__bootstrap_servers=broker.address("SASL_PLAINTEXT"),
        kafka__prefix=prefix,
        kafka__journal_partitions=1,
        kafka__security_protocol="SASL_PLAINTEXT",
        kafka__sasl_username=broker.security.username,
        kafka__sasl_password=broker.security.password,
    )
    log = KafkaLog(settings.kafka)
    eventually(lambda: ensure_topic(log, Topics(log.settings).edges), ignoring=GraphtideError)
    return log


def warnings_of_a_run(log, caplog):
    with working(log):
        values = [encoded(edge("a", "b", 1_700_000_040)), encoded({"op": "flush"})]
        write(log, Topics(log.settings).edges, values)
        assert published(log, "snapshots")[0]["edges"] == 1
    # Not the models: on a new machine they tell of compiling the kernels that other tests define.
    layers = "graphtide.stream", "graphtide.consumers"
    ours = [record for record in caplog.records if record.name.startswith(layers)]
    return [record.getMessage() for record in ours if record.levelname != "INFO"]


def test_the_listed_acls_are_enough(guarded, caplog):
    with log_of(guarded, "CREATE READ WRITE DESCRIBE DESCRIBE_CONFIGS DELETE") as log:
        assert warnings_of_a_run(log, caplog) == []


def test_without_describe_configs_a_worker_runs_and_says_what_it_could_not_check(guarded, caplog):
    with log_of(guarded, "CREATE READ WRITE DESCRIBE DELETE") as log:
        [warning] = warnings_of_a_run(log, caplog)
        assert "DescribeConfigs" in warning
        assert Topics(log.settings).journal in warning


def test_without_read_on_a_topic_commits_go_on_and_say_that_they_are_unchecked(guarded, caplog):
    with log_of(guarded, "CREATE WRITE DESCRIBE") as log:
        topic = Topics(log.settings).edges
        with closing(log.transactions(topic, 60)) as transaction:
            for _ in range(3):
                transaction.begin()
                transaction.send(Message(topic, b"", partition=0))
                transaction.commit()
    assert caplog.text.count("a commit may be lost unnoticed") == 1


def test_a_repair_needs_the_two_acls_more_that_are_listed(guarded):
    with log_of(guarded, "CREATE READ WRITE DESCRIBE DESCRIBE_CONFIGS") as log:
        prepare(log, settings_of())
        topic = Topics(log.settings).alerts
        with pytest.raises(GraphtideError, match=OFFSETS_TOPIC):
            list(repair(log))
        grant(guarded, "TOPIC", OFFSETS_TOPIC, "READ")
        eventually(lambda: list(repair(log)) == [], ignoring=GraphtideError)

        with closing(log.transactions(topic, 600)) as transaction:
            transaction.begin()
            transaction.send(Message(topic, b"held", partition=0))
            transaction.flush()
            held = Hanging(topic, 0, 0, topic, committed=True)
            with pytest.raises(GraphtideError, match="ClusterAuthorizationFailed"):
                log.write_marker(held, commit=True)
            grant(guarded, "CLUSTER", "kafka-cluster", "CLUSTER_ACTION")
            eventually(lambda: not log.write_marker(held, commit=True), ignoring=GraphtideError)
            assert [record.value for record in eventually(lambda: read_all(log, topic))] == [
                b"held"
            ]
