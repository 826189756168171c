"""SIGHUP: what a running broker takes over, what it leaves, and what it refuses."""

import contextlib
import json
import os
import shutil
import signal
import ssl
from functools import partial

import pytest

from helpers.certificates import make_certificate, reload, served
from helpers.cli import result_of
from helpers.harness import BLOCKQ, BLOCKQD, in_background, wait_until
from helpers.queues import Queues
from helpers.shim import SYNC_NORMAL, Shim

NEW_TOKEN = "a-token-of-the-operators-own"


@pytest.fixture
def settings(tmp_path):
    path = tmp_path / "blockqd.conf"
    path.write_text("")
    return path


@pytest.fixture
def broker(new_broker, settings):
    return new_broker().start("--config", settings)


@pytest.fixture
def own(new_broker, programs, settings, tmp_path):
    """A broker that serves own.pem, which its clients trust."""
    certificate, _ = make_certificate(programs, tmp_path, "own")
    settings.write_text("tls-cert = own.pem\ntls-key = own.key\n")
    broker = new_broker().start("--config", settings)
    broker.ca = certificate
    return broker


def test_a_pair_is_replaced_under_load_and_a_mismatched_one_is_refused(own, programs, tmp_path):
    worker = Queues(own)
    worker.push("jobs", "a")
    lease = worker.lease("jobs", "TTL", 600000)
    waiter = worker.waiter("later")

    def see_load_flow():
        before = worker.stats("load", "records")
        wait_until(lambda: worker.stats("load", "records") > before, "more pushes")

    with in_background(partial(Queues(own).push, "load")) as first, \
            in_background(partial(Queues(own).push, "load")) as second:
        see_load_flow()
        certificate, key = make_certificate(programs, tmp_path, "own")
        assert served(own) != certificate.read_text()
        assert "reloaded" in reload(own)
        assert served(own) == certificate.read_text()
        see_load_flow()

        shutil.copy(make_certificate(programs, tmp_path, "stranger")[1], key)
        assert "own.key does not match the first certificate" in reload(own)
        assert served(own) == certificate.read_text()
        see_load_flow()

    assert worker.stats("load", "records") == len(first) + len(second)
    assert worker.call("QUEUE.ACK", "jobs", lease["token"]) == 0
    own.cli("push", "later", input="b\n")
    assert waiter.read()[0]["records"] == [b"b"]


@pytest.mark.parametrize("line, token, message", [
    ("log_level = debug", NEW_TOKEN, "blockqd.conf:3: unknown key 'log_level'"),
    ("client-ca = none.pem", NEW_TOKEN, "none.pem: No such file"),
    ("", "short", "admin.token must hold 16 to 256"),
])
def test_one_fault_keeps_every_change_out(broker, settings, line, token, message):
    certificate, old_token = served(broker), broker.token
    settings.write_text(f"log-format = json\ntls-name = queue.example\n{line}\n")
    (broker.data / "admin.token").write_text(token)

    assert message in reload(broker)
    assert served(broker) == certificate
    assert (broker.data / "tls/server.pem").read_text().startswith(certificate)
    assert broker.connect(login=False).call("AUTH", old_token) == "OK"
    broker.stop()
    assert broker.log().endswith("info  stopped\n")


def test_the_log_and_the_connection_limit_follow_the_file(broker, settings, connection):
    token = connection.call("TOKEN.CREATE", "t", "GRANT", "read", "")
    settings.write_text("log-level = warn\nlog-format = json\nmax-connections = 1\n")
    earlier = broker.log()
    broker.process.send_signal(signal.SIGHUP)

    def is_refused():
        try:
            with contextlib.closing(broker.connect(login=False)) as newcomer:
                newcomer.call("AUTH", token)
        except (EOFError, OSError):
            return True
        return False

    wait_until(is_refused, "the limit to hold")
    assert connection.call("PING") == "PONG"
    broker.stop()
    entries = [json.loads(line) for line in broker.log().removeprefix(earlier).splitlines()]
    assert {entry["level"] for entry in entries} == {"warn"}


def test_settings_that_need_a_restart_are_named_and_left(programs, settings, tmp_path):
    certificate, _ = make_certificate(programs, tmp_path, "own")
    settings.write_text("data = one\nlisten = 127.0.0.1:0\ntls-cert = own.pem\ntls-key = own.key\n")
    process = programs.spawn(BLOCKQD, "--config", settings)
    process.wait_for_errors("ready")
    client_settings = (tmp_path / "one/client.conf").read_text()

    settings.write_text("data = two\nlisten = localhost:0\nplaintext = true\nread-only = true\n"
                        "http = off\n")
    process.send_signal(signal.SIGHUP)
    process.wait_for_errors("reloaded")

    for key in ("data", "listen", "http", "plaintext", "read-only"):
        assert f"'{key}' has changed, which needs a restart" in process.errors()
    assert not (tmp_path / "two").exists()
    assert (tmp_path / "one/client.conf").read_text() == client_settings
    assert certificate.name in client_settings
    programs.run(BLOCKQ, "--config", tmp_path / "one/client.conf", "push", "q", input="a\n")


@pytest.mark.parametrize("removed", [False, True])
def test_a_new_admin_token_ends_the_old_ones_logins_alone(broker, removed):
    old_token, admin, named = broker.token, broker.connect(), broker.connect()
    named.call("AUTH", result_of(broker, "token", "create", "reader", "read=")["secret"])
    reload(broker)
    assert admin.call("PING") == "PONG"

    if removed:
        (broker.data / "admin.token").unlink()
    else:
        (broker.data / "admin.token").write_text(NEW_TOKEN)
    reload(broker)

    assert b"NOAUTH the token 'admin' was revoked" in admin.read_to_end()
    assert broker.connect(login=False).error("AUTH", old_token).startswith("WRONGPASS")
    assert named.call("PING") == "PONG"
    broker.cli("ls")


def test_the_client_ca_is_replaced(broker, programs, settings, tmp_path):
    broker.connect().call("TOKEN.CREATE", "crawler", "GRANT", "read", "")
    settings.write_text("client-ca = crawler.pem\n")
    certificate, key = make_certificate(programs, tmp_path, "crawler")
    old = tmp_path / "old.pem"
    old.write_text(certificate.read_text() + key.read_text())
    reload(broker)
    assert result_of(broker, "token", "self", "--client-cert", old)["name"] == "crawler"

    make_certificate(programs, tmp_path, "crawler")
    reload(broker)
    broker.cli("ls", "--client-cert", old, status=6)
    broker.cli("ls", "--client-cert", certificate, "--client-key", key)


def test_client_conf_follows_a_change_to_an_own_certificate(broker, programs, settings, tmp_path):
    make_certificate(programs, tmp_path, "own")
    settings.write_text("tls-cert = own.pem\ntls-key = own.key\n")
    reload(broker)

    broker.cli("ls")
    with pytest.raises(ssl.SSLCertVerificationError):
        broker.connect()


def test_a_configuration_from_a_pipe_is_not_read_again(new_broker):
    reading, writing = os.pipe()
    os.close(writing)
    broker = new_broker().start("--config", "/dev/stdin", stdin=reading)
    os.close(reading)
    assert "/dev/stdin is not a regular file" in reload(broker)


def test_a_hangup_during_the_start_waits_for_its_end(new_broker, programs):
    broker = new_broker()
    shim = Shim(broker)
    with shim.holding_next_sync():
        process = programs.spawn(BLOCKQD, "--data", broker.data, "--listen", broker.address,
                                 env=broker.env)
    assert "ready" not in process.errors()

    process.send_signal(signal.SIGHUP)
    shim.set_syncs(SYNC_NORMAL)
    wait_until(lambda: "reloaded" in process.errors() or process.poll() is not None, "the reload")
    process.terminate()
    assert process.finish().returncode == 0
