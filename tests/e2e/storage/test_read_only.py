"""blockqd --read-only."""

import ctypes
import json
import os
import re
import resource
import shlex
import shutil

import pytest

from helpers.folders import files_with, tree_state
from helpers.harness import BLOCKQ, BLOCKQD, MIB, not_sanitized, preload
from helpers.queues import Queues, push, records

PR_CAPBSET_DROP = 24
CAP_DAC_OVERRIDE = 1


def obey_permissions():
    """Root, too, then needs permission to write, in the program that it runs next."""
    if os.geteuid() == 0:
        ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0)


def forbid_writes(broker):
    for path in tree_state(broker.data):
        path.chmod(0o500 if path.is_dir() else 0o400)
    broker.programs.run("touch", broker.data / "probe", preexec_fn=obey_permissions, status=1)


@pytest.fixture
def crashed(new_broker):
    """A broker that was killed with one record in its tables, and the ack and another behind."""
    broker = new_broker().start()
    push(broker.connect(), "jobs", "acked in the journal")
    queues = Queues(broker.restart(env=preload("still_timers")))
    queues.ack_next("jobs")
    queues.push("jobs", "only in the journal")
    broker.kill()
    assert files_with(broker.data, b"only in the journal") == ["journal"]
    return broker


def logged_flags(broker):
    return shlex.split(re.findall(r"connect with: blockq (.*)", broker.log())[-1])


def test_it_serves_reads_refuses_changes_and_leaves_the_folder_alone(broker, connection):
    push(connection, "jobs", "a")
    broker.stop()
    before = tree_state(broker.data)

    broker.start("--read-only")
    assert broker.cli("block", "read", "jobs", 0).stdout == "a"
    for line in ("push jobs", "lease jobs", "rm jobs -y", "meta jobs a=b", "zone set a quota=1",
                 "token create guest read=", "collect -y"):
        assert "read-only" in broker.cli(*line.split(), input="b\n", status=6).stderr
    broker.stop()
    assert tree_state(broker.data) == before


def test_it_needs_no_permission_to_write(broker, connection):
    push(connection, "jobs", "a")
    broker.stop()
    forbid_writes(broker)
    broker.start("--read-only", preexec_fn=obey_permissions)
    assert records(broker.connect(), "jobs") == [b"a"]


@pytest.mark.parametrize("writable", [True, False])
def test_a_crashed_broker_s_journal_is_replayed_in_memory(crashed, writable, tmp_path):
    if not writable:
        forbid_writes(crashed)
    before = tree_state(crashed.data)
    crashed.start("--read-only", env={}, preexec_fn=obey_permissions)
    assert records(crashed.connect(), "jobs") == [b"only in the journal"]
    crashed.cli("backup", tmp_path / "backup.bqs")
    assert crashed.cli("segment", "cat", tmp_path / "backup.bqs").stdout == "only in the journal"
    crashed.stop()

    checked = crashed.cli("verify", "--data", crashed.data, "--json", preexec_fn=obey_permissions)
    assert json.loads(checked.stdout) == {"blocks": 1, "bytes": 19, "findings": 0}
    assert tree_state(crashed.data) == before


@not_sanitized("a sanitizer takes terabytes of address space")
def test_the_folder_leaves_address_space_for_the_replay(crashed):
    def restrict():
        obey_permissions()
        limit = (1024 + 64) * MIB
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

    forbid_writes(crashed)
    checked = crashed.cli("verify", "--data", crashed.data, "--json", preexec_fn=restrict)
    assert json.loads(checked.stdout) == {"blocks": 1, "bytes": 19, "findings": 0}


@pytest.mark.parametrize("flags", [(), ("--plaintext",), ("--tls-name", "new.example")])
def test_the_log_says_how_to_reach_a_copy(broker, connection, new_broker, tmp_path, flags):
    push(connection, "jobs", "a")
    broker.stop()
    copy = new_broker(shutil.copytree(broker.data, tmp_path / "Ana's copy"))
    before = tree_state(copy.data)
    copy.start("--read-only", *flags)
    assert "jobs" in copy.programs.run(BLOCKQ, "ls", *logged_flags(copy)).stdout
    assert tree_state(copy.data) == before


def test_what_is_missing_is_named_and_not_created(broker, programs, tmp_path):
    def refusal(folder):
        before = tree_state(folder)
        result = programs.run(BLOCKQD, "--read-only", "--data", folder, "--listen",
                              "127.0.0.1:0", status=1)
        assert tree_state(folder) == before
        return result.stderr

    broker.stop()
    (broker.data / "admin.token").unlink()
    assert "admin.token is missing" in refusal(broker.data)
    shutil.rmtree(broker.data / "tls")
    assert "ca.pem is missing" in refusal(broker.data)
    assert str(tmp_path) in refusal(tmp_path)
