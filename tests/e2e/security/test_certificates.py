"""The certificates that blockqd generates, an operator's own, and those about to expire.

Most brokers here start in the past and are brought to today, so that real clients can verify them.
"""

import shutil
import ssl

import pytest

from helpers.certificates import CURVE_KEY, make_certificate, reload, served
from helpers.folders import digests
from helpers.harness import BLOCKQ, BLOCKQD, DAY_MS
from helpers.shim import Shim

RENEWAL_AGE_DAYS = 820 - 365
AUTHORITY_DAYS = 30 * 365
MOMENT_MS = 300


@pytest.fixture
def issue(programs, tmp_path):
    """Makes NAME.pem and NAME.key with openssl, and returns the flags that serve them."""
    def make(name, *hosts, issuer=None, **options):
        signer = issuer and (tmp_path / f"{issuer}.pem", tmp_path / f"{issuer}.key")
        certificate, key = make_certificate(programs, tmp_path, name, hosts, signer, **options)
        return ["--tls-cert", certificate, "--tls-key", key]

    return make


def handshake(broker, context, name):
    """Logs in with this name verified, and returns the protocol that was agreed."""
    connection = broker.wrap(broker.dial(), context, server_hostname=name)
    assert connection.call("AUTH", broker.token) == "OK"
    return connection.socket.version()


def refusal(programs, *flags):
    return programs.run(BLOCKQD, "--check", *flags, status=2).stderr


def test_generated_certificates_pass_strict_verification(broker, programs):
    for name in ("localhost", "127.0.0.1", "::1"):
        assert handshake(broker, broker.tls_context(), name) == "TLSv1.3"
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
        handshake(broker, broker.tls_context(), "other.example")

    programs.run("openssl", "verify", "-x509_strict", "-check_ss_sig", "-purpose", "sslserver",
                 "-CAfile", broker.ca, broker.data / "tls/server.pem")


def test_a_client_that_stops_at_tls_1_2_is_served(broker):
    context = broker.tls_context()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    assert handshake(broker, context, "localhost") == "TLSv1.2"


def test_a_client_keeps_its_ca_when_the_broker_gets_new_names(broker):
    context = broker.tls_context()
    broker.restart("--tls-name", "queue.example, queue,,192.0.2.7,2001:db8::7")

    for name in ("queue.example", "queue", "192.0.2.7", "2001:db8::7"):
        assert handshake(broker, context, name)
    assert "server-name = queue.example\n" in broker.config.read_text()
    broker.cli("ls")


def test_an_own_chain_is_served_whole(new_broker, issue, tmp_path):
    issue("root")
    issue("middle", issuer="root")
    flags = issue("leaf", "DNS:queue.example", issuer="middle", new_key=("-newkey", "rsa:2048"))
    with (tmp_path / "leaf.pem").open("a") as chain:
        chain.write((tmp_path / "middle.pem").read_text())
    broker = new_broker().start(*flags, "--tls-ca", tmp_path / "root.pem")

    context = ssl.create_default_context(cafile=tmp_path / "root.pem")
    assert handshake(broker, context, "queue.example")
    assert "server-name = queue.example\n" in broker.config.read_text()
    assert not (broker.data / "tls").exists()
    broker.cli("ls")


@pytest.mark.parametrize("hosts", [["IP:127.0.0.1"], ["DNS:*.queues.example"], []])
def test_a_self_signed_certificate_needs_no_other_setting(new_broker, issue, hosts):
    broker = new_broker().start(*issue("own.example", *hosts))
    assert "own.example.pem\n" in broker.config.read_text()
    broker.cli("ls")


def test_a_ca_that_the_system_trusts_needs_no_setting(new_broker, issue, tmp_path):
    issue("root")
    flags = issue("leaf", "IP:127.0.0.1", issuer="root")
    trusting = {"SSL_CERT_FILE": tmp_path / "root.pem"}
    broker = new_broker().start(*flags, env=trusting)

    assert "tls-ca" not in broker.log()
    assert "\nca =" not in broker.config.read_text()
    broker.cli("ls", env=trusting)


def test_check_warns_of_an_unknown_ca_and_a_near_expiry(programs, issue):
    issue("root")
    result = programs.run(BLOCKQD, "--check", *issue("leaf", issuer="root", days=2))
    assert "set tls-ca" in result.stderr
    assert "expires within" in result.stderr


@pytest.mark.parametrize("key", [CURVE_KEY, ("-newkey", "ed25519")])
def test_a_mismatched_pair_stops_the_start_before_any_file_is_made(programs, issue, key):
    flags = issue("one")[:2] + issue("other", new_key=key)[2:]
    result = programs.run(BLOCKQD, "--listen", "127.0.0.1:0", *flags, status=2)

    assert "other.key does not match the first certificate in" in result.stderr
    assert "does not match" in refusal(programs, *flags)
    assert list(programs.home.iterdir()) == []


def test_check_names_what_is_wrong_with_the_files(programs, issue, tmp_path):
    issue("own", "DNS:queue.example")
    issue("stranger")
    programs.run("openssl", "pkey", "-in", "own.key", "-aes128", "-passout", "pass:secret",
                 "-out", "locked.key", cwd=tmp_path)

    def check(cert, key, *flags):
        return refusal(programs, "--tls-cert", tmp_path / cert, "--tls-key", tmp_path / key, *flags)

    assert "none.pem: No such file" in check("none.pem", "own.key")
    assert "own.key holds no certificate" in check("own.key", "own.pem")
    assert "own.pem holds no private key" in check("own.pem", "own.pem")
    assert "locked.key has a passphrase" in check("own.pem", "locked.key")
    assert "is not for tls-name other" in check("own.pem", "own.key", "--tls-name",
                                                "queue.example,other")
    assert "fails verification with tls-ca" in check("own.pem", "own.key", "--tls-ca",
                                                     tmp_path / "stranger.pem")


SAVED_FORMS = {
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "indented and spaced": lambda text: ("  " + text.replace("\n", "\r\r\n  ")).encode(),
    "joined": lambda text: text.replace("-\n-", "-\ufeff-").strip().encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_pem_file_is_read_however_it_was_saved(new_broker, issue, tmp_path, form):
    def save(name, *parts):
        text = "".join((tmp_path / part).read_text() for part in parts)
        (tmp_path / name).write_bytes(SAVED_FORMS[form](text))
        return tmp_path / name

    issue("stranger")
    issue("root")
    issue("middle", issuer="root")
    issue("leaf", "IP:127.0.0.1", issuer="middle")
    cas, chain = save("cas", "stranger.pem", "root.pem"), save("chain", "leaf.pem", "middle.pem")
    key = save("key", "leaf.key")
    broker = new_broker().start("--tls-cert", chain, "--tls-key", key, "--tls-ca", cas,
                                "--client-ca", cas)

    broker.cli("token", "create", "leaf", "read=")
    assert "leaf" in broker.cli("token", "self", "--client-cert", chain, "--client-key", key).stdout


def test_a_file_that_is_not_pem_is_named_for_what_it_is(programs, issue, tmp_path):
    flags = issue("own", "IP:127.0.0.1")
    text = (tmp_path / "own.pem").read_text()
    (tmp_path / "der").write_bytes(ssl.PEM_cert_to_DER_cert(text))
    (tmp_path / "flat").write_text(text.replace("\n", "\\n"))

    for flag in ("--tls-ca", "--client-ca"):
        assert "is DER or PKCS #12" in refusal(programs, *flags, flag, tmp_path / "der")
        assert "lost its line breaks" in refusal(programs, *flags, flag, tmp_path / "flat")


@pytest.mark.parametrize("listed", ["queue.example.com", "queue.example.com."])
def test_a_name_matches_with_and_without_its_final_dot(new_broker, listed):
    broker = new_broker().start("--tls-name", listed)
    for name in ("queue.example.com", "queue.example.com."):
        broker.cli("ls", "--server-name", name)
    assert "mismatch" in broker.cli("ls", "--server-name", "example.com.", status=6).stderr
    broker.cli("ls", "--server-name", ".", status=2)


def test_an_address_with_a_final_dot_connects(new_broker, programs, tmp_path):
    broker = new_broker().start("--tls-name", "queue.example.com")
    (tmp_path / "hosts").write_text(f"{broker.host} queue.example.com queue.example.com.\n")
    (tmp_path / "nsswitch.conf").write_text("hosts: files\n")
    resolver = ("unshare", "--map-root-user", "--mount", "sh", "-ec",
                'for f in hosts nsswitch.conf; do mount --bind $f /etc/$f; done; exec "$@"',
                "sh")
    programs.skip_unless_possible(*resolver, cwd=tmp_path)
    programs.run(*resolver, BLOCKQ, "ls", "--address", f"queue.example.com.:{broker.port}",
                 "--ca", broker.ca, cwd=tmp_path, env={"BLOCKQ_TOKEN": broker.token})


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
