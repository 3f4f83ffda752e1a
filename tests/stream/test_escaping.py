import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from graphtide.consumers.cli.alert_lines import alert_line
from graphtide.consumers.cli.terminal import for_rich
from graphtide.stream.escaping import for_csv, for_slack, for_terminal, json_for_terminal
from tests.support.alerts import HOSTILE, an_alert

ORDINARY = ["alice", "007", "10.0.0.7", "fe80::ab:cd:1", "Zoë", "東京", "a@b.org", "CORP\\bob"]
STEERING = "\x00\x07\x08\n\r\x1b\x7f\x85\x9b\u061c\u200f\u2028\u202e\u2066\ufeff\U000e0041"


def printed(renderable):
    console = Console(file=io.StringIO(), width=40)
    console.print(renderable, soft_wrap=True)
    return console.file.getvalue()


@pytest.mark.parametrize("text", [*ORDINARY, "می\u200cخواهم"])
def test_ordinary_ids_stay_as_they_are(text):
    assert for_terminal(text) == for_csv(text) == for_slack(text) == text
    assert printed(for_rich(text)) == text + "\n"


@pytest.mark.parametrize("character", [*STEERING, "\ud800"], ids=ascii)
def test_characters_that_steer_are_spelt_out(character):
    for escape in (for_terminal, for_csv, for_slack):
        text = escape(f"a{character}b")
        assert text.isprintable()
        assert text.encode().decode("unicode_escape") == f"a{character}b"


@given(st.text(STEERING + 'aé\\"\t'), st.sampled_from([None, 2]))
def test_json_keeps_its_value(text, indent):
    document = json_for_terminal(json.dumps([text], ensure_ascii=False, indent=indent))
    assert json.loads(document) == [text]
    assert all(line.isprintable() for line in document.split("\n"))


@pytest.mark.parametrize("cell", ["=cmd()", "+A1", "-2+3", "@SUM(1)", " =1", "＝1", "'=1"])
def test_a_formula_becomes_text(cell):
    assert for_csv(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["-7", "+4930123", "-1.5e-3", "-", "a=b", "", "'tis"])
def test_numbers_keep_their_sign(cell):
    assert for_csv(cell) == cell


def test_slack_mentions_nobody():
    text = for_slack("@channel _@here_ <!everyone> <https://a.example|b> &lt;")
    assert "@channel" not in text
    assert "@here" not in text
    assert text.endswith("&lt;!everyone&gt; &lt;https://a.example|b&gt; &amp;lt;")


def test_an_alert_is_one_readable_line():
    assert printed(alert_line(an_alert(severity="critical"))) == (
        "1998-06-01 08:00:00Z  CRITICAL  fan_out  "
        "10.0.0.7 reached 254 targets in 1m; it usually reaches 3  (a1)\n"
    )
    assert "RESOLVED  flights  " in printed(
        alert_line(an_alert(status="resolved", graph="flights"))
    )


def test_a_hostile_alert_stays_text():
    line = printed(alert_line(an_alert(graph=HOSTILE, summary=HOSTILE)))
    assert line[:-1].isprintable()
    assert line.count("[red]=cmd() :ab:") == 2
