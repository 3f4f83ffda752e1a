from itertools import permutations

import pytest

from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.labels import Labels
from graphtide.consumers.tracking.publishing import Alerts
from graphtide.models.anomalies.report import Change
from graphtide.models.graph.view import Node
from graphtide.stream.errors import GraphtideError
from graphtide.stream.moments import moment
from tests.support.tracking import NOW, Driven

BY_TEAM = {"10.1.0.0/16": {"team": "db"}, "pay-*": {"team": "payments"}}


@pytest.mark.parametrize(
    ("node", "keys"),
    [
        ("10.1.2.3", ["*", "0.0.0.0/0", "10.*", "10.0.0.0/9", "10.1.0.0/16", "10.1.2.*"]),
        ("10.1.2.3", ["10.1.2.*", "10.1.2.0/24", "10.1.2.0/28", "10.1.2.3/32", "10.1.2.3"]),
        ("fe80::7", ["fe*", "fe80::/16", "fe80::%eth0/64", "fe80::/120"]),
        ("pay-[eu]", ["*", "p*", "pay-*", "pay-[eu]"]),
    ],
)
def test_the_more_specific_wins_in_any_order(node, keys):
    for pair in permutations(keys, 2):
        labels = Labels({key: {"by": key} for key in pair} | {"11.0.0.0/8": {"by": "another"}})
        assert labels.of(node) == {"by": max(pair, key=keys.index)}


def test_only_a_star_matches_the_graph_as_a_whole():
    assert Labels(BY_TEAM).of(None) == Labels(BY_TEAM).of("web-1") == {}
    assert Labels(BY_TEAM | {"*": {"team": "noc"}}).of(None) == {"team": "noc"}


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ({"severity": "low"}, "'severity' is one of graphtide's own labels"),
        ({"on-call": "db"}, "'on-call' is no name for a label"),
        ({"__name__": "db"}, "is no name"),
        ({"2nd": "db"}, "is no name"),
        ({"équipe": "db"}, "is no name"),
        ({"team": ""}, "at least 1"),
        ("db", "expected a table"),
    ],
)
def test_what_alertmanager_would_refuse_or_confuse_is_refused_at_once(labels, cause):
    for setting in ("alerts.labels", "graphs.g.alerts.labels"):
        with pytest.raises(GraphtideError, match=f"{setting}.pay-.*{cause}"):
            load_settings(None, {setting: {"pay-*": labels}})


def test_an_incident_keeps_its_labels_when_its_node_changes_or_is_forgotten():
    alerts = Alerts("g", load_settings(None, {"alerts.labels": BY_TEAM}).alerts)

    def publish(key, node):
        change = Change(key, "firing", "warning", "fan_out", Node(node, None), 1, "", {}, [])
        return alerts.publish(change, moment(0), {}).labels

    assert publish("a", "10.1.0.7") == publish("a", "pay-1") == {"team": "db"}
    assert publish("b", "web-1") == publish("b", "pay-2") == {}
    assert [alert.labels for alert in alerts.forget("pay-1", moment(0))] == [{"team": "db"}]


def test_an_incident_ends_with_the_labels_that_it_began_with():
    settings = {"alerts__warm_up": "30m", "alerts__labels": {"*": {"team": "noc"}}}
    driven = Driven(**settings, graphs__default__alerts__labels=BY_TEAM)

    def traffic(minutes, scanner=None):
        scan = [(scanner, f"host-{n}") for n in range(254)] if scanner else []
        pairs = [(f"10.1.0.{pc}", f"server-{pc % 3}") for pc in range(10)] * 3 + scan
        driven.send(*[(*pair, NOW - 86_400 + 60 * at) for at in minutes for pair in pairs])

    traffic(range(45))
    traffic([45], "10.1.0.7")
    traffic([46, 47])
    assert [alert.labels for alert in driven.alerts()] == [{"team": "db"}]
    driven.configure(**settings)
    driven.restart()
    assert not driven.alerts("resolved")
    traffic(range(48, 200))
    traffic([200], "10.1.0.8")
    traffic([201, 202])
    assert [alert.labels for alert in driven.alerts("resolved")] == [{"team": "db"}]
    assert driven.alerts()[-1].labels == {"team": "noc"}
