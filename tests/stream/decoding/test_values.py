from datetime import UTC, datetime

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from graphtide.stream.decoding.codes import RefusalError
from graphtide.stream.decoding.times import Times
from graphtide.stream.decoding.values import Ids, Removals, Weights
from graphtide.stream.settings.input import InputSettings
from tests.support.decoding import decode, rows

AFTERNOON = int(datetime(2025, 3, 4, 14, 30, tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    ("value", "settings"),
    [
        (AFTERNOON, {}),
        (AFTERNOON * 10**3, {}),
        (AFTERNOON * 10**6, {}),
        (AFTERNOON * 10**9 + 999, {}),
        (str(AFTERNOON * 10**9), {}),
        (f"{AFTERNOON},0", {}),
        ("2025-03-04T14:30:00Z", {"timezone": "Asia/Tokyo"}),
        ("2025-03-04T14:30:00.000000999Z", {}),
        ("2025-03-04 20:00:00+05:30", {}),
        ("2025-03-04 14:30:00 UTC", {}),
        ("20250304T143000Z", {}),
        ("2025/3/4 14:30", {}),
        ("2025-03-04T09:30", {"timezone": "America/New_York"}),
        ("04.03.2025 14:30", {}),
        ("04/03/25 14:30", {"date_order": "dmy"}),
        ("3/4/2025 2:30:00 PM", {"date_order": "mdy"}),
        ("Tue, 04 Mar 2025 14:30:00 GMT", {}),
        ("Tue, 4 Mar 2025 15:30:00 +0100 (CET)", {}),
        ("Mar 4, 2025 @ 14:30:00.000", {}),
        ("25-03-04 14:30", {"date_order": "ymd"}),
        ("March 4th, 2025 2:30 pm", {}),
        ("04/Mar/2025:07:30:00 -0700", {}),
        (202503041530, {"time_format": "%Y%m%d%H%M", "timezone": "Europe/Paris"}),
        ("2025-03-04T14:30:00Z", {"time_format": "%d/%m/%Y"}),
        ("45720.6041666667", {"time_format": "excel"}),
    ],
)
def test_forms_of_time(value, settings):
    assert Times(InputSettings(**settings)).one(value) == AFTERNOON * 10**6


def test_a_stated_unit_and_fractions_are_exact():
    assert Times(InputSettings(time_format="ms")).one(5) == 5_000
    assert Times(InputSettings()).one(1289241911.72836) == 1_289_241_911_728_360
    assert Times(InputSettings()).one("1 Jan 1970 12:05 AM") == 300 * 10**6


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("03/04/2025", "--date-order"),
        ("07/32/1998", "does not exist"),
        ("14:30", "--time-format"),
        ("2025-03-04 14:30 EST", "--time-format"),
        ("1.7E+09", "lost digits"),
        ("1969-12-31", "before 1970"),
        (True, "true"),
    ],
)
def test_no_time_is_guessed(value, cause):
    with pytest.raises(RefusalError) as refusal:
        Times(InputSettings()).one(value)
    assert cause in refusal.value.reason


@pytest.mark.parametrize(
    "wrong",
    [
        {"time_format": "yyyy-MM-dd"},
        {"time_format": "%H:%M"},
        {"time_format": "%Y %Y"},
        {"timezone": "Mars/Olympus"},
        {"timezone": "../UTC"},
        {"encoding": "hex"},
        {"delimiter": "::"},
    ],
)
def test_wrong_settings_are_refused_at_once(wrong):
    with pytest.raises(ValidationError, match="is not"):
        InputSettings(**wrong)


COLUMNS = [
    Ids("source", 3, required=True),
    Ids("graph", 3, required=False),
    Removals(),
    *(Weights(mark) for mark in (None, ".", ",")),
    *(Times(InputSettings(time_format=unit)) for unit in (None, "s", "ms", "us", "ns")),
    Times(InputSettings(timezone="Europe/Paris", decimal=",")),
]
integers = st.integers(-2, 21).flatmap(lambda digits: st.integers(-1, int(10**digits)))
floats = st.floats(0, 2e9) | st.floats(0, 2e18) | st.floats()
iso = st.builds(
    "{}-{}T{}:59:{}{}".format,
    st.sampled_from(["1000", "1969", "2024", "2025", "2199", "2900"]),
    st.sampled_from(["02-28", "02-29", "12-31"]),
    st.sampled_from(["00", "23", "24"]),
    st.sampled_from(["00", "59.5", "59.123456789", "60"]),
    st.sampled_from(["", "Z", "-05:30"]),
)
words = st.text("é \0,.17", max_size=6) | st.sampled_from(["add", "remove", "Remove"])
kinds = [integers, floats, integers | floats | st.booleans(), iso, words]
kinds += [integers.map(str), (integers | floats).map(str)]


@pytest.mark.parametrize("kind", kinds, ids=range(len(kinds)))
@given(data=st.data())
def test_the_shortcuts_agree_with_the_rules(kind, data):
    values = data.draw(st.lists(kind, max_size=4)) + data.draw(st.sampled_from([[], [None]]))
    for column in COLUMNS:
        expected, reasons = [], {}
        for row, value in enumerate(values):
            try:
                expected.append(column.one(value))
            except RefusalError as refusal:
                expected.append(None)
                reasons[row] = refusal.reason
        refusals = {}
        assert column.read(values, refusals).to_pylist() == expected
        assert {row: refusal.reason for row, refusal in refusals.items()} == reasons


def test_a_slice_of_an_array_is_read_as_itself():
    refusals = {}
    ids = Ids("source", 3, required=True).read(pa.array(["\0", "ab", "", "c"])[1:], refusals)
    assert ids.to_pylist() == ["ab", None, "c"]
    assert list(refusals) == [1]


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        ("29 Jul 2026 12.00 UTC", 12),
        ("29 Jul 2026 12.00 gmt", 12),
        ("29 Jul 2026 12.00 EDT", 16),
        ("29 Jul 2026 12.00 EST", 17),
        ("01 Nov 2026 01.00 EST", 6),
        ("29 Jul 2026 12.00 Asia/Tokyo", 3),
        ("29 Jul 2026 12.00 CEST", None),
    ],
)
def test_a_zones_name_counts_and_is_never_guessed(text, hour):
    record = {"source": "a", "target": "b", "time": text}
    decoded = decode(record, time_format="%d %b %Y %H.%M %Z", timezone="America/New_York")
    assert [time / 3.6e9 % 24 for (time,) in rows(decoded, "time")] == [hour] * bool(hour)
    assert ["'CEST', is not one of" in each.reason for each in decoded.rejected] == [True] * (
        not hour
    )


def test_a_factor_multiplies_the_weight_but_not_in_our_own_records():
    pair = {"source": "a", "target": "b", "weight": 3}
    records = [pair | {"rate": rate} for rate in (4_000, "0,5", 0, None, -1, 1e50)]
    records += [{"source": "a", "target": "b", "rate": 7}, pair | {"rate": 7, "graphtide": 1}]
    decoded = decode(*records, weight_factor="rate")
    assert rows(decoded, "weight") == [(12_000,), (1.5,), (3,), (3,), (7,), (3,)]
    assert [(each.offset, each.code) for each in decoded.rejected] == [
        (4, "bad_weight"),
        (5, "bad_weight"),
    ]
    assert rows(decode(records[0], weight_factor="rate", ignore_weight=True), "weight") == [(1,)]


@pytest.mark.parametrize(
    ("written", "node"),
    [
        ("10.0.0.7:51234", "10.0.0.7"),
        ("[2001:db8::1]:443", "2001:db8::1"),
        ("[fe80::1%eth0]", "fe80::1%eth0"),
        ("2001:db8::1:51234", "2001:db8::1"),
        ("db.example:5432", "db.example"),
        *((same, same) for same in ("10.0.0.7", "2001:db8::1:443", "user:42", "00:1a:2b:3c:4d:55")),
    ],
)
def test_a_port_is_taken_off_an_address_and_off_nothing_else(written, node):
    record = {"source": written, "target": written}
    decoded = decode(record, record | {"graphtide": 1}, strip_port=True)
    assert rows(decoded) == [(node, node), (written, written)]
