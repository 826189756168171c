"""Certificates that near their end under a running broker.

Most brokers here start in the past and are brought to today, so that real clients can verify them.
"""

import shutil

from certificates import make_certificate, reload, served
from folders import digests
from shim import DAY_MS, Shim

RENEWAL_AGE_DAYS = 820 - 365
AUTHORITY_DAYS = 30 * 365
MOMENT_MS = 300


def start_on(broker, day, *flags):
    shim = Shim(broker).set_date(day)
    broker.start(*flags)
    return shim


def served_on(shim, day):
    """Moves the clock. The first connection wakes the broker, and the second sees the outcome."""
    shim.set_date(day)
    served(shim.broker)
    return served(shim.broker)


def test_a_certificate_is_renewed_when_it_is_due_and_not_before(new_broker):
    broker = new_broker()
    shim = start_on(broker, -1000)
    first, files = served(broker), digests(broker.data / "tls")

    assert served_on(shim, -1000 + RENEWAL_AGE_DAYS - 1) == first
    assert digests(broker.data / "tls") == files
    second = served_on(shim, -1000 + RENEWAL_AGE_DAYS + 1)
    assert second != first

    connection = broker.connect()
    third = served_on(shim, 0)
    assert third != second
    assert (broker.data / "tls/server.pem").read_text().startswith(third)
    assert digests(broker.data / "tls")["ca.pem"] == files["ca.pem"]
    assert connection.call("PING") == "PONG"
    broker.cli("ls")


def test_an_idle_broker_wakes_to_renew(new_broker):
    broker = new_broker()
    shim = start_on(broker, -RENEWAL_AGE_DAYS)
    first = served(broker)

    # Timers run in real time, so the broker is shown that the renewal is only a moment away.
    shim.step_wall(RENEWAL_AGE_DAYS * DAY_MS - MOMENT_MS)
    assert served(broker) == first
    shim.step_wall(DAY_MS)
    broker.wait_for_log("the old one was near its end")
    assert served(broker) != first


def test_a_failed_renewal_is_reported_and_tried_again_a_day_later(new_broker, programs, tmp_path):
    broker = new_broker()
    certificate, key = make_certificate(programs, tmp_path, "crawler")
    shim = start_on(broker, -500, "--client-ca", certificate)
    first = served(broker)

    shutil.move(broker.data / "tls", tmp_path / "away")
    assert served_on(shim, -2) == first
    assert served_on(shim, -1.5) == first
    assert broker.log().count("the certificate is not renewed") == 1
    assert not (broker.data / "tls").exists()

    shutil.move(tmp_path / "away", broker.data / "tls")
    assert served_on(shim, 0) != first
    broker.connect().call("TOKEN.CREATE", "crawler", "GRANT", "read", "")
    broker.cli("ls", "--client-cert", certificate, "--client-key", key)


def test_the_ca_is_extended_and_its_old_copies_still_work(new_broker, programs, tmp_path):
    broker = new_broker()
    shim = start_on(broker, 100 - AUTHORITY_DAYS)
    old_copy = shutil.copy(broker.ca, tmp_path)

    served_on(shim, 0)
    assert "extended tls/ca.pem" in broker.log()
    programs.run("openssl", "x509", "-in", broker.ca, "-checkend", 29 * 365 * 24 * 60 * 60)
    assert broker.connect().call("PING") == "PONG"
    broker.cli("ls", "--ca", old_copy)


def test_a_read_only_broker_renews_in_memory(new_broker):
    broker = new_broker()
    shim = start_on(broker, -900)
    broker.restart("--read-only")
    first, files = served(broker), digests(broker.data) | digests(broker.data / "tls")

    assert served_on(shim, 0) != first
    assert "reloaded" in reload(broker)
    assert broker.connect().call("PING") == "PONG"
    assert digests(broker.data) | digests(broker.data / "tls") == files


def test_the_end_of_an_own_certificate_is_announced_daily(new_broker, programs, tmp_path):
    broker = new_broker()
    certificate, key = make_certificate(programs, tmp_path, "own", days=30)
    shim = start_on(broker, 1, "--tls-cert", certificate, "--tls-key", key)

    for day, warnings in [(15, 0), (17, 1), (17.5, 1), (18.5, 2)]:
        served_on(shim, day)
        assert broker.log().count("expires within 14 days") == warnings
    assert served_on(shim, 31) == certificate.read_text()
    assert "has expired; replace it and send SIGHUP" in broker.log()
