import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice

import pytest

from graphtide.stream.client import (
    Edge,
    GraphtideError,
    KafkaSettings,
    Producer,
    Snapshot,
    follow_alerts,
    follow_snapshots,
)
from graphtide.stream.decoding import Decoder
from graphtide.stream.log import Message, Topics, ensure_topic
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.alerts import an_alert, publish
from tests.support.decoding import rows
from tests.support.log import read_all, write
from tests.support.programs import free_port

YEAR_2100 = 4_102_444_800_000_000


def received(log, **more):
    """The records of the input topic, and what a service with other field names makes of them."""
    records = read_all(log, Topics(log.settings).edges)
    decoder = Decoder(
        InputSettings(source="id.orig_h", target="id.resp_h", **more), LimitSettings()
    )
    decoded = decoder.decode(records, YEAR_2100)
    assert decoded.rejected == []
    return records, decoded


def test_it_loads_no_numerical_library():
    program = "import sys, graphtide.stream.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "kafka" in loaded
    assert not {"numba", "scipy", "numpy", "pyarrow", "fastapi", "rich"} & set(loaded)


@pytest.mark.parametrize("connect", [Producer, follow_alerts])
def test_an_absent_broker_is_named_at_once(connect):
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(GraphtideError, match=f"cannot reach Kafka at {address}"):
        connect(KafkaSettings(bootstrap_servers=address))


@pytest.mark.kafka
def test_edges_arrive_as_they_were_meant(kafka_log):
    with Producer(kafka_log.settings, graph="g") as producer:
        sent = producer.send(
            [
                Edge(source=7, target="007", time=datetime(1971, 1, 1, 0, 0, 0, 1, UTC), weight=2),
                Edge(source="Zoë", target="b", time=1_700_000_000.5, op="remove"),
                Edge(source="a", target="b", time_us=5),
                Edge(source="a", target="b", graph="other"),
            ]
        )
        producer.flush_graph()
        with pytest.raises(TypeError, match=r"\[edge\]"):
            producer.send(Edge(source="a", target="b"))
    records, decoded = received(kafka_log)
    assert sent == 4
    assert decoded.edges["g"].drop_columns(["offset", "row", "dated"]).to_pydict() == {
        "source": ["7", "Zoë", "a"],
        "target": ["007", "b", "b"],
        "time": [31_536_000_000_001, 1_700_000_000_500_000, 5],
        "weight": [2, 1, 1],
        "remove": [False, True, False],
    }
    assert decoded.edges["other"]["time"].to_pylist() == [records[-2].timestamp * 1_000]
    assert [flush.graph for flush in decoded.flushes] == ["g"]


@pytest.mark.kafka
def test_batches_are_cut_by_count_and_by_size(kafka_log):
    names = [str(n) for n in range(2_000)] + [f"{n:é>1000}" for n in range(1_000)]
    with Producer(kafka_log.settings) as producer:
        assert producer.send([]) == 0
        assert producer.send(Edge(source=name, target="t") for name in names) == len(names)
        with pytest.raises(GraphtideError, match="too many for a Kafka record"):
            producer.send([Edge(source="a" * 2_000_000, target="t")])
    records, decoded = received(kafka_log)
    assert decoded.edges["default"]["source"].to_pylist() == names
    assert 4 <= len(records) <= 6


@pytest.mark.kafka
def test_a_failed_delivery_is_raised(kafka_log):
    topic = Topics(kafka_log.settings).edges
    kafka_log.create_topic(topic, 1, {"max.message.bytes": "100"})
    with Producer(kafka_log.settings) as producer, pytest.raises(GraphtideError, match=topic):
        producer.send(Edge(source=n, target=n * n) for n in range(500))


@pytest.mark.kafka
def test_aborted_alerts_are_never_seen(kafka_log):
    topic = Topics(kafka_log.settings).alerts
    publish(kafka_log, an_alert(id="before"))
    with closing(kafka_log.transactions(topic, 60)) as crashed:
        crashed.begin()
        crashed.send(Message(topic, an_alert(id="aborted").model_dump_json().encode()))
        crashed.flush()
    kafka_log.transactions(topic, 60).close()
    publish(kafka_log, an_alert(id="after"))
    assert kafka_log.ends(topic) == {0: 4}
    seen = follow_alerts(kafka_log.settings, until_end=True)
    assert [alert.id for alert in seen] == ["before", "after"]


@pytest.mark.kafka
def test_a_group_gets_the_alert_in_hand_again(kafka_log):
    publish(kafka_log, *(an_alert(id=name) for name in "abc"))
    kafka = kafka_log.settings
    with closing(follow_alerts(kafka, group=kafka.prefix)) as alerts:
        assert [alert.id for alert in islice(alerts, 2)] == ["a", "b"]
    rest = follow_alerts(kafka, group=kafka.prefix, until_end=True)
    assert [alert.id for alert in rest] == ["b", "c"]
    with pytest.raises(GraphtideError, match="cannot be a subscriber's group"):
        follow_alerts(kafka, group=Topics(kafka).tracker_group)


@pytest.mark.kafka
def test_now_is_the_time_of_the_call(kafka_log):
    topic = Topics(kafka_log.settings).snapshots
    empty = {"nodes": 0, "edges": 0, "centrality": [], "proximity": [], "pairs": [], "anomaly": {}}
    old, new = (Snapshot(graph="g", time=time, **empty) for time in (0, 60))
    ensure_topic(kafka_log, topic)
    write(kafka_log, topic, [old.model_dump_json().encode()])
    snapshots = follow_snapshots(kafka_log.settings, since="now", until_end=True)
    write(kafka_log, topic, [new.model_dump_json().encode()])
    assert list(snapshots) == [new]


@pytest.mark.kafka
def test_fields_of_ones_own_arrive_with_their_edges(kafka_log):
    own = [{"id": [1, 2], "op": "pay"}, {"id": [1, 2], "at": datetime(2025, 3, 4, tzinfo=UTC)}]
    with Producer(kafka_log.settings) as producer:
        producer.send(Edge(source="a", target="b", kept=fields) for fields in own)
        producer.send([Edge(source="a", target="b", kept={"id": ["x"]})])
    _, decoded = received(kafka_log, keep=["id", "op", "at"])
    assert rows(decoded, "kept.id", "kept.op", "kept.at") == [
        ("[1,2]", "pay", None),
        ("[1,2]", None, "2025-03-04T00:00:00Z"),
        ('["x"]', None, None),
    ]


def test_a_field_that_json_cannot_hold_is_named():
    with pytest.raises(ValueError, match=r"(?s)kept\.id.*unknown type"):
        Edge(source="a", target="b", kept={"id": object()})
