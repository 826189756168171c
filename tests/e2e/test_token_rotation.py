"""Running clients, while the token in their file is replaced."""

import subprocess

import pytest

from certificates import reload
from harness import wait_until
from queues import push, records, stats
from workbench import Workbench, script


@pytest.fixture
def token_file(broker, tmp_path):
    path = tmp_path / "token"
    broker.cli("token", "create", "old", "admin=", "--out", path)
    return path


def rotate_after_writing(broker, path):
    path.write_text(broker.cli("token", "create", "new", "admin=").stdout)
    broker.cli("token", "revoke", "old", "--yes")


def rotate_before_writing(broker, path):
    """The file has the revoked token for a while, and then none."""
    secret = broker.cli("token", "create", "old", "admin=", "--replace").stdout
    broker.wait_for_log("tried a wrong token")
    path.write_text("")
    broker.cli("health")
    path.write_text(secret)


def wait_for_output(process, expected):
    wait_until(lambda: process.output() == expected or process.poll() is not None, expected)
    assert process.output() == expected, process.errors()


@pytest.mark.parametrize("rotate", [rotate_after_writing, rotate_before_writing])
def test_long_running_commands_go_on_with_a_new_token(broker, connection, token_file, rotate):
    login = ("--token-file", token_file)
    push(connection, "followed", "before\n")
    readers = {
        "worked": broker.spawn("work", "worked", *login, "--", "cat"),
        "drained": broker.spawn("drain", "drained", "--follow", "--out", "-", *login),
    }
    follower = broker.spawn("cat", "followed", "--follow", *login)
    waiter = broker.spawn("lease", "awaited", "--wait", "10m", *login)
    pusher = broker.spawn("push", "pushed", *login, stdin=subprocess.PIPE, bufsize=0)
    pusher.stdin.write(b"before\n")
    wait_for_output(follower, "before\n")
    wait_until(lambda: stats(connection, "pushed")["records"] == 1 and all(
        stats(connection, queue)["waiters"] == 1 for queue in (*readers, "awaited")), "all to wait")

    rotate(broker, token_file)
    for queue, process in readers.items():
        push(connection, queue, "after")
        wait_for_output(process, "after\n")
    push(connection, "followed", "after\n")
    wait_for_output(follower, "before\nafter\n")
    push(connection, "awaited", "after")
    assert "after" in waiter.finish().stdout
    assert pusher.finish(input=b"after\n").returncode == 0
    assert records(connection, "pushed") == [b"before", b"after"]


def test_a_running_job_is_acked_with_a_new_admin_token(broker, tmp_path):
    bench = Workbench(broker, tmp_path)
    bench.push("a")
    pool = bench.start(script('echo "$1" >>begun; gate go'), "-j", 2, "--until-empty")
    bench.wait_for_lines("begun")
    bench.wait_for_stats(waiters=1)
    (broker.data / "admin.token").unlink()
    reload(broker)

    bench.open("go")
    assert pool.finish().returncode == 0
    assert (bench.lines("begun"), stats(broker.connect(), "jobs")["acked"]) == (["a"], 1)


def test_a_pool_whose_token_has_no_successor_ends(broker, connection, token_file):
    pool = broker.spawn("work", "jobs", "--token-file", token_file, "--", "cat")
    wait_until(lambda: stats(connection, "jobs")["waiters"] == 1, "the pool to wait")
    connection.call("TOKEN.REVOKE", "old")
    result = pool.finish()
    assert result.returncode == 6 and "revoked" in result.stderr
