"""Leases and their holders, connections, and the health probe."""

import signal

from cli_support import column, result_of
from harness import file_size_limit, wait_until

MIB = 1 << 20


def log_in(queues, name, *grants):
    connection = queues.broker.connect(login=False)
    connection.call("HELLO", 3, "AUTH", "default",
                    queues.call("TOKEN.CREATE", name, "GRANT", *grants))
    return connection


def walk(connection, command, items, *options):
    """The items of all pages."""
    page = connection.call(command, *options)
    found = page[items]
    while page["next"] is not None:
        page = connection.call(command, *options, "FROM", page["next"])
        found += page[items]
    return found


def test_a_lease_s_holder_outlasts_its_connection_and_a_crash(queues):
    queues.push("jobs", "a", "b")
    worker = log_in(queues, "crawler", "consume", "jobs")
    worker.call("CLIENT", "SETNAME", "x" + "é" * 60)
    peer = "%s:%d" % worker.socket.getsockname()
    token = worker.call("QUEUE.LEASE", "jobs", "TTL", 600000)[0]["token"].decode()
    queues.restart(kill=True)

    lease = result_of(queues.broker, "leases")
    assert 0 < lease.pop("due") <= 600000 and lease.pop("since") > 0
    assert lease == {"queue": "jobs", "version": 0, "block": "0", "token": token, "records": 2,
                     "deliveries": 1, "login": "crawler", "client": "x" + "é" * 31, "peer": peer}
    assert f"crawler at {peer} (xé" in queues.broker.cli("leases", "jobs").stdout
    queues.broker.cli("leases", "missing", status=7)


def test_the_listing_has_only_running_leases_that_one_administers(queues):
    for name in ("a/1", "b", "a/2", "a/1", "a/gone"):
        queues.push(name, "x")
        queues.lease(name)
        queues.push(name, "later", options=("DELAY", 600000))
    queues.call("FILE.DELETE", "a/gone")

    def names(connection, *options):
        return [lease["queue"] for lease in walk(connection, "ADMIN.LEASES", "leases", *options)]

    assert names(queues, "COUNT", 1) == [b"a/1", b"b", b"a/2", b"a/1"]
    assert names(queues, "QUEUE", "a/1") == [b"a/1", b"a/1"]
    assert names(log_in(queues, "t", "admin", "a/", "consume", "b")) == [b"a/1", b"a/2", b"a/1"]
    assert "not the 'next'" in queues.error("ADMIN.LEASES", "FROM", "x")


def test_a_revoked_lease_is_stale_and_its_block_goes_to_a_waiter(queues):
    queues.push("jobs", "a")
    token = queues.lease("jobs")["token"]
    waiter = queues.waiter("jobs")

    queues.broker.cli("leases", "--revoke", token, status=2)
    queues.broker.cli("leases", "jobs", "--revoke", token)
    assert waiter.read()[0]["deliveries"] == 1
    assert queues.error("QUEUE.ACK", "jobs", token).startswith("STALE")
    queues.broker.cli("leases", "jobs", "--revoke", token, status=8)
    assert queues.stats("jobs", "leased") == 1


def test_clients_are_listed_and_closed(queues):
    worker = log_in(queues, "crawler", "consume", "")
    worker.call("CLIENT", "SETNAME", "w1")
    worker_id = worker.call("CLIENT", "ID")
    stranger = queues.broker.connect(login=False)

    clients = walk(queues, "ADMIN.CLIENTS", "clients", "COUNT", 1)
    assert [(client["login"], client["client"], client["command"]) for client in clients] == [
        (b"admin", None, b"ADMIN.CLIENTS"), (b"crawler", b"w1", b"CLIENT"), (None, None, None)]
    assert "w1" in queues.broker.cli("clients").stdout

    for connection, number in ((worker, worker_id), (stranger, clients[2]["id"])):
        assert result_of(queues.broker, "clients", "--close", number) == {"id": number}
        assert connection.read_to_end() == b""
    assert worker_id not in column(queues.broker, "id", "clients")
    queues.broker.cli("clients", "--close", worker_id, status=7)
    assert "QUIT" in queues.error("ADMIN.KILL", clients[0]["id"])


def test_a_killed_waiter_gets_no_lease(queues):
    waiter = queues.waiter("jobs")
    waiter_id = queues.call("ADMIN.CLIENTS")["clients"][-1]["id"]
    queues.connection.pipeline(["ADMIN.KILL", waiter_id], ["QUEUE.PUSH", "jobs", "RECORDS", "x"])
    assert waiter.read_to_end() == b""
    assert queues.stats("jobs", "ready", "waiters") == (1, 0)


def test_health_tells_of_the_certificate_and_of_a_read_only_broker(broker):
    assert broker.cli("health").stdout.startswith("ok: ")
    days = result_of(broker, "health", "--cert-days", 2)["certificate-days"]
    assert result_of(broker, "health", "--cert-days", days + 1, status=1)["status"] == "expiring"

    broker.restart("--read-only")
    assert broker.cli("health", status=6).stdout.startswith("read-only: ")


def test_health_gives_up_on_a_broker_that_is_stuck_or_down(broker):
    broker.process.send_signal(signal.SIGSTOP)
    try:
        broker.cli("health", "--timeout", "100ms", status=5)
    finally:
        broker.process.send_signal(signal.SIGCONT)
    broker.stop()
    assert broker.cli("health", status=5).stderr.count("\n") == 1


def test_health_tells_of_a_full_disk(new_broker):
    broker = new_broker().start("--plaintext", preexec_fn=file_size_limit(40 * MIB))
    assert result_of(broker, "health")["certificate-days"] is None

    connection = broker.connect()

    def fill():
        """A checkpoint takes less room than was set aside for it, so once may not be enough."""
        for size, count in ((MIB, 40), (32 * 1024, 200)):
            connection.pipeline(*[["QUEUE.PUSH", "q", "RECORDS", bytes(size)]] * count)
        health = broker.cli("health", status=None)
        return health.returncode == 10 and health.stdout

    assert wait_until(fill, "a full disk").startswith("full: ")
