"""The compiled reader of JSON. `decode` holds it to the gatherer, which parses with msgspec."""

import json
import random

import pytest

from graphtide.consumers.service.ingest.json_shortcut import JsonShortcut
from graphtide.stream.client import Edge
from graphtide.stream.decoding import Decoder, EdgeBatch
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from tests.support.decoding import NOW, Record, as_bytes, decode, rows

IDS = ["a", "pc-7", "é", "€", "😀", 'CORP\\"bo"', "a/b\t", " ", "", "\0", "-", "x" * 1_025]
CHOICES = {
    "source": [IDS, [0, 7, -7, 2**53 + 1, 2**63 - 1, 2**63, 10**30], [7.0, 7.5]],
    "target": [IDS, [1, 2]],
    "time": [
        [0, -1, 1_700_000_000, 1_700_000_000_123, 1_700_000_000_123_456_789, 99_999_999_999],
        [1_700_000_000.25, 1e-7, -0.0, 1e22, 1e300],
        ["2025-03-04T14:30:00Z", "1700000000", "soon", ""],
    ],
    "weight": [[0, 1, 2.5, -1, -0.5, 1e-60, 10**15, 2**53 + 1], ["1,5", "x"]],
    "graph": [["g", "h", ""], [None], [3]],
    "op": [["add", "remove", "flush", "d"], [None]],
    "extra": [[{"a": [1, {"source": "é"}], "b": {}}, [], True, False, None, -1e-9]],
}
ODD = [None, True, [], [[]], {}, ["a", 1], float("nan"), "\ud800", 1.5, 3, "text"]


def left_to_python(*values, **settings):
    """The places of the records that the shortcut does not take."""
    shortcut, left = JsonShortcut(LimitSettings()), []

    def watched(*given):
        parts, places = shortcut(*given)
        left.extend(places.tolist())
        return parts, places

    records = [Record(as_bytes(value), offset) for offset, value in enumerate(values)]
    Decoder(InputSettings(**settings), LimitSettings(), shortcut=watched).decode(records, NOW)
    decode(*values, **settings)
    return left


def messy_run(chance):
    keys = ["source", "target", *chance.sample(list(CHOICES)[2:], chance.randint(0, 5))]
    pools = {key: chance.choice(CHOICES[key]) for key in chance.sample(keys, len(keys))}

    def value(key):
        return chance.choice(ODD if chance.random() < 0.02 else pools[key])

    for _ in range(30):
        size = chance.choice([0, 0, 1, 3])
        lengths = {
            key: chance.choice([0, 1, size, size, size, size, 2]) if size else 0 for key in pools
        }
        record = {k: [value(k) for _ in range(n)] if n else value(k) for k, n in lengths.items()}
        style = chance.choice([{}, {"separators": ",:"}, {"indent": "\t"}, {"ensure_ascii": False}])
        text = bytearray(json.dumps(record, **style).encode(errors="surrogatepass"))
        if chance.random() < 0.2:
            at = chance.randrange(len(text))
            text[at : at + chance.randint(0, 1)] = chance.choices(b'"\\,:[]{}0-.e \x80\0', k=at % 2)
        yield bytes(text)


@pytest.mark.parametrize(
    "settings", [{}, {"time_format": "ms", "split": "/"}, {"source": "target", "target": "source"}]
)
def test_it_agrees_on_messy_records(settings):
    chance = random.Random(len(settings))
    runs = [list(messy_run(chance)) for _ in range(30)]
    assert 300 < sum(len(left_to_python(*run, **settings)) for run in runs) < 750


def test_it_takes_no_damaged_record_for_a_whole_one():
    whole = (
        r'{"x":[{"é":-1.5e+3},true,null,[]],"source":["\ud83d\ude00\n€",""],"target":10}'.encode()
    )
    cuts = [(whole[:at], whole[at:]) for at in range(len(whole) + 1)]
    damaged = [head for head, _ in cuts] + [head + tail[1:] for head, tail in cuts]
    for mark in b'"\\,:[]{}0-.eu \t\x1f\x80\xc0\xed\xf4':
        damaged += [head + bytes([mark]) + tail[skip:] for head, tail in cuts for skip in (0, 1)]
    assert 200 < len(damaged) - len(left_to_python(whole, *damaged)) < 1_000


@pytest.mark.parametrize(
    "text",
    [
        *(b"\xc1\xbf", b"\xe0\x9f\xbf", b"\xed\xa0\x80", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80"),
        *(rb"\ud800", rb"\udc00\ud800", rb"\ud800\u0041", rb"\u12", rb"\x41", b"\n"),
    ],
)
def test_text_that_is_not_unicode_is_left(text):
    records = [b'{"source": "%s", "target": "b"}' % each for each in (b"a", text)]
    assert left_to_python(*records) == [1]


@pytest.mark.parametrize("escaped", [True, False])
def test_characters_of_every_length_come_through(escaped):
    points = [*range(1, 0x100), 0x7FF, 0x800, 0xD7FF, 0xE000, 0xFFFF, 0x10000, 0xABCDE, 0x10FFFF]
    names = [f"a{chr(point)}" for point in points]
    record = json.dumps({"source": names, "target": "b"}, ensure_ascii=escaped).encode()
    assert left_to_python(record) == []
    assert rows(decode(record), "source") == [(name,) for name in names]


def test_it_takes_what_producers_usually_send():
    usual = [
        {"source": "a", "target": "b", "time": 1_700_000_000, "weight": 1},
        {"source": ["a", "b"], "target": "c", "time": [1_700_000_000, 5], "weight": [1, 2.5]},
        {"ts": 1.7e9, "id.orig_h": "10.0.0.1", "id.resp_h": "10.0.0.2", "tunnels": [{"a": None}]},
        {"src": 1, "dst": 2, "timestamp": "2025-03-04T14:30:00Z", "graph": None},
    ]
    assert left_to_python(*usual * 5) == []
    assert left_to_python(*usual[:2], {"op": "flush"}, None, b"", usual[0]) == [2, 3, 4]


@pytest.mark.parametrize("settings", [{}, {"where": {"a": 1}}, {"edges": [{}, {"source": "x"}]}])
def test_it_takes_our_own_records_under_any_mapping(settings):
    own = [Edge(source="a", target="b").encode(), EdgeBatch(source=["c"], target="d").encode()]
    theirs = {"source": "e", "target": "f", "x": "g", "a": 1}
    assert left_to_python(*own, theirs, **settings) == ([2] if settings else [])


def test_the_limits_on_a_record_hold():
    limits = LimitSettings(record_bytes=20_000, edges_per_record=1_000)
    sizes = [(1_000, 1), (1_001, 1), (1_000, 1_000), (2, 20_000), (1_000, 100)]
    records = [{"source": ["a"] * edges, "target": "b" * length} for edges, length in sizes]
    assert [(each.offset, each.code) for each in decode(*records, limits=limits).rejected] == [
        (1, "limit_edges_per_record"),
        (2, "limit_record_bytes"),
        (3, "limit_record_bytes"),
    ]
