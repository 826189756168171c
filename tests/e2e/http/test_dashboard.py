"""The Grafana dashboard and the figure to scale on, in a Prometheus that scrapes one broker."""

from helpers.prometheus import SCALING_QUERY, Prometheus, interpolate, panel_queries

ODD, LIKE_ODD, QUOTED = "a.b (c|d) \\ é+", "a-b (c|d) \\ é+", 'say "x"'


def test_every_query_has_data(queues, programs, tmp_path):
    def traffic():
        for name in ("jobs", ODD, LIKE_ODD, QUOTED):
            queues.push(name, "x")
            queues.ack_next(name)

    traffic()
    queues.push("jobs", "x", "y", "z")
    queues.lease("jobs", "TTL", 600_000)
    prometheus = Prometheus(programs, tmp_path, [queues.broker],
                            queues.new_token("prometheus", "monitor", ""))
    queries = [query for query in panel_queries() if "blockq_cluster_" not in query]
    prometheus.wait_for_data(map(interpolate, queries), traffic)

    assert prometheus.choices("job") == ["blockq"]
    assert set(prometheus.choices("queue")) == {"jobs", ODD, LIKE_ODD}
    chosen = [interpolate(query, ["jobs", ODD]) for query in queries]
    found = prometheus.wait_for_data(chosen, traffic)
    assert {labels.get("queue") for labels, _ in found} == {"jobs", ODD, None}

    # A scrape can come upon the one record of the traffic.
    [(_, demand)] = prometheus.wait_for_data([SCALING_QUERY], traffic)
    assert 3 <= demand <= 5
    assert {rule["health"] for group in prometheus.get("rules")["groups"]
            for rule in group["rules"]} == {"ok"}
