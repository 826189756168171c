"""The metrics, the probes and the alert rules."""

import re
import ssl

from helpers.harness import ROOT
from helpers.prometheus import RULES
from helpers.queues import call_all
from helpers.shim import SYNC_NORMAL
from helpers.web import Web, parse_metrics


def scrape(web, programs, **query):
    text = web.get("/metrics", **query).body
    programs.run("promtool", "check", "metrics", input=text)
    return parse_metrics(text)


def test_the_metrics_pass_promtool_and_are_true(shimmed, programs):
    web = Web(shimmed.broker)
    name, label = 'a "b" \\ é', r'{queue="a \"b\" \\ é"}'
    web.put("/v1/files/document", "not a queue")
    for records in (["x", "y"], ["zzz"], ["w"]):
        shimmed.push(name, *records)
    shimmed.nack_next(name, "DELAY", 0)
    shimmed.nack_next(name, "DEAD")
    shimmed.lease(name)
    shimmed.shim.advance(2500)
    shimmed.call("ADMIN.COMPACT")

    metrics = scrape(web, programs)
    assert {key: metrics[f"blockq_queue_{key}{label}"] for key in (
        "records", "bytes", "leased_blocks", "oldest_age_seconds", "pushed_records_total",
        "redeliveries_total", "dead_records_total", "dead_letter_records", "ready_records",
        "leased_records", "lag_seconds")} == {
        "records": 2, "bytes": 4, "leased_blocks": 1, "oldest_age_seconds": 2.5,
        "pushed_records_total": 4, "redeliveries_total": 1, "dead_records_total": 2,
        "dead_letter_records": 2, "ready_records": 1, "leased_records": 1, "lag_seconds": 2.5}
    assert not any("document" in series for series in metrics)
    assert metrics["blockq_connections"] == 2
    assert metrics["blockq_sync_duration_seconds_count"] >= 5
    assert metrics["blockq_checkpoint_duration_seconds_count"] >= 1
    assert 0 < metrics["blockq_disk_free_bytes"] < metrics["blockq_disk_size_bytes"]
    end = ssl.cert_time_to_seconds(web.connection.sock.getpeercert()["notAfter"])
    assert metrics["blockq_certificate_expiry_timestamp_seconds"] == end

    for used in re.findall(r"blockq_(?!cluster_)\w+", RULES.read_text()):
        assert any(series.partition("{")[0] == used for series in metrics), used


def test_series_are_capped_and_within_the_tokens_rights(web, queues, programs):
    call_all(queues, [["QUEUE.PUSH", f"q/{number:04}", "RECORDS", "x"] for number in range(1010)])
    tenant = Web(web.broker, queues.new_token("t", "read", "q/000"))
    for client, query, count, truncated in [(web, {}, 1000, 1), (web, {"prefix": "q/1"}, 10, 0),
                                            (tenant, {}, 10, 0)]:
        metrics = scrape(client, programs, **query)
        for family in ("records", "wait_seconds_count", "oldest_lease_age_seconds"):
            assert sum(series.startswith(f"blockq_queue_{family}{{") for series in metrics) == count
        assert metrics["blockq_queues_truncated"] == truncated


def shown(web):
    text = web.get("/metrics").body.decode()
    return re.findall(r'^blockq_queue_records{queue="(.*)"}', text, re.M)


def create_empty(queues, count):
    call_all(queues, [["FILE.CREATE", f"empty/{number:05}"] for number in range(count)])


def test_queues_with_a_backlog_or_traffic_come_first(queues):
    queues.push("z/backlog", "x")
    create_empty(queues, 5000)
    queues.push("z/busy", "x")
    queues.ack_next("z/busy")
    web = Web(queues.broker)
    web.put("/v1/files/z/document", "x")

    names = shown(web)
    assert {"z/backlog", "z/busy", "empty/04999"} < set(names) and len(set(names)) == 1000
    tenant = queues.new_token("t", "read", "z/bu")
    assert shown(Web(queues.broker, tenant)) == ["z/busy"]


def test_a_backlog_is_found_behind_more_names_than_a_scrape_lists(queues):
    queues.push("z/deleted", "x")
    queues.call("FILE.DELETE", "z/deleted")
    queues.push("z/backlog", "x")
    create_empty(queues, 65_000)
    assert {"z/backlog", "empty/00000"} < set(shown(Web(queues.broker.restart())))


def test_probes_need_no_login(broker):
    stranger = Web(broker, "")
    for path, query in [("/healthz", {}), ("/readyz", {}), ("/readyz", {"write": 1})]:
        assert stranger.get(path, **query).body == b"ok\n"

    broker.restart("--read-only")
    stranger = Web(broker, "")
    stranger.get("/readyz")
    assert "read-only" in stranger.get("/readyz", write=1, status=503).json["detail"]
    Web(broker).put("/v1/files/a", "x", status=403)


def test_the_sync_time_is_that_of_the_sync(shimmed, programs):
    with shimmed.shim.holding_next_sync():
        shimmed.connection.send("QUEUE.PUSH", "q", "RECORDS", "x")
    shimmed.shim.advance(200)
    shimmed.shim.set_syncs(SYNC_NORMAL)
    shimmed.connection.read()
    metrics = scrape(Web(shimmed.broker), programs)
    assert (metrics["blockq_sync_duration_seconds_sum"] +
            metrics["blockq_checkpoint_duration_seconds_sum"]) == 0.2


def test_the_alert_rules_fire_when_they_should(programs):
    programs.run("promtool", "check", "rules", RULES)
    programs.run("promtool", "test", "rules", ROOT / "tests/e2e/http/alerts_test.yml")
