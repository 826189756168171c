"""Logging in with a certificate, under blockqd --client-ca."""

import ssl
from functools import partial

import pytest

from helpers.certificates import make_certificate
from helpers.cli import result_of
from helpers.harness import BLOCKQD, wait_until
from helpers.queues import push, wait_for_stats
from helpers.wire import as_map

VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]


class Authority:
    """A CA, made with openssl in a folder of its own."""

    def __init__(self, programs, folder, parent=None):
        folder.mkdir(parents=True)
        self.make = partial(make_certificate, programs, folder, hosts=(), days=2)
        self.pair = self.make(folder.name, issuer=parent and parent.pair)
        self.certificate, self.key = self.pair

    def issue(self, name, purpose="clientAuth"):
        """The paths of a new certificate and its key."""
        return self.make(name, issuer=self.pair,
                         extensions=("basicConstraints=CA:FALSE", f"extendedKeyUsage={purpose}"))


@pytest.fixture
def root(programs, tmp_path):
    return Authority(programs, tmp_path / "root")


@pytest.fixture
def authority(programs, tmp_path, root):
    """The one that the broker trusts. It is no root."""
    return Authority(programs, tmp_path / "clients", root)


@pytest.fixture
def broker(new_broker, authority):
    broker = new_broker().start("--client-ca", authority.certificate)
    broker.connect().call("TOKEN.CREATE", "crawler", "GRANT", "write", "pages/")
    return broker


def flags(pair):
    return "--client-cert", pair[0], "--client-key", pair[1]


def context_for(broker, pair, version=ssl.TLSVersion.TLSv1_3):
    context = broker.tls_context()
    context.maximum_version = version
    if pair:
        context.load_cert_chain(*pair)
    return context


def connect(broker, context, session=None):
    return broker.wrap(broker.dial(), context, session=session)


def test_a_certificate_has_the_rights_of_its_token(broker, authority):
    crawler = flags(authority.issue("crawler"))
    assert result_of(broker, "token", "self", *crawler)["name"] == "crawler"
    broker.cli("push", "pages/1", *crawler, input="a\n")
    assert "'crawler' lacks" in broker.cli("push", "other", *crawler, input="a\n", status=6).stderr


def test_revocation_closes_its_connections_and_admits_no_more(broker, authority):
    context = context_for(broker, authority.issue("crawler"))
    connection = connect(broker, context)
    assert connection.call("PING") == "PONG"
    session = connection.socket.session

    broker.connect().call("TOKEN.REVOKE", "crawler")
    connection.read_to_end()
    assert connect(broker, context).error("PING").startswith("NOAUTH")
    assert connect(broker, context, session).error("PING").startswith("NOAUTH")


@pytest.mark.parametrize("name", ["stranger", "admin"])
def test_a_name_without_a_token_is_not_logged_in(broker, authority, name):
    pair = authority.issue(name)
    broker.cli("ls", *flags(pair), status=6)
    connection = connect(broker, context_for(broker, pair))
    assert connection.error("TOKEN.SELF").startswith("NOAUTH")
    assert connection.call("AUTH", broker.token) == "OK"


def test_only_that_ca_s_client_certificates_pass(broker, programs, tmp_path, root, authority):
    namesake = Authority(programs, tmp_path / "forged" / authority.certificate.stem)
    for pair in (root.issue("crawler"), namesake.issue("crawler"),
                 authority.issue("crawler", "serverAuth")):
        with pytest.raises((ssl.SSLError, ConnectionError)):
            connect(broker, context_for(broker, pair)).call("PING")
    broker.cli("ls", *flags(root.issue("crawler")), status=6)


@pytest.mark.parametrize("version", VERSIONS)
def test_sessions_resume_with_and_without_a_certificate(broker, authority, version):
    for pair in (authority.issue("crawler"), None):
        context = context_for(broker, pair, version)
        session = None
        for resumed in (False, True):
            connection = connect(broker, context, session)
            if pair is None:
                assert connection.error("PING").startswith("NOAUTH")
            else:
                assert as_map(connection.call("TOKEN.SELF"))["name"] == b"crawler"
            assert connection.socket.session_reused == resumed
            session = connection.socket.session


def test_a_bad_client_ca_stops_the_start(programs, tmp_path, authority):
    def refusal(*words):
        return programs.run(BLOCKQD, "--check", "--client-ca", *words, status=2).stderr

    assert "No such file" in refusal(tmp_path / "missing")
    assert "holds no certificate" in refusal(authority.key)
    assert "cannot go with client-ca" in refusal(authority.certificate, "--plaintext")


def test_a_pool_goes_on_with_a_new_certificate(broker, authority, connection):
    for name in ("old", "new"):
        connection.call("TOKEN.CREATE", name, "GRANT", "consume", "jobs")
    old, new = authority.issue("old"), authority.issue("new")
    pool = broker.spawn("work", "jobs", *flags(old), "--", "cat")
    wait_for_stats(connection, "jobs", waiters=1)

    for source, target in zip(new, old):
        source.replace(target)
    connection.call("TOKEN.REVOKE", "old")
    push(connection, "jobs", "after")
    wait_until(lambda: pool.output() or pool.poll() is not None, "the pool to go on")
    assert pool.output() == "after\n", pool.errors()
