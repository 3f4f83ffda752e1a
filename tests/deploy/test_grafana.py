"""Every query of the Grafana dashboard, on a real Prometheus that scrapes the real service."""

import json
import math
import random
import re
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

import httpx
import pytest
import yaml

from graphtide.stream.client import Edge, Producer
from graphtide.stream.log import Message, Topics
from tests.support.programs import eventually, free_port, require_program, running
from tests.support.service import a_service

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboards" / "graphtide.json").read_text())
READ_TOKEN = "only-to-look"
VARIABLES = {"$job": "graphtide", "$graph": ".*", "$__rate_interval": "1m"}


def panel_named(title):
    return next(panel for panel in DASHBOARD["panels"] if panel["title"] == title)


def filled_in(query):
    return re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query)


def queries():
    """With the variables filled in. A variable's own query is asked as its series."""
    written = [
        target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])
    ]
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            written.append(re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1])
    return list(map(filled_in, written))


@contextmanager
def prometheus_scraping(address, directory):
    """With the configuration in deploy/, but for the target, the token's place and the pace."""
    configuration = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    configuration["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    configuration["rule_files"] = [str(DEPLOY / "prometheus" / "rules.yml")]
    configuration["scrape_configs"][0]["static_configs"][0]["targets"] = [address]
    configuration["scrape_configs"][0]["authorization"]["credentials_file"] = "token"
    (directory / "token").write_text(READ_TOKEN)
    (directory / "prometheus.yml").write_text(yaml.dump(configuration))
    listen = f"127.0.0.1:{free_port()}"
    command = [require_program("prometheus"), f"--web.listen-address={listen}"]
    command += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with (
        running(command, directory / "prometheus.log", cwd=directory),
        httpx.Client(base_url=f"http://{listen}", timeout=30) as client,
    ):
        eventually(lambda: client.get("/-/ready").is_success, ignoring=httpx.HTTPError)
        yield client


def has_data(prometheus, query):
    answer = prometheus.get("/api/v1/query", params={"query": query}).json()
    assert answer["status"] == "success", (query, answer)
    return any(math.isfinite(float(series["value"][1])) for series in answer["data"]["result"])


def an_hour_of_edges(hour):
    pick = random.Random(hour).choice
    for second in range(3_600 * hour, 3_600 * (hour + 1), 10):
        ends = {"source": pick(["alice", *"abcdef"]), "target": pick(["KDD", *"uvwxyz"])}
        yield Edge(**ends, time=1_700_000_000 + second)


@pytest.mark.kafka
def test_every_query_returns_data_and_a_rule_fires(kafka_log, tmp_path):
    kafka, hours = kafka_log.settings, count()
    flags = [f"--config={DEPLOY / 'graphtide.toml'}", "--set=graph.step=10m"]
    flags += ["--set=http.token=sesame", f"--set=http.read_token={READ_TOKEN}"]
    with (
        a_service(kafka, tmp_path / "service.log", *flags) as address,
        prometheus_scraping(address, tmp_path) as prometheus,
        Producer(kafka) as producer,
        closing(kafka_log.writer()) as writer,
    ):
        eventually(lambda: has_data(prometheus, "up == 1"))
        unanswered = [*queries(), 'ALERTS{alertname="GraphtideLimitPassed", alertstate="firing"}']
        assert len(unanswered) > 25

        def all_have_data():
            producer.send([*an_hour_of_edges(next(hours)), Edge(source="a" * 2_000, target="b")])
            producer.flush_graph()
            writer.send(Message(Topics(kafka).edges, b"not JSON"))
            unanswered[:] = [query for query in unanswered if not has_data(prometheus, query)]
            assert not unanswered
            return True

        eventually(all_have_data, ignoring=AssertionError)
        [group] = prometheus.get("/api/v1/rules").json()["data"]["groups"]
        assert {rule["health"] for rule in group["rules"]} == {"ok"}
        ready = panel_named("Ready workers")["targets"][0]["expr"]
        eventually(lambda: has_data(prometheus, f"({filled_in(ready)}) == 1"))
        assert has_data(prometheus, f"({ready.replace('$job', 'vanished')}) == 0")


def test_a_panel_of_the_present_shows_no_value_from_the_past():
    present = [panel for panel in DASHBOARD["panels"] if panel["type"] in ("stat", "table")]
    assert len(present) == 8
    for panel in present:
        assert all(target["instant"] and not target["range"] for target in panel["targets"])


def test_no_worker_is_red_and_no_data_is_never_green():
    steps = {
        panel["title"]: panel["fieldConfig"]["defaults"]["thresholds"]["steps"]
        for panel in DASHBOARD["panels"]
        if panel["type"] == "stat"
    }
    assert steps["Ready workers"] == [
        {"color": "red", "value": None},
        {"color": "green", "value": 1},
    ]
    assert all(base["color"] != "green" for base, *_ in steps.values())


@pytest.mark.parametrize(
    ("title", "names"),
    [("Firing incidents", ["graph"]), ("Watched nodes", ["graph", "node", "side"])],
)
def test_a_row_links_to_the_page_by_labels_that_it_has(title, names):
    panel = panel_named(title)
    [link] = panel["fieldConfig"]["defaults"]["links"]
    fragment = "&".join(f"{name}=${{__data.fields.{name}:percentencode}}" for name in names)
    assert link["url"] == "${page:raw}/#" + fragment
    assert panel["targets"][0]["expr"].startswith(f"max by ({', '.join(names)}) ")
    assert "page" in [variable["name"] for variable in DASHBOARD["templating"]["list"]]
