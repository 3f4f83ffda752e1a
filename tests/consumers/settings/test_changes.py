"""Which changes of settings are refused, and how a change is worded."""

import pytest

from graphtide.consumers.settings.changes import ContradictionError, check_change, difference
from graphtide.stream.errors import GraphtideError
from tests.support.stepping import settings_of

PAIR = {"source": "a", "target": "b"}
STORED = {
    "graph__window": "30d",
    "proximity__watch": [{"node": "db"}],
    "proximity__pairs": [PAIR],
    "alerts__mute": ["scanner-*"],
    "scores__publish": True,
    "graphs__pay__graph": {"aggregation": "decay"},
}


def check(changes, graphs=("office", "pay"), allow_loss=False, stored=STORED):
    after = settings_of(**stored | changes)
    check_change(settings_of(**stored), after, lambda: graphs, allow_loss=allow_loss, command="run")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"graph__window": "1d"}, '"30d" to "1d" drops older edges, for the graph \'office\'\\.'),
        ({"graph__half_life": "1h"}, "half_life .* for the graph 'pay'\\."),
        ({"graphs__off*__graph__window": "1w"}, "window .* for the graph 'office'\\."),
        ({"alerts__detectors": ["burst"]}, "loses 'count', .* graphs 'office', 'pay'"),
        ({"alerts__reconstruction_samples": 64}, "samples from 128 to 64"),
        ({"proximity__watch": []}, "watch loses 'db'"),
        ({"proximity__watch": [{"node": "db", "side": "target"}]}, "watch loses 'db'"),
        ({"proximity__watch": [{"node": "db", "graph": "pay"}]}, "'db'.* the graph 'office'\\."),
        ({"proximity__pairs": []}, "pairs loses 'a to b'"),
        ({"scores__publish": False}, "publish from true to false .* graphs 'office', 'pay'"),
        ({"graphs__pay__scores__publish": False}, "counts and ages .* the graph 'pay'\\."),
        ({"alerts__mute": None}, "mute is not stated, and loses 'scanner-\\*'"),
    ],
)
def test_a_loss_is_named_with_its_graphs_and_the_flag(changes, named):
    with pytest.raises(GraphtideError, match=f"{named}.*`run --allow-loss`"):
        check(changes)
    check(changes, allow_loss=True)
    check(changes, graphs=())


@pytest.mark.parametrize(
    "changes",
    [
        {"graph__window": "60d", "graph__half_life": "2d", "alerts__reconstruction_samples": 200},
        {"graph__window": "1d", "graphs__office__graph__window": "30d"},
        {"graphs__office__graph__half_life": "1h", "graphs__other__graph__window": "1h"},
        {"proximity__watch": [{"node": "web"}, {"node": "db", "side": "source"}]},
        {"scores__rows_per_record": 5, "graphs__other__scores__publish": False},
        {"alerts__mute": [], "alerts__sensitivity": 2, "limits__nodes": 5},
    ],
)
def test_what_loses_nothing_is_taken(changes):
    check(changes)


def test_no_checkpoint_is_read_for_a_setting_that_no_graph_can_object_to():
    check({"proximity__top_k": 3, "graphs__pay__alerts__sensitivity": 2}, graphs=None)


def test_no_flag_allows_a_contradiction():
    message = (
        """proximity.degrees is "fixed", but the stored state has "live" for the graph 'pay'$"""
    )
    with pytest.raises(ContradictionError, match=message):
        check({"graphs__p*__proximity__degrees": "fixed"}, allow_loss=True)


def test_stating_nothing_is_refused_where_anything_was_stated():
    stored, nothing = {"alerts__sensitivity": 2}, {"alerts__sensitivity": None, "http__token": "t"}
    with pytest.raises(GraphtideError, match=r"no settings .*sensitivity from 2.0 to 1.0.*-loss"):
        check(nothing, graphs=(), stored=stored)
    check(nothing, stored=stored, allow_loss=True)
    check({"alerts__sensitivity": 1}, stored=stored)
    check(nothing, stored={"alerts__sensitivity": 1})


def test_the_defaults_of_the_first_release_were_nobodys_choice():
    first = "burst fan unfamiliar distant persistence dense drop reconstruction shift"
    check({"alerts__detectors": None}, stored={"alerts__detectors": first.split()})


def test_a_difference_names_each_setting_and_stays_short():
    many = {"alerts__mute": [f"m{n}" for n in range(999)], "proximity__watch": []}
    after = settings_of(**STORED | many, **{'graphs__"eu.web"__graph__step': "5m"})
    assert difference(settings_of(**STORED), after) == (
        'proximity.watch loses {"node": "db"}; '
        'alerts.mute loses "scanner-*" and gains "m0", "m1", "m2", "m3", "m4" and 994 more; '
        'graphs."eu.web".graph.step from unset to "5m"'
    )
