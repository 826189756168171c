"""tools/local-cluster and tools/cluster-certificates, on the build under test."""

import fcntl
import os
import re
import signal
import stat
from pathlib import Path

import pytest

from helpers.cli import EXIT_SIGNAL_BASE
from helpers.harness import BLOCKQ, BUILD, ROOT, wait_until

SCRIPT = ROOT / "tools" / "local-cluster"

CERTS_SCRIPT = ROOT / "tools" / "cluster-certificates"


class LocalCluster:
    """A run of the script, and a user in another terminal."""

    def __init__(self, programs, scratch, *arguments):
        # The user's own settings must not be used.
        env = {"BLOCKQ_BUILD": BUILD, "TMPDIR": scratch, "BLOCKQ_TOKEN": "for-another-cluster",
               "ETCD_NAME": "of-another-cluster"}
        self.programs = programs
        self.script = programs.spawn(SCRIPT, *arguments, env=env)

    def wait_for(self, pattern):
        def find():
            assert self.script.poll() is None, self.script.errors()
            return re.search(pattern, self.script.output(), re.M)

        return wait_until(find, f"'{pattern}' from the script")

    def run_suggested_commands(self):
        """Runs the commands that it offers, as they are, and returns their output."""
        self.wait_for("is ready")
        export, *steps, status = re.findall(r"^  \S.*", self.script.output(), re.M)
        output = self.shell(export, *steps).stdout
        wait_until(lambda: self.shell(export, status, status=None).returncode == 0,
                   "the status to show the new leader")
        return output

    def shell(self, *lines, **options):
        return self.programs.run("bash", "-euo", "pipefail", "-c", "\n".join(lines), **options)

    def pids(self):
        return re.findall(r"^\w+-\d(?: runs again, as)? +(\d+)", self.script.output(), re.M)

    def end(self, number):
        os.killpg(self.script.pid, number)
        assert self.script.finish().returncode == EXIT_SIGNAL_BASE + number
        assert [pid for pid in self.pids() if Path("/proc", pid).exists()] == []


@pytest.fixture
def script_lock():
    """One trial at a time: another could choose the ports that a stopped one comes back to."""
    with SCRIPT.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@pytest.fixture
def start(programs, scratch, script_lock):
    """A SIGKILL would leave the script's servers behind, so a failed test sends SIGTERM."""
    started = []

    def make(*arguments):
        started.append(LocalCluster(programs, scratch, *arguments))
        return started[-1]

    yield make
    for local in started:
        local.script.terminate()
        local.script.finish()


def test_what_it_offers_to_try_works_and_ctrl_c_leaves_nothing_behind(start, scratch):
    local = start()
    assert re.search(r"records\W+1,?000\b", local.run_suggested_commands())
    leader = local.wait_for(r"^(main-\d) .* leads")[1]
    local.wait_for(f"{leader} runs again")
    assert len(local.pids()) == 7

    local.end(signal.SIGINT)
    assert list(scratch.iterdir()) == []


def test_a_named_folder_keeps_its_shards_and_data_for_the_next_run(start, programs, scratch):
    config = {"BLOCKQ_CONFIG": scratch / "client.conf"}
    local = start("--shards", 2, "--dir", scratch)
    local.wait_for("is ready")
    programs.run(BLOCKQ, "push", "second/jobs", input="kept\n", env=config)
    assert "in use" in start("--dir", scratch).script.finish().stderr
    local.end(signal.SIGTERM)

    local = start("--dir", scratch)
    local.wait_for("is ready")
    assert len(local.pids()) == 9
    assert "kept" in programs.run(BLOCKQ, "peek", "second/jobs", env=config).stdout
    assert "second/" in programs.run(BLOCKQ, "cluster", "status", env=config).stdout


def test_a_folder_with_other_files_is_left_alone(start, scratch):
    (scratch / "mine").touch()
    assert "holds other files" in start("--dir", scratch).script.finish().stderr
    assert list(scratch.iterdir()) == [scratch / "mine"]


@pytest.mark.parametrize("arguments", [("--shards", "0"), ("--shards",), ("--dir",), ("--what",)])
def test_a_bad_option_is_named(start, arguments):
    result = start(*arguments).script.finish()
    assert result.returncode == 2 and arguments[0] in result.stderr.splitlines()[0]


def test_three_members_of_etcd_take_them_and_refuse_a_client_without_one(bare_cluster):
    etcd = bare_cluster.start_etcd(members=3)
    etcd.ctl("put", "blockq/greeting", "hello")
    assert etcd.get() == {b"blockq/greeting": b"hello"}

    member = etcd.leader()
    member.context = bare_cluster.tls
    with pytest.raises(OSError):
        member.call("maintenance/status")


def test_a_later_run_adds_a_host_under_the_same_ca(programs, new_broker, tmp_path):
    folder = tmp_path / "a folder"
    programs.run(CERTS_SCRIPT, folder, "first.example.org")
    ca = (folder / "ca.pem").read_bytes()
    programs.run(CERTS_SCRIPT, folder, "localhost,127.0.0.1,::1")
    assert (folder / "ca.pem").read_bytes() == ca
    assert {stat.S_IMODE(key.stat().st_mode) for key in folder.glob("*.key")} == {0o600}

    broker = new_broker().start("--tls-cert", folder / "localhost.pem", "--tls-name", "localhost",
                                "--tls-key", folder / "localhost.key")
    broker.ca = folder / "ca.pem"
    assert broker.connect().call("PING") == "PONG"


@pytest.mark.parametrize("host", ["", "../up", "two words", "one,,two", "one,", "ca"])
def test_a_bad_host_is_refused_before_anything_is_made(programs, tmp_path, host):
    assert "cannot be a host" in programs.run(CERTS_SCRIPT, tmp_path, "good", host, status=1).stderr
    assert list(tmp_path.iterdir()) == []


def test_a_ca_without_its_key_is_not_replaced(programs, tmp_path):
    (tmp_path / "ca.pem").write_text("in use")
    assert "only one of" in programs.run(CERTS_SCRIPT, tmp_path, "host", status=1).stderr
    assert (tmp_path / "ca.pem").read_text() == "in use"
