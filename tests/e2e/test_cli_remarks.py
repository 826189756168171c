"""Remarks on settings and properties that will not do what they seem to."""

import pytest

from cli_support import result_of


def test_a_property_with_the_name_of_a_setting_gets_a_remark(broker):
    created = broker.cli("create", "jobs", "owner=ada", "max-deliveries=5")
    assert "'blockq set QUEUE max-deliveries=VALUE'" in created.stderr
    assert "owner" not in created.stderr
    assert result_of(broker, "meta", "jobs")["meta"].keys() == {"owner", "max-deliveries"}
    assert result_of(broker, "set", "jobs")["max-deliveries"] == 20

    assert "set QUEUE lease-ttl=" in broker.cli("meta", "jobs", "Lease_TTL", "5m").stderr
    assert "zone set PREFIX max-age=" in broker.cli("put", "a", "-", "max-age=1d", input="x").stderr
    assert "set QUEUE order=" in broker.cli("cp", "a", "b", "order=strict").stderr
    assert broker.cli("cp", "a", "c", "index=1", "orders=2").stderr == ""


def test_every_setting_of_the_broker_is_known_by_its_name(broker):
    settings = result_of(broker, "zone", "policy", "jobs")["policy"].keys() - {"index"}
    of_queues = result_of(broker, "set", "jobs", "paused=0").keys()
    remarks = broker.cli("create", "jobs", *(f"{key}=1" for key in settings)).stderr
    for key in settings:
        assert f"{'set QUEUE' if key in of_queues else 'zone set PREFIX'} {key}=" in remarks


@pytest.mark.parametrize("command", [["set"], ["zone", "set"]], ids=["queue", "zone"])
def test_a_setting_that_another_caps_or_voids_gets_a_remark(broker, command):
    broker.cli("zone", "set", "small/", "quota=1MiB", "max-age=10m", "--yes")
    cases = [
        ("a", ["backoff=1h"], "backoff is 1h, but backoff-max is 15m"),
        ("a", ["lease-ttl=1m"], None),
        ("a", ["backoff-max=30m"], "backoff is 1h, but backoff-max is 30m"),
        ("a", ["backoff-max=1h"], None),
        ("a", ["backoff=0"], "backoff-max is 1h, but backoff is 0"),
        ("b", ["max-deliveries=1"], None),
        ("b", ["backoff=5s"], "backoff is 5s, but max-deliveries is 1"),
        ("c", ["dead-letter=failed"], None),
        ("c", ["order=strict"], "dead-letter is failed, but max-deliveries is 0"),
        ("c", ["max-deliveries=3"], None),
        ("small/d", ["max-bytes=1GiB"], "max-bytes is 1GiB, but quota is 1MiB"),
        ("small/d", ["lease-ttl=1h"], "lease-ttl is 1h, but max-age is 10m"),
        ("small/d", ["backoff=12m"], "backoff is 12m, but max-age is 10m"),
    ]
    for name, pairs, remark in cases:
        lines = broker.cli(*command, name, *pairs).stderr.splitlines()
        assert [remark in line for line in lines] == [True] if remark else lines == [], pairs


def test_a_dead_letter_queue_says_that_it_takes_no_delivery_limit(broker):
    remarks = broker.cli("set", "jobs.dead", "max-deliveries=3", "dead-letter=worse").stderr
    assert remarks.count("has no effect on a dead-letter queue") == len(remarks.splitlines()) == 2
    assert broker.cli("set", "jobs.dead", "max-deliveries=", "max-bytes=1GiB").stderr == ""


def test_the_zone_of_all_names_gets_remarks_too(broker):
    assert "backoff-max is 15m" in broker.cli("zone", "set", "", "backoff=1h").stderr


def test_an_option_of_push_that_a_setting_voids_gets_a_remark(broker):
    broker.cli("zone", "set", "brief/", "max-age=10m", "dedup-window=0", "--yes")

    def remarks(queue, *options):
        return broker.cli("push", queue, *options, input="x\n").stderr

    assert "--delay is 1h, but max-age is 10m" in remarks("brief/jobs", "--delay", "1h")
    assert "dedup-window is 0" in remarks("brief/jobs", "--key", "monday")
    assert remarks("brief/jobs", "--delay", "1m") == ""
    assert remarks("jobs", "--delay", "1h", "--key", "monday") == ""
