"""A run of records of one shape is parsed into a type, which must change no result."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import json

from graphtide.stream.decoding.layouts import by_layout
from graphtide.stream.decoding.record_columns import RecordColumns
from tests.support.decoding import Record, as_bytes, decode, rows

RUN = 16
PARTS = "graph", "source", "target", "time", "weight", "remove", "row"
NESTED = {"source": "a.ip", "target": "b.ip", "time": "e.at", "where": {"e.kind": "flow"}}
FLOW = b'{"a":{"ip":"x"},"b":{"ip":"y"},"e":{"kind":"flow","at":5},"note":"n"}'


def outcome(decoded):
    reasons = [(each.code, each.reason, each.rows) for each in decoded.rejected]
    return sorted(rows(decoded, *PARTS)), reasons, decoded.passed_over


def assert_as_alone(first, others, mapping):
    alone = [outcome(decode(value, **mapping)) for value in (first, *others)]
    edges, reasons, passed_over = zip(*alone[:1] * (RUN - 1), *alone, strict=True)
    expected = sorted(sum(edges, [])), sum(reasons, []), sum(passed_over)  # noqa: RUF017
    assert outcome(decode(*[first] * RUN, *others, **mapping)) == expected


def test_a_run_is_typed_up_to_the_first_record_that_differs():
    values = [*[FLOW] * RUN, b'{"a":1}', FLOW]
    places = RecordColumns.of([Record(value, at) for at, value in enumerate(values)]).offsets
    groups = by_layout(values, places, len(FLOW), json.decode, {"a"})
    assert [at.tolist() for _, at, _ in groups] == [[*range(RUN)], [RUN], [RUN + 1]]


@pytest.mark.parametrize(
    "others",
    [
        [FLOW[:20], FLOW[20:]],
        [FLOW + FLOW],
        [FLOW + b"\n" + FLOW, b" "],
        [FLOW.replace(b'"n"', b'"\xff"')],
        [FLOW.replace(b'"n"', b'"\\ud800"')],
        [FLOW.replace(b'"n"', b"1e999")],
        [FLOW.replace(b'"n"', b"9" * 1_000)],
        [FLOW.replace(b'"n"', b"[" * 700 + b"]" * 700).replace(b'"x"', b"null")],
        [FLOW.replace(b'"n"', b"[" * 5_000 + b"]" * 5_000)],
        [FLOW.replace(b'"note":"n"', b'"weight":3')],
        [FLOW.replace(b'"n"', b'"n","a":{"ip":"later"}')],
        [FLOW.replace(b'"x"', b'["x","z"]'), FLOW.replace(b'"y"', b'{"v":4}')],
        [FLOW.replace(b'{"ip":"x"}', b'[{"ip":"x"}]')],
        [FLOW.replace(b'"flow"', b'"dns"'), None, b"null", b'{"op":"flush"}'],
        [b'{"note":"n","e":{"at":5,"kind":"flow"},"b":{"ip":"y"},"a":{"ip":null}}'],
    ],
    ids=lambda others: ascii(others)[-40:],
)
def test_what_follows_a_run_is_read_as_if_alone(others):
    assert_as_alone(FLOW, [*others, FLOW], NESTED)


def test_the_order_of_keys_still_decides_between_two_spellings():
    first, second = {"SRC": "a", "Src": "b", "dst": "c"}, {"Src": "b", "SRC": "a", "dst": "c"}
    assert rows(decode(*[first] * RUN, second)) == [("a", "c")] * RUN + [("b", "c")]


KEYS = st.sampled_from(["a", "b", "ip", "a.ip", "source", "target", "op", "", '"', "é"])
LEAVES = st.sampled_from(["x", "flush", "", 1, 1.5, True, None, [], ["x", "y"], [{"ip": "x"}], {}])
SHAPES = st.dictionaries(KEYS, st.none() | st.dictionaries(KEYS, st.none(), max_size=3), max_size=5)
MAPPINGS = [
    {},
    {"source": "a.ip", "target": "b"},
    {"source": ["b.a.ip", "a.ip"], "target": "a.b.0", "unless": {"a.op": "x"}},
    {"source": "a.ip", "target": "a", "remove_when": {"b.ip": 1}},
    {"weight": "a.b", "edges": [{"target": "b.ip"}, {"source": "a.ip", "where": {"b": "x"}}]},
]


def filled(shape):
    if shape is None:
        return LEAVES
    return st.fixed_dictionaries({key: filled(inner) for key, inner in shape.items()})


@settings(max_examples=300)
@given(
    SHAPES.flatmap(lambda shape: st.lists(filled(shape).map(as_bytes), min_size=1, max_size=4)),
    st.sampled_from(MAPPINGS),
)
def test_records_of_one_shape_are_read_as_if_alone(values, mapping):
    assert_as_alone(values[0], values[1:], mapping)
