"""The log of administrative changes."""

import re


def audited(queues):
    return re.findall(r" info  audit: (\S+) at 127\.0\.0\.1:\d+ (.*)", queues.broker.log())


def test_each_administrative_change_is_logged_once(queues):
    for _ in range(3):
        queues.push("a", "x")
    token = queues.lease("a")["token"].decode()
    victim = queues.broker.connect().call("CLIENT", "ID")
    changes = [
        f"ADMIN.REVOKE a {token}", f"ADMIN.KILL {victim}", "QUEUE.SET a paused 1",
        "ZONE.SET z quota 5", "ZONE.DELETE z", "TOKEN.CREATE t GRANT read a", "TOKEN.REVOKE t",
        "BLOCK.DELETE a 0 COUNT 1", "BLOCK.DELETE a 1 PURGE", "QUEUE.MOVE a b", "QUEUE.REPLAY a b",
        "FILE.RENAME b c", "FILE.DELETE c VERSION 0", "FILE.RESTORE c VERSION 0",
        "FILE.DELETERANGE PREFIX c", "ADMIN.COLLECT", "ADMIN.COMPACT", "ADMIN.BACKUP"]
    for change in changes:
        queues.call(*change.split())
    assert [(who, what.replace("'", "")) for who, what in audited(queues)] == [
        ("admin", f"ran {change}") for change in changes]


def test_routine_work_and_failures_are_not_logged(queues):
    queues.push("a", "x")
    queues.push("a", "y")
    queues.call("QUEUE.ACK", "a", queues.lease("a")["token"])
    queues.call("BLOCK.DELETE", "a", 1)
    queues.call("FILE.DELETE", "doc", "VERSION", queues.call("FILE.CREATE", "doc", "STAGED"))
    queues.call("TOKEN.REVOKE", "nobody")
    queues.call("ADMIN.KILL", 999)
    queues.error("QUEUE.SET", "a", "paused", "maybe")
    queues.call("PING")
    assert audited(queues) == []


def test_a_transaction_is_logged_only_if_it_succeeds(queues):
    queues.call("AUTH", queues.call("TOKEN.CREATE", "ops", "GRANT", "admin", ""))
    changes = [["QUEUE.SET", "a", "paused", 1], ["FILE.RENAME", "a", "b"]]
    queues.connection.pipeline(["MULTI"], *changes, ["QUEUE.ACK", "a", "1-0-1"], ["EXEC"],
                               ["MULTI"], *changes, ["DISCARD"])
    assert audited(queues)[1:] == []

    queues.connection.pipeline(["MULTI"], *changes, ["EXEC"])
    assert audited(queues)[1:] == [("ops", "ran QUEUE.SET 'a' 'paused' '1'"),
                                   ("ops", "ran FILE.RENAME 'a' 'b'")]


def test_a_bulk_command_that_stops_midway_is_logged(queues):
    queues.call("QUEUE.SET", "b", "max-bytes", 2)
    for _ in range(3):
        queues.push("a", "x")
    assert queues.error("QUEUE.MOVE", "a", "b").startswith("FULL")
    assert audited(queues)[1:] == [("admin", "stopped after 2 in QUEUE.MOVE 'a' 'b'")]


def test_arguments_are_escaped_and_bounded(queues):
    queues.call("QUEUE.MOVE", "it's", "b\\", "KEY", b"\n\0\x1b\xff")
    queues.call("TOKEN.CREATE", "t", "GRANT", *["read", "p" * 300] * 10)
    (_, move), (_, create) = audited(queues)
    assert move == r"ran QUEUE.MOVE 'it\'s' 'b\\' 'KEY' '\n\x00\x1b\xff'"
    assert create.endswith("' and 12 more")
