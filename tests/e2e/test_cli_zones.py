"""blockq zone."""

from cli_support import column, result_of
from queues import push, records


def test_a_zone_takes_units_and_shows_what_it_would_take(broker, connection):
    assert result_of(broker, "zone", "set", "a/", "quota=2MiB", "keep-blocks", "1.5h") == \
        {"prefix": "a/", "settings": {"keep-blocks": 5_400_000, "quota": 2 << 20}, "used": 0}
    push(connection, "a/file", "x" * 1024)
    assert broker.cli("zone", "get", "a/").stdout == \
        "keep-blocks     1h30m\nquota           2MiB\n(1.0KiB of the quota is used)\n"
    assert result_of(broker, "zone", "set", "a/", "quota=")["settings"].keys() == {"keep-blocks"}


def test_policy_says_where_each_value_comes_from(broker):
    broker.cli("zone", "set", "", "compression=zstd", "backoff=2s")
    broker.cli("zone", "set", "a/", "backoff=3s", "lease-ttl=4s")
    broker.cli("set", "a/jobs", "lease-ttl=5s")
    lines = broker.cli("zone", "policy", "a/jobs").stdout.splitlines()
    assert {"compression zstd zone ''", "backoff 3s zone 'a/'", "lease-ttl 5s queue",
            "keep-versions 1d default"} <= {" ".join(line.split()) for line in lines}
    assert result_of(broker, "zone", "policy", "a/jobs")["policy"]["backoff"] == \
        {"value": 3000, "source": "zone", "zone": "a/"}


def test_a_max_age_and_a_deletion_need_a_yes(broker, connection):
    push(connection, "a/file", "x")
    assert "older than 1d" in broker.cli("zone", "set", "a/", "MAX-AGE", "1d", status=14).stderr
    assert column(broker, "prefix", "zone", "list") == []
    broker.cli("zone", "set", "a/", "max-age=1d", "--yes")
    broker.cli("zone", "set", "", "max-age=0")

    broker.cli("zone", "delete", "a/", status=14)
    assert column(broker, "prefix", "zone", "list") == ["", "a/"]
    broker.cli("zone", "delete", "a/", "--yes")
    broker.cli("zone", "delete", "a/", "--yes", status=7)
    assert records(connection, "a/file") == [b"x"]
