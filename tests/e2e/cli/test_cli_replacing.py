"""Commands that take the place of a queue's backlog."""

import os
import subprocess

import pytest

from helpers.cli import read_until
from helpers.queues import push, push_each
from helpers.wire import as_map

BACKLOG = [b"a", b"b", b"c"]
PUT, CP = ["put", "jobs"], ["cp", "other", "jobs"]


def records(connection, queue):
    """Of all its versions."""
    return [record for block in connection.call("QUEUE.PEEK", queue)
            for record in as_map(block)["records"]]


@pytest.fixture(autouse=True)
def queues_with_records(connection):
    push_each(connection, "jobs", BACKLOG)
    push(connection, "other", "x")


@pytest.mark.parametrize("command", [
    PUT, CP, ["create", "jobs", "--replace"], ["mv", "other", "jobs", "--replace"],
], ids=lambda words: words[0])
def test_a_script_is_told_what_it_replaced(broker, connection, command):
    remarks = broker.cli(*command, input="x").stderr
    assert "'jobs' and its 3 unfinished records; for 1d, 'blockq undelete'" in remarks
    assert set(records(connection, "jobs")) <= {b"x"}
    broker.cli("undelete", "jobs")
    assert set(BACKLOG) <= set(records(connection, "jobs"))


def test_what_cannot_come_back_is_not_promised(broker):
    broker.cli("zone", "set", "jobs", "keep-versions=0")
    assert "cannot bring it back" in broker.cli(*PUT, input="x").stderr


@pytest.mark.parametrize("command, hint", [(PUT, b"'blockq push'"), (CP, b"'blockq cp --append'")],
                         ids=["put", "cp"])
def test_a_terminal_is_asked_first(broker, connection, terminal, command, hint):
    user, device = terminal
    for answer, status, left in ((b"\n", 14, BACKLOG), (b"y\n", 0, [b"x"])):
        process = broker.spawn(*command, stdin=subprocess.PIPE, stderr=device)
        question = read_until(user, b"[y/N]")
        assert hint in question and b"3 unfinished records" in question
        os.write(user, answer)
        assert process.finish(input=b"x").returncode == status
        assert records(connection, "jobs") == left


@pytest.mark.parametrize("options", [["--yes"], ["--if-version", 0], ["--append"], ["--beside"]],
                         ids=lambda words: words[0])
def test_a_terminal_is_not_asked_what_an_option_has_said(broker, connection, terminal, options):
    broker.cli(*PUT, *options, input="x", stderr=terminal[1])
    assert b"x" in records(connection, "jobs")


def test_a_document_is_replaced_without_a_word_until_it_is_used_as_a_queue(broker, connection,
                                                                           terminal):
    assert broker.cli("put", "job", input="first").stderr == ""
    assert broker.cli("put", "job", input="second").stderr == ""
    broker.cli("put", "job", input="third", stderr=terminal[1])
    push(connection, "job", "a", "b")
    assert "3 unfinished records" in broker.cli("put", "job", input="fourth").stderr


def test_a_token_that_may_only_write_is_told_too(broker):
    writer = {"BLOCKQ_TOKEN": broker.cli("token", "create", "w", "write=jobs").stdout.strip()}
    assert "undelete" in broker.cli(*PUT, input="x", env=writer).stderr
    assert "lacks" in broker.cli("put", "other", input="x", env=writer, status=6).stderr


@pytest.mark.parametrize("word", ["pub", "publish", "produce"])
def test_other_queues_words_for_a_push_lead_to_push(broker, word):
    assert "'push'" in broker.cli(word, "jobs", status=2).stderr
