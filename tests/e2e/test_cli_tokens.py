"""blockq token, and the other commands with limited tokens."""

import stat

from cli_support import column, result_of
from queues import stats


def login(broker, name, *grants):
    """The environment that logs in with a new token."""
    return {"BLOCKQ_TOKEN": broker.cli("token", "create", name, *grants).stdout.strip()}


def test_a_token_works_until_it_is_revoked(broker):
    guest = login(broker, "guest", "read,write=a=b/", "consume=", "--ttl", "1d")
    own = result_of(broker, "token", "self", env=guest)
    assert {(grant["rights"], grant["prefix"]) for grant in own["grants"]} == \
        {("read,write", "a=b/"), ("consume", "")}
    assert 0 < own["ttl"] <= 86_400_000
    assert "'' (every name)" in broker.cli("token", "list").stdout

    broker.cli("token", "revoke", "guest", status=14)
    broker.cli("ls", env=guest)
    broker.cli("token", "revoke", "guest", "--yes")
    broker.cli("ls", env=guest, status=6)
    broker.cli("token", "revoke", "guest", "--yes", status=7)


def test_a_saved_secret_is_private_and_replaced_only_when_told(broker, tmp_path):
    path = tmp_path / "secret"
    created = broker.cli("token", "create", "one", "read=", "--out", path, umask=0)
    first = path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert first.strip() not in created.stdout + created.stderr

    broker.cli("token", "create", "two", "read=", "--out", path, status=9)
    broker.cli("token", "create", "one", "raed=", "--out", path, "--replace", status=2)
    assert path.read_text() == first
    assert result_of(broker, "token", "create", "one", "read=", "--out", path, "--replace") == \
        {"name": "one", "file": str(path)}
    assert result_of(broker, "token", "self", "--token-file", path)["name"] == "one"
    assert list(tmp_path.iterdir()) == [path]


def test_a_secret_takes_over_no_permissions_and_follows_no_link(broker, tmp_path):
    path, link = tmp_path / "secret", tmp_path / "link"
    path.touch(0o644)
    link.symlink_to(path)
    broker.cli("token", "create", "one", "read=", "--out", link, "--replace", status=4)
    assert path.read_text() == ""
    broker.cli("token", "create", "one", "read=", "--out", path, "--replace")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_secret_that_cannot_be_saved_is_not_made(broker, tmp_path):
    for path in (tmp_path / "missing" / "secret", tmp_path):
        broker.cli("token", "create", "one", "read=", "--out", path, "--replace", status=4)
    assert column(broker, "name", "token", "list") == []


def test_write_is_enough_to_push_and_consume_to_work(broker, connection):
    producer, worker = login(broker, "p", "write=jobs"), login(broker, "w", "consume=jobs")
    broker.cli("push", "jobs", input="", env=producer)
    broker.cli("push", "jobs", input="a\n", env=producer)
    done = broker.cli("work", "jobs", "--until-empty", "--", "echo", "{}", env=worker)
    assert done.stdout == "a\n"
    assert stats(connection, "jobs")["acked"] == 1


def test_a_refusal_names_the_missing_right(broker, connection):
    broker.cli("push", "jobs", input="a\n")
    guest = login(broker, "guest", "read=jobs")
    for line, right in (("push jobs", "write"), ("work jobs -- true", "consume"),
                        ("set jobs paused=1", "admin"), ("drain jobs --out -", "admin")):
        refused = broker.cli(*line.split(), input="b\n", env=guest, status=6)
        assert f"needs the right {right}" in refused.stderr
        assert "again" not in refused.stderr.replace("cannot be read again", "")
    assert stats(connection, "jobs")["records"] == 1
