import json
import tomllib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from graphtide.consumers.cli.app import app
from graphtide.consumers.settings import load_settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Topics
from tests.support.alerts import HOSTILE
from tests.support.decoding import read, rejected, rows
from tests.support.log import write

EXAMPLES = Path(__file__).parents[3] / "examples"
START = 1_700_000_400


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False).stdout


def fruitless(path):
    result = CliRunner().invoke(app, ["inspect", str(path)])
    assert isinstance(result.exception, GraphtideError)
    return result.stdout, str(result.exception)


def saved(tmp_path, records):
    path = tmp_path / "records"
    path.write_text("\n".join(map(json.dumps, records)))
    return path


@pytest.mark.parametrize(
    ("file", "first", "count"),
    [
        ("zeek/conn.log", ("10.0.0.5", "10.0.0.53"), 5),
        ("suricata/eve.jsonl", ("10.0.0.5", "10.0.0.53"), 6),
        ("aws-vpc-flow-logs/flows.log", ("10.1.0.17", "10.1.4.80"), 3),
        ("goflow2/flows.jsonl", ("10.2.0.11", "192.0.2.44"), 4),
        ("debezium/follows.jsonl", ("ines", "omar"), 15),
        ("access-log/access.log", ("198.51.100.4", "GET / HTTP/1.1"), 4),
        ("aws-load-balancer/access.log", ("198.51.100.4", "10.1.0.8"), 4),
        (
            "aws-cloudtrail/trail.json",
            ("arn:aws:iam::444455556666:user/ines", "s3.amazonaws.com"),
            3,
        ),
        ("entra-sign-ins/sign-ins.jsonl", ("ines@corp.example", "198.51.100.4"), 3),
        ("payments/ledger.csv", ("acct-0041", "Café Müller"), 4),
        ("email/messages.jsonl", ("ines@corp.example", "omar@corp.example"), 4),
    ],
)
def test_its_output_is_a_file_of_settings_that_reads_the_records(tmp_path, file, first, count):
    (tmp_path / "settings").write_text(inspect(EXAMPLES / file))
    settings = load_settings(tmp_path / "settings").input.model_dump(exclude_unset=True)
    chunks = read(EXAMPLES / file, **settings)
    assert (rows(chunks)[0], len(rows(chunks)), rejected(chunks)) == (first, count, [])


def test_it_shows_fields_edges_rejections_and_lateness_of_the_first_records(tmp_path):
    records = [
        {"src": f"u{n % 7}", "dst": "x", "ts": START + n - 40 * (n % 10 == 9)} for n in range(999)
    ]
    records[3]["ts"] = records[500]["ts"] = "soon"
    output = " ".join(inspect(saved(tmp_path, records), "--records", 200).split())
    assert "Fields in 200 records" in output
    assert "src text 100% 7 u0, u1, u2, u3" in output
    assert "199 edges, 1 rejected" in output
    assert "2023-11-14 22:20:00Z default u0 x 1" in output
    assert "Rejected as bad_time: 1, such as line 4: the time, 'soon'" in output
    assert "10.1% of the edges are late" in output
    assert "the worst 39 seconds" in output
    assert '# lateness = "39s"' in output


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (range(0, 600, 2), "1m"),
        (range(0, 9_000, 30), "10m"),
        (range(0, 900_000, 3_000), "1d"),
        ([3_600 * (n // 50) - START % 3_600 for n in range(300)], "1h"),
    ],
)
def test_the_step_suits_how_often_edges_come_and_how_finely_they_are_dated(tmp_path, times, step):
    path = tmp_path / "records"
    pq.write_table(
        pa.Table.from_pylist([{"user": "u", "item": "i", "at": START + t} for t in times]), path
    )
    suggested = tomllib.loads(inspect(path))
    assert suggested["input"] == {"source": "user", "target": "item", "time": "at"}
    assert (suggested["graph"]["step"], suggested["graph"]["kind"]) == (step, "bipartite")


def test_it_keeps_the_users_settings_but_no_secret_and_no_text_steers_anything(tmp_path):
    path = saved(tmp_path, [{HOSTILE: HOSTILE, 'a"\\': HOSTILE, "b": "\ud800", "c": "y"}])
    flags = [
        "--source-field",
        HOSTILE,
        "--target-field",
        "c",
        "--step",
        "5m",
        "--set=http.token=hush",
    ]
    output = inspect(path, *flags)
    assert "hush" not in output
    assert all(line.isprintable() for line in output.split("\n"))
    suggested = tomllib.loads(output)
    assert (suggested["input"]["source"], suggested["graph"]["step"]) == (HOSTILE, "5m")


@pytest.mark.parametrize("file", ["elastic-common-schema/events.jsonl", "payments/ledger.csv"])
def test_settings_for_several_graphs_come_out_as_they_went_in(tmp_path, file):
    recipe = (EXAMPLES / file).with_name("graphtide.toml")
    more = {"limits.id_length": "50", "graphs.'a.*'.alerts.mute": ["x"], "registry.timeout": "9s"}
    flags = [f"--set={name}={json.dumps(value)}" for name, value in more.items()]
    (tmp_path / "settings").write_text(inspect(EXAMPLES / file, "-c", recipe, *flags))
    assert load_settings(tmp_path / "settings") == load_settings(recipe, more)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_the_settings_for_debezium_mirror_the_table(tmp_path, is_wrapped):
    records = list(map(json.loads, (EXAMPLES / "debezium/follows.jsonl").read_text().splitlines()))
    path = saved(tmp_path, [r and {"payload": r} if is_wrapped else r for r in records])
    suggested = tomllib.loads(inspect(path))
    assert suggested["graph"] == {"kind": "directed", "aggregation": "global", "step": "1m"}
    recipe = load_settings(EXAMPLES / "debezium/graphtide.toml").input.model_dump(
        exclude_unset=True
    )
    columns = "source", "target", "time", "remove"
    expected = rows(read(EXAMPLES / "debezium/follows.jsonl", **recipe), *columns)
    assert rows(read(path, **suggested["input"]), *columns) == expected


@pytest.mark.parametrize(
    ("ends", "kind"),
    [
        (("userId", "movieId"), "bipartite"),
        (("user", "item"), "bipartite"),
        (("src_id", "dst_id"), "directed"),
    ],
)
def test_numbers_that_both_ends_share_are_not_enough_to_make_them_one_kind(tmp_path, ends, kind):
    records = [dict(zip(ends, (n % 9, n % 13), strict=True)) for n in range(50)]
    assert tomllib.loads(inspect(saved(tmp_path, records)))["graph"]["kind"] == kind


def test_dates_that_need_an_order_get_an_offer(tmp_path):
    output, why = fruitless(saved(tmp_path, [{"src": "a", "dst": "b", "ts": "03/04/2026 10:00"}]))
    assert '# date_order = "dmy"' in output
    assert "gives no edge under these settings" in why


@pytest.mark.parametrize(
    "line",
    [
        "Mar 17 12:00:0{n} gw filterlog[71]: 9,,,12,em0,match,block,in,4,0x0,,64,{n},0,DF,6,tcp,60,"
        "10.0.0.{n},10.0.1.1,4000{n},22,0,S",
        "Mar 17 12:00:0{n} gw kernel: IN=eth0 OUT= SRC=10.0.0.{n} DST=10.0.1.1 PROTO=TCP DPT=22",
        "CEF:0|Maker|Wall|1.0|10{n}|blocked|3|src=10.0.0.{n} dst=10.0.1.1 dpt=22",
        "Mar 17 2026 12:00:0{n} gw : Denied from 10.0.0.{n}/4000 to 10.0.1.1/22 on inside",
    ],
)
def test_with_no_good_guess_it_offers_none(tmp_path, line):
    (tmp_path / "log").write_text("".join(line.format(n=n) + "\n" for n in range(1, 9)))
    output, why = fruitless(tmp_path / "log")
    assert (tomllib.loads(output), "there is no good guess" in why) == ({}, True)


@pytest.mark.parametrize("amount", ["-{n},25", "{n}.25", "€ 1.20{n},50"])
def test_an_amount_is_never_a_node(tmp_path, amount):
    lines = [f'2026-03-0{n},"{amount.format(n=n)}",XX01,shop {n % 2}' for n in range(1, 9)]
    (tmp_path / "bank").write_text("\n".join(["Date,Sum,Account,Name", *lines]))
    suggested = tomllib.loads(inspect(tmp_path / "bank"))["input"]
    assert suggested == {"source": "Account", "target": "Name", "time": "Date"}


@pytest.mark.parametrize(
    "top",
    [
        "Report;;;\nFrom;01.03.2026;To;31.03.2026\n;;;\nPayer;Payee;Date;Amount",
        "From:;1 Mar 2026;To:;31 Mar 2026\nPayer;Payee;Date;Amount",
        "Source:;SAP;Target:;DWH\n\nPayer;Payee;Date;Amount",
        '"Payer\nname";"Payee\nname";Date;Amount',
    ],
)
def test_the_real_header_of_a_spreadsheet_is_offered(tmp_path, top):
    path = tmp_path / "bank"
    path.write_text(f"{top}\na;b;17.03.2026;1\nc;d;18.03.2026;1\n")
    with pytest.raises(GraphtideError, match="none of 'Payer"):
        read(path)
    chunks = read(path, **tomllib.loads(inspect(path))["input"])
    assert (rows(chunks), rejected(chunks)) == ([("a", "b"), ("c", "d")], [])


@pytest.mark.parametrize(
    ("header", "row", "ends"),
    [
        ("Date,Time,Client,Page", "2026-03-17,12:00:0{n},10.0.0.{n},/{n}", ("Client", "Page")),
        ("time,who,what", "{n},{n},{n}", ("who", "what")),
        (
            "#Fields: date time s-ip cs-method cs-uri-stem c-ip",
            "2026-03-17 12:00:0{n} 10.0.0.1 GET /{n} 192.0.2.{n}",
            ("c-ip", "cs-uri-stem"),
        ),
        ("#Fields: s-ip c-ip", "10.0.0.1 192.0.2.{n}", ("c-ip", "s-ip")),
    ],
)
def test_a_client_is_the_source_and_the_time_is_no_end(tmp_path, header, row, ends):
    (tmp_path / "log").write_text("\n".join([header, *(row.format(n=n) for n in range(9))]))
    suggested = tomllib.loads(inspect(tmp_path / "log"))["input"]
    assert (suggested["source"], suggested["target"]) == ends


def test_no_guess_reads_only_the_first_item_of_an_array(tmp_path):
    path = saved(tmp_path, [{"from": "a", "to": [{"address": "b@x.org"}, {"address": "c@x.org"}]}])
    suggested = tomllib.loads(inspect(path))["input"]
    assert rows(read(path, **suggested)) == [("a", "b@x.org"), ("a", "c@x.org")]


def test_a_sampling_rate_and_gephis_kind_are_taken_up(tmp_path):
    (tmp_path / "edges").write_text("Source,Target,Type,SampleRate\na,b,Undirected,8\n")
    suggested = tomllib.loads(inspect(tmp_path / "edges"))
    assert suggested["input"]["weight_factor"] == "SampleRate"
    assert suggested["graph"] == {"kind": "undirected"}


@pytest.mark.kafka
@pytest.mark.parametrize("as_lines", [False, True])
def test_a_topic_is_only_read(kafka_log, as_lines):
    kafka, topics = kafka_log.settings, Topics(kafka_log.settings)
    flags = ["--bootstrap-servers", kafka.bootstrap_servers, "--prefix", kafka.prefix]
    with pytest.raises(GraphtideError, match="there is no topic"):
        inspect(*flags)
    assert not kafka_log.partitions(topics.edges)
    theirs = f"{kafka.prefix}-theirs"
    kafka_log.create_topic(theirs, 3, {})
    for partition in (0, 2):
        records = [
            {"client": f"10.0.0.{n}", "server": "10.1.0.1", "at": START + n} for n in range(99)
        ]
        texts = (" ".join(map(str, r.values())) if as_lines else json.dumps(r) for r in records)
        write(kafka_log, theirs, [text.encode() for text in texts], partition)

    output = inspect(*flags, "--topic", theirs, "--records", 20)
    assert "0 edges, 20 rejected" in output
    assert "20 edges, 0 rejected" in output
    assert "10.0.0.89" in output
    assert "to its Kafka timestamp" in output
    suggested = tomllib.loads(output)
    assert suggested["kafka"]["input_topic"] == theirs
    assert suggested["input"]["source"] == ("source" if as_lines else "client")
    assert kafka_log.ends(theirs) == {0: 99, 1: 0, 2: 99}
    assert not any(map(kafka_log.partitions, (topics.edges, topics.rejected, topics.state)))
    assert not kafka_log.group_offsets(topics.ingest_group, theirs)


@pytest.mark.kafka
def test_a_topic_of_wrapped_records_gets_each(kafka_log):
    kafka, topic = kafka_log.settings, f"{kafka_log.settings.prefix}-theirs"
    kafka_log.create_topic(topic, 1, {})
    items = [{"at": START + n, "it": {"user": f"u{n}", "item": "i"}} for n in range(5)]
    write(kafka_log, topic, [json.dumps({"records": items}).encode()] * 10)
    output = inspect("--bootstrap-servers", kafka.bootstrap_servers, "--topic", topic)
    assert "50 edges, 0 rejected" in output
    assert tomllib.loads(output)["input"]["each"] == "records"


def test_a_kind_that_the_file_declares_is_suggested(tmp_path):
    (tmp_path / "edges").write_text("% sym unweighted\n1 2\n")
    assert tomllib.loads(inspect(tmp_path / "edges"))["graph"] == {"kind": "undirected"}
