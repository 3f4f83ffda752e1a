import threading
from concurrent.futures import ThreadPoolExecutor

from graphtide.consumers.web import lanes, query_routes
from tests.consumers.web.test_http import service


def test_light_queries_pass_a_heavy_one_that_holds_the_only_turn_and_the_tracker(monkeypatch):
    monkeypatch.setattr(lanes, "_WAIT_FOR_TURN", 0)
    started, may_finish = threading.Event(), threading.Event()
    with service(max_queries=1) as client, ThreadPoolExecutor(1) as thread:
        proximity = client.host.tracker.graph("default").engine.proximity
        freeze = proximity.freeze

        def slow_freeze():
            started.set()
            assert may_finish.wait(30)
            return freeze()

        monkeypatch.setattr(proximity, "freeze", slow_freeze)
        heavy = thread.submit(client.get, "/v1/graphs/default/shield")
        assert started.wait(30)
        node = client.get("/v1/graphs/default/node?node=alice&standing=false").json()
        found = client.get("/v1/graphs/default/search?text=kd&side=target").json()
        refused = client.get("/v1/graphs/default/shield")
        may_finish.set()

        assert [partner["node"] for partner in node["partners"]] == ["ICML", "KDD"]
        assert [(match["node"], match["weight"]) for match in found["nodes"]] == [("KDD", 3)]
        assert refused.status_code == 429
        assert heavy.result().json()["nodes"][0]["node"] == "KDD"
        assert client.get("/v1/graphs/young/search?text=a").status_code == 503
        assert client.get("/v1/graphs/default/node?node=").status_code == 404


def test_standing_comes_unasked_only_for_a_small_graph(monkeypatch):
    with service() as client:
        assert client.get("/v1/graphs/default/node?node=bob").json()["standing"]["rank"] > 1
        monkeypatch.setattr(query_routes, "_SMALL_GRAPH", 3)
        assert client.get("/v1/graphs/default/node?node=bob").json()["standing"] is None
