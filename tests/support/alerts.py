"""Alerts for tests that need one but no detector."""

from graphtide.stream.log import Topics, ensure_topic
from graphtide.stream.records import Alert
from tests.support.log import write

HOSTILE = "<script>\"'\x1b[2J\x9b\u202e\n@channel <!here> [red]=cmd() :ab: &amp;"


def an_alert(**changes):
    fields = {
        "id": "a1",
        "graph": "default",
        "status": "firing",
        "severity": "warning",
        "kind": "fan_out",
        "time": "1998-06-01T08:00:00Z",
        "node": "10.0.0.7",
        "side": "source",
        "score": 41.2,
        "summary": "10.0.0.7 reached 254 targets in 1m; it usually reaches 3",
    }
    return Alert.model_validate(fields | changes)


def publish(log, *alerts):
    topic = Topics(log.settings).alerts
    ensure_topic(log, topic)
    write(log, topic, [alert.model_dump_json().encode() for alert in alerts])
