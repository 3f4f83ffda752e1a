"""Many messages at once, which on Kafka bypass kafka-python's `send`."""

from contextlib import closing

import pytest
from kafka import errors
from kafka.producer.sender import Sender

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import MAX_VALUE_BYTES, Bulk, Message, Topics, ensure_topic
from tests.support.log import read_all
from tests.support.programs import eventually

RECORDS = [(b"key-%d" % (n % 7) * (1 + n % 30), b"%d." % n * (n % 900)) for n in range(2_000)]


def stored(log, topic):
    eventually(lambda: log.ends(topic) == log.ends(topic, stable=False))
    return read_all(log, topic)


def test_they_land_as_single_messages_would_and_only_if_committed(log):
    ensure_topic(log, topic := Topics(log.settings).edges)
    records = [*RECORDS, (b"k" * 4_096, b"v" * MAX_VALUE_BYTES), (b"k", b"")]
    with closing(log.transactions(topic, 60)) as transaction:
        transaction.begin()
        transaction.send(Bulk(topic, records[:9]))
        transaction.flush()
        transaction.abort()
        transaction.begin()
        for key in dict(records):
            transaction.send(Message(topic, b"first", key))
        transaction.send(Bulk(topic, iter(records)))
        transaction.send(Bulk(topic, []))
        transaction.commit()
    found = stored(log, topic)
    homes = {record.key: record.partition for record in found if record.value == b"first"}
    sent = [*((key, b"first") for key in dict(records)), *records]
    for partition in range(3):
        own = [(record.key, record.value) for record in found if record.partition == partition]
        assert own == [(key, value) for key, value in sent if homes[key] == partition]


@pytest.mark.kafka
def test_a_batch_whose_answer_is_lost_is_stored_once(kafka_log, monkeypatch):
    ensure_topic(kafka_log, topic := Topics(kafka_log.settings).scores)
    handle, answers = Sender._handle_produce_response, []

    def losing_every_other(sender, node, sent_at, batches, response):
        answers.append(response)
        if len(answers) % 2:
            return sender._failed_produce(batches, node, errors.KafkaConnectionError())
        return handle(sender, node, sent_at, batches, response)

    monkeypatch.setattr(Sender, "_handle_produce_response", losing_every_other)
    with closing(kafka_log.transactions(topic, 60)) as transaction:
        transaction.begin()
        transaction.send(Bulk(topic, RECORDS))
        transaction.commit()
    assert len(answers) > 4
    assert [(record.key, record.value) for record in stored(kafka_log, topic)] == RECORDS


@pytest.mark.kafka
def test_a_refused_record_that_is_not_the_first_of_its_batch_fails_the_commit(kafka_log):
    topic = Topics(kafka_log.settings).scores
    kafka_log.create_topic(topic, 1, {"max.message.bytes": "1000"})
    with closing(kafka_log.transactions(topic, 60)) as transaction:
        transaction.begin()
        transaction.send(Bulk(topic, [(b"k", b"small"), (b"k", b"x" * 2_000)]))
        with pytest.raises(GraphtideError):
            transaction.commit()
    assert read_all(kafka_log, topic) == []
