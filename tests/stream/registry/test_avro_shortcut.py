"""The shortcut against fastavro, on random schemas with sound and damaged records."""

import json
from io import BytesIO
from itertools import count
from random import Random

import fastavro

from graphtide.stream.registry import avro
from graphtide.stream.registry.errors import MisfitError

TEXTS = ["", "a", "é€😀", "x" * 63, "x" * 64, "'\n\"\\"]
LONGS = [0, -1, 63, -64, 64, -8_193, 2**31 - 1, 1_741_098_600_250, 2**62, 2**63 - 1, -(2**63)]
SCALARS = [
    ("null", [None]),
    ("boolean", [False, True]),
    ("int", LONGS[:7]),
    ("long", LONGS),
    ("float", [0.1, -2.0]),
    ("double", [0.1, 1e300, float("inf")]),
    ("string", TEXTS),
    ("bytes", [b"", b"\0\xff" * 40]),
    ({"type": "long", "logicalType": "timestamp-millis"}, LONGS),
]


def random_type(random, names, depth=0):
    """A schema, and a function that makes a value of it."""
    kind = random.choice(["scalar"] * (1 + depth) + ["record", "union", "array", "map", "named"])
    name = f"N{next(names)}"
    if kind == "scalar" or depth > 3:
        schema, values = random.choice(SCALARS)
        return schema, lambda: random.choice(values)
    if kind == "named" and random.random() < 0.5:
        return {"type": "fixed", "name": name, "size": 3}, lambda: random.randbytes(3)
    if kind == "named":
        return {"type": "enum", "name": name, "symbols": [*"ABC"]}, lambda: random.choice("ABC")
    inner, make = random_type(random, names, depth + 1)
    if kind == "union":
        if isinstance(inner, list) or inner == "null":
            return inner, make
        return random.sample(["null", inner], 2), lambda: random.choice([None, make()])
    if kind == "array":
        return {"type": kind, "items": inner}, lambda: [make() for _ in range(random.randrange(4))]
    if kind == "map":
        return {"type": kind, "values": inner}, lambda: {k: make() for k in random.sample(TEXTS, 2)}
    other, make_other = random_type(random, names, depth + 1)
    again = inner.get("name", "int") if isinstance(inner, dict) else "int"
    first, second = random.sample(TEXTS, 2)
    fields = {first: inner, second: other, "again": again}
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": kind, "name": name, "fields": listed}, lambda: {
        first: make(),
        second: make_other(),
        "again": 7 if again == "int" else make(),
    }


def outcome(reader, data):
    try:
        return repr(reader(data))  # in which NaN equals itself, and 1 is not True
    except MisfitError:
        return "refused"


def test_it_takes_every_sound_record_and_never_differs(monkeypatch):
    random = Random(0)
    for _ in range(300):
        schema, make = random_type(random, count())
        quick = avro.avro_reader(json.dumps(schema), {})
        with monkeypatch.context() as patch:
            patch.setattr(avro, "shortcut_for", lambda _: None)
            plain = avro.avro_reader(json.dumps(schema), {})
        for _ in range(4):
            fastavro.schemaless_writer(stream := BytesIO(), schema, make())
            data = stream.getvalue()
            expected = repr(plain(data))
            with monkeypatch.context() as patch:
                patch.setattr(avro, "_read", None)
                assert repr(quick(data)) == expected
            for at in random.choices(range(len(data) + 1), k=10):
                damaged = data[:at] + random.randbytes(random.randrange(3)) + data[at + 1 :]
                assert outcome(quick, damaged) == outcome(plain, damaged)


def test_long_arrays_of_numbers_are_read_at_once_and_alike(monkeypatch):
    random, schema = Random(0), {"type": "array", "items": "long"}
    quick = avro.avro_reader(json.dumps(schema), {})
    monkeypatch.setattr(avro, "shortcut_for", lambda _: None)
    plain = avro.avro_reader(json.dumps(schema), {})
    for bits in (6, 31, 62, 63):
        numbers = [random.randrange(-(2**b), 2**b) for b in random.choices(range(bits), k=300)]
        numbers += [-(2**bits), 2**bits - 1]
        fastavro.schemaless_writer(stream := BytesIO(), schema, numbers)
        data = stream.getvalue()
        assert quick(data) == numbers
        for at in random.choices(range(len(data)), k=30):
            damaged = data[:at] + random.randbytes(random.randrange(3)) + data[at + 1 :]
            assert outcome(quick, damaged) == outcome(plain, damaged)
