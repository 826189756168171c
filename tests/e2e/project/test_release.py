"""The release, built from the git history, against today's broker and library."""

import contextlib
import fcntl
import itertools
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from helpers.cluster.brokers import Cluster, exit_message, refusal, succeeds
from helpers.cluster.load import BACKLOG, CliProducer, Load
from helpers.harness import (BLOCKQ, BLOCKQD, BUILD, HOUR_MS, ROOT, SEED, built_without, long_only,
                             not_sanitized, wait_until)
from helpers.queues import NEW_WORDS, Queues, records, records_by_index
from helpers.shim import SYNC_NORMAL, Shim

pytestmark = [
    long_only("it builds the release"),
    not_sanitized("the release is built without the sanitizers"),
]

RELEASE = "b39ac2a"
SOURCE = BUILD / f"release-{RELEASE}"
BUILT = SOURCE / "build"
RELEASED_BLOCKQD = BUILT / "bin/blockqd"

LONG_STEP_S = 1800

# The release's own tests of its command line. Today's broker takes the place of its own in them.
COMMAND_LINE_TESTS = [
    "test_cli_blocks.py", "test_cli_documents.py", "test_cli_drain.py", "test_cli_files.py",
    "test_cli_push.py", "test_cli_queues.py", "test_cli_tokens.py", "test_cli_zones.py",
    "test_work_commands.py",
]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, timeout=LONG_STEP_S, **options)
    assert result.returncode == 0, (result.stdout + result.stderr).decode(errors="replace")
    return result.stdout


@pytest.fixture(scope="module", autouse=True)
def release():
    """It stays in the build folder. Test processes take turns, so that one of them builds it."""
    SOURCE.mkdir(exist_ok=True)
    with (SOURCE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not BUILT.exists():
            run("tar", "-x", "-C", SOURCE, input=run("git", "-C", ROOT, "archive", RELEASE))
        run("cmake", "-S", SOURCE, "-B", BUILT, "-G", "Ninja",
            f"-DBLOCKQ_CLUSTER={not built_without('BLOCKQ_CLUSTER')}")
        run("cmake", "--build", BUILT, "--target", "blockq", "blockqd", "blockq_shared")


@pytest.fixture
def cluster(programs, tmp_path_factory):
    if built_without("BLOCKQ_CLUSTER"):
        pytest.skip("this build has no cluster code")
    with contextlib.closing(Cluster(programs, tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.start_etcd()
        yield cluster


def link_with_todays_library(program):
    """The release's objects, which were compiled against its header."""
    link = run("ninja", "-C", BUILT, "-t", "commands", "blockq").decode().splitlines()[-1]
    link, outputs = re.subn(r"-o bin/blockq\b", f"-o {shlex.quote(str(program))}", link)
    library = shlex.join([str(BUILD / "libblockq.so"), f"-Wl,-rpath,{BUILD}"])
    link, libraries = re.subn(r"\blibblockq\.a\b", library, link)
    assert outputs == 1 and libraries > 0
    run("sh", "-c", link, cwd=BUILT)


@pytest.mark.parametrize("library", ["its own", "today's"])
def test_its_command_line_passes_its_tests(programs, tmp_path, library):
    mixed = tmp_path / "build"
    (mixed / "bin").mkdir(parents=True)
    for path in [*BUILD.glob("lib*.so"), BUILD / "CMakeCache.txt"]:
        (mixed / path.name).symlink_to(path)
    (mixed / "bin/blockqd").symlink_to(BLOCKQD)
    if library == "today's":
        link_with_todays_library(mixed / "bin/blockq")
    else:
        shutil.copy(BUILT / "bin/blockq", mixed / "bin")

    result = programs.run(sys.executable, "-B", "-m", "pytest", "-q", "--tb=short", "--basetemp",
                          tmp_path / "tests", *COMMAND_LINE_TESTS, cwd=SOURCE / "tests/e2e",
                          env={"BLOCKQ_BUILD": mixed}, status=None, timeout=LONG_STEP_S)
    assert result.returncode == 0, result.stdout + result.stderr


def test_its_backup_of_todays_broker_can_be_restored(queues, programs, new_broker, tmp_path):
    queues.push("jobs", "first", "second")
    programs.run(BUILT / "bin/blockq", "backup", tmp_path / "backup",
                 env={"BLOCKQ_CONFIG": queues.broker.config})

    programs.run(BLOCKQ, "restore", tmp_path / "backup", "--data", tmp_path / "data")
    restored = new_broker(tmp_path / "data").start().connect(protocol=3)
    assert restored.call("QUEUE.LEASE", "jobs")[0]["records"] == [b"first", b"second"]


def test_todays_command_line_works_with_its_broker(new_broker, tmp_path):
    broker = new_broker()
    broker.command = (RELEASED_BLOCKQD,)
    queues = Queues(broker.start())
    queues.push("jobs", "a", "b")
    queues.push("jobs", "later", options=("DELAY", HOUR_MS))

    assert "ready         1 block\n" in broker.cli("stats", "jobs").stdout
    _, heading, row, *_ = broker.cli("top", "-n", 1).stdout.splitlines()
    assert {("LAG", "-"), ("DELAYED", "1")} <= set(zip(heading.split(), row.split()))
    assert "1  0-0-1  b" in broker.cli("peek", "jobs").stdout

    drain = ("drain", "jobs", "--out", "-")
    assert "reasons" in broker.cli(*drain, "--format", "envelope", status=1).stderr
    assert "DELAYED" in broker.cli(*drain, "--delayed", status=2).stderr
    drained = broker.cli(*drain)
    assert drained.stdout == "a\nb\n" and "blocks left in 'jobs': 0 leased, 1 del" in drained.stderr

    queues.push("jobs", "c")
    broker.cli("drain", "jobs", "--archive", tmp_path / "archive")
    assert records(queues, "jobs") == [b"later"]


class SharedQueue:
    """`jobs`, as workers that lease by the record leave it. Records are named like `a0`."""

    def __init__(self, queues, servers):
        """`servers` is the broker, or its cluster."""
        self.queues = queues
        self.servers = servers
        for block in "abcde":
            queues.push("jobs", *(f"{block}{index}" for index in range(4)))
        a, b, c, d = (each["token"] for each in queues.call("QUEUE.LEASE", "jobs", "MAX", 15))
        for command, token, *options in (
                ("ACK", a, "RECORDS", 0),
                ("RELEASE", a, "RECORDS", 3),
                ("NACK", b, "DELAY", HOUR_MS, "RECORDS", 1),
                ("RELEASE", b),
                ("NACK", c, "DELAY", HOUR_MS, "RECORDS", 0, 2),
                ("RELEASE", c, "DELAY", 2 * HOUR_MS),
                ("ACK", d, "RECORDS", 1),
                ("NACK", d, "DELAY", 0, "RECORDS", 2),
                ("RELEASE", d)):
            queues.call(f"QUEUE.{command}", "jobs", token, *options)
        self.held = a
        self.unfinished = sorted(records(queues.connection, "jobs"))
        assert len(self.unfinished) == 18

    def spawn(self, *arguments, env=None):
        """The release's blockq."""
        return self.servers.programs.spawn(BUILT / "bin/blockq", *arguments,
                                           env={"BLOCKQ_CONFIG": self.servers.config} | (env or {}))

    def run(self, *arguments):
        result = self.spawn(*arguments).finish()
        assert result.returncode in (0, 13), result.stderr
        return result

    def make_all_ready(self):
        self.queues.call("QUEUE.RELEASE", "jobs", self.held)
        for lease in self.queues.call("QUEUE.LEASE", "jobs", "DRAIN", "DELAYED", "MAX", 100):
            self.queues.call("QUEUE.NACK", "jobs", lease["token"], "DELAY", 0)

    def check(self, take):
        """take() runs a program, and returns all records that it has had. None may be left out."""
        taken = take()
        assert {b"d0", b"d2", b"d3", b"e0"} <= set(taken) and not {b"a1", b"a2"} & set(taken)
        assert sorted(taken + records(self.queues.connection, "jobs")) == self.unfinished

        self.make_all_ready()
        assert sorted(take()) == self.unfinished
        assert self.queues.stats("jobs", "records") == 0
        self.queues.broker.cli("verify")


@pytest.fixture
def shared(queues):
    return SharedQueue(queues, queues.broker)


@pytest.mark.parametrize("options", [("-j", 3), ("--per-block",)], ids=["records", "blocks"])
def test_its_work_loses_nothing_of_shared_blocks(shared, tmp_path, options):
    """Its first run fails."""
    def take():
        held = shared.queues.stats("jobs", "leased-records")
        pool = shared.spawn("work", "jobs", *options, "--", "sh", "-c",
                            '! mkdir "$0/failed" 2>&- && cat >> "$0/done"', tmp_path)
        shared.queues.wait_for_stats("jobs", **{"ready-records": 0, "leased-records": held})
        pool.terminate()
        pool.finish()
        return (tmp_path / "done").read_bytes().split()

    shared.queues.call("QUEUE.SET", "jobs", "backoff", 0)
    shared.check(take)


def test_its_drain_loses_nothing_of_shared_blocks(shared, tmp_path):
    def take():
        shared.run("drain", "jobs", "--out", tmp_path / "out", "--append")
        return (tmp_path / "out").read_bytes().split()

    shared.check(take)


@pytest.mark.parametrize("is_killed", [False, True], ids=["whole", "killed after its seal"])
def test_its_archive_loses_nothing_of_shared_blocks(shared, tmp_path, is_killed):
    archive, queues = tmp_path / "archive", shared.queues

    def take():
        shared.run("drain", "jobs", "--archive", archive)
        shared.run("load", archive, "loaded")
        return records(queues.connection, "loaded")

    if is_killed:
        shim = Shim(folder=tmp_path)
        with shim.holding_next_sync():
            drain = shared.spawn("drain", "jobs", "--archive", archive, env=shim.env)
        queues.broker.kill()
        shim.set_syncs(SYNC_NORMAL)
        wait_until(lambda: list(archive.glob("*.bqs")), "the seal")
        drain.kill_group()
        queues.start()
        assert queues.stats("jobs", "records", "leased-records") == (18, 9)
    shared.check(take)


def moving(shared, target, name, *options):
    def take():
        shared.run("move", "jobs", name, *options)
        return records(target.connection, name)
    return take


@pytest.mark.parametrize("options", [(), ("--split",)], ids=["whole", "split"])
def test_its_move_loses_nothing_of_shared_blocks(shared, options):
    shared.check(moving(shared, shared.queues, "moved", *options))


def two_shards(cluster):
    near, far = (Queues(*cluster.add_shard(shard, "--replicas", 1, count=1))
                 for shard in ("main", "other"))
    cluster.cli("cluster", "assign", "far/", "other")
    wait_until(lambda: succeeds(far.broker, "QUEUE.STATS", "far/moved"), "the new map")
    return near, far


@pytest.mark.parametrize("options", [(), ("--split",)], ids=["whole", "split"])
def test_its_move_across_shards_loses_nothing_of_shared_blocks(cluster, options):
    near, far = two_shards(cluster)
    shared = SharedQueue(near, cluster)
    shared.check(moving(shared, far, "far/moved", *options))


def test_its_work_keeps_each_group_s_order(queues, programs, tmp_path):
    """It runs records side by side, and the second of each group fails once."""
    queues.call("QUEUE.SET", "jobs", "backoff", 0)
    for start, group in itertools.product((0, 4), "abc"):
        queues.push("jobs", *(f"{group} {start + n}" for n in range(4)),
                    options=("GROUP", group, "PRIORITY", start))
    job = """read group number; sleep 0.0$((8 - number))
             [ $number = 1 ] && mkdir "$0/$group.failed" 2>&- && exit 1
             echo $number >> "$0/$group" """
    programs.run(BUILT / "bin/blockq", "work", "jobs", "-j", 8, "--until-empty", "--", "sh", "-c",
                 job, tmp_path, env={"BLOCKQ_CONFIG": queues.broker.config})
    for group in "abc":
        assert (tmp_path / group).read_text().split() == list("01234567")
        assert (tmp_path / f"{group}.failed").exists()


def check_passes_over_new_properties(queues, servers, delays, *arguments):
    for options in (("PRIORITY", 1, "RECORDS"), ("GROUP", "g", "RECORDS"),
                    ("ENTRIES", 1, "k", "v")):
        for delay in delays:
            queues.call("QUEUE.PUSH", "jobs", "DELAY", delay, *options, "kept")
    kept = [block | {"due": 0} for block in queues.peek("jobs")]
    queues.push("jobs", "plain")
    result = servers.programs.run(BUILT / "bin/blockq", *arguments, status=None,
                                  env={"BLOCKQ_CONFIG": servers.config})
    assert result.returncode in (0, 13), result.stderr
    assert [block | {"due": 0} for block in queues.peek("jobs")] == kept


@pytest.mark.parametrize("target", ["--out", "--archive"])
def test_its_drain_drops_no_priority_group_or_attribute(queues, tmp_path, target):
    check_passes_over_new_properties(queues, queues.broker, (0, HOUR_MS), "drain", "jobs",
                                     target, tmp_path / "to")


@pytest.mark.parametrize("options", [(), ("--split",)], ids=["whole", "split"])
def test_its_move_across_shards_drops_no_priority_group_or_attribute(cluster, options):
    """It leases ready blocks, and copies delayed and parked ones from a peek."""
    near, far = two_shards(cluster)
    near.call("QUEUE.SET", "jobs", "dead-letter", "full")
    near.call("QUEUE.SET", "full", "max-bytes", 1)
    near.push("jobs", "parked", options=("GROUP", "p"))
    near.call("QUEUE.NACK", "jobs", near.call("QUEUE.LEASE", "jobs")[0]["token"], "DEAD")
    assert near.call("QUEUE.STATS", "jobs")["parked"] == 1
    check_passes_over_new_properties(near, cluster, (0, HOUR_MS), "move", "jobs", "far/moved",
                                     *options)
    assert records(far.connection, "far/moved") == [b"plain"]


class Upgrade:
    """A shard of three brokers of the release."""

    def __init__(self, cluster):
        self.cluster = cluster
        for _ in range(3):
            broker = cluster.new()
            broker.command = (RELEASED_BLOCKQD,)
            broker.start()
        cluster.followers()

    def start_as(self, program, broker):
        if broker.process is not None:
            broker.stop()
        broker.command = (program,)
        broker.start()
        self.cluster.followers()

    def lead_with(self, broker):
        def leads():
            leader = self.cluster.leader()
            return leader is broker or succeeds(leader, "CLUSTER.HANDOVER", "TO", broker.address)

        wait_until(leads, "the handover")

    def copy_anew(self, broker):
        self.cluster.wipe(broker).start()
        broker.process.wait_for_errors("and now follows")
        self.cluster.followers()


def assert_refuses_the_new_words(leader):
    with contextlib.closing(leader.session()) as connection:
        for request in NEW_WORDS:
            assert re.match("INVALID .*upgraded", connection.error(*request)), request


def test_a_shard_is_upgraded_as_the_manual_says_with_nothing_lost(cluster, tmp_path):
    """Beside the checked load, the release's push and work run from the start to the end."""
    shard = Upgrade(cluster)
    followers, leader = cluster.followers(), cluster.leader()
    released = BUILT / "bin/blockq"
    env = {"BLOCKQ_CONFIG": cluster.config}
    numbers = []

    def feed_and_serve():
        numbers.extend(batch := [str(len(numbers) + n) for n in range(100)])
        cluster.programs.run(released, "push", "worked", input="\n".join(batch), env=env)
        load.wait_for_pushes(BACKLOG)

    pool = cluster.programs.spawn(released, "work", "worked", "--ttl", "2s", "--", "sh", "-c",
                                  'sleep 0.03; cat >> "$0/done"', tmp_path, env=env)
    with contextlib.closing(Load(cluster, SEED, by_record=False)) as load, \
            contextlib.closing(CliProducer(cluster, cluster.loopback, program=released)) as cli:
        for follower in followers:
            feed_and_serve()
            shard.start_as(BLOCKQD, follower)
        feed_and_serve()
        cluster.programs.run(released, "cluster", "handover", env=env)
        feed_and_serve()
        shard.start_as(BLOCKQD, leader)

        wait_until(lambda: succeeds(cluster.leader(), *NEW_WORDS[0]), "the format to be raised")
        load.by_record = True
        feed_and_serve()
        cluster.leader().kill()
        feed_and_serve()
        history = load.finish()
        assert history.returns and history.groups and load.forwarded and cli.finish()

    Queues(cluster.leader()).wait_for_stats("worked", records=0)
    assert pool.poll() is None, pool.errors()
    assert set((tmp_path / "done").read_text().split()) == set(numbers)
    next(broker for broker in cluster.brokers if broker.process is None).start()
    cluster.wait_identical()


def test_a_shard_is_upgraded_one_broker_at_a_time_while_it_serves(cluster):
    """Each release follows and copies the other. The last old broker hangs, and misses the news."""
    shard = Upgrade(cluster)
    first, second, last = cluster.brokers
    text = [b"record %d of several frames" % number for number in range(20000)]

    with contextlib.closing(Load(cluster, SEED, by_record=False)) as load:
        load.wait_for_pushes(BACKLOG)
        cluster.leader().call("QUEUE.PUSH", "packed", "COMPRESS", "zstd", "RECORDS", *text)
        shard.start_as(BLOCKQD, first)
        shard.lead_with(first)
        assert_refuses_the_new_words(first)
        first.call("QUEUE.PUSH", "packed", "COMPRESS", "zstd", "RECORDS", *text)
        shard.copy_anew(second)
        load.wait_for_pushes(BACKLOG)

        shard.lead_with(second)
        assert Queues(second).contents("packed") == [text, text]
        assert refusal(second, *NEW_WORDS[0]).startswith("INVALID")

        # It is not too late to go back.
        shard.start_as(RELEASED_BLOCKQD, first)
        shard.lead_with(first)
        load.wait_for_pushes(BACKLOG)
        first.cli("verify")
        shard.lead_with(second)
        shard.start_as(BLOCKQD, first)
        shard.copy_anew(first)
        load.wait_for_pushes(BACKLOG)

        shard.start_as(BLOCKQD, second)
        shard.lead_with(first)
        assert_refuses_the_new_words(first)
        last.pause()
        leased, = wait_until(lambda: succeeds(first, "QUEUE.LEASE", "packed", "MAX", 20001, "TTL",
                                              HOUR_MS), "the format to be raised")
        assert [records_by_index(each) for each in leased] == [dict(enumerate(text)), {0: text[0]}]
        load.by_record = True
        load.wait_for_pushes(BACKLOG)

        last.resume()
        assert last.wait() == 1 and "newer release" in last.runs[-1].errors()
        assert "newer release" in exit_message(last)
        cluster.programs.run(BUILT / "bin/blockq", "verify", "--data", last.data)
        shard.start_as(BLOCKQD, last)
        shard.lead_with(last)
        load.wait_for_pushes(BACKLOG)
        assert load.finish().returns

    cluster.wait_identical()
    last.cli("verify")
    assert Queues(last).stats("packed", "leased-records", "ready-records") == (20001, 19999)
    assert {(broker.data / "format").read_text() for broker in cluster.brokers} == \
        {"blockq data format 2\n"}


def test_its_examples_run_on_todays_library_with_no_new_build(queues, programs, tmp_path):
    env = {"BLOCKQ_CONFIG": queues.broker.config, "LD_LIBRARY_PATH": BUILD, "LD_BIND_NOW": 1}
    for name in ("producer", "worker"):
        run("cc", "-I", SOURCE / "client", SOURCE / f"examples/c/{name}.c", "-L", BUILT, "-lblockq",
            "-o", tmp_path / name)
        assert f"=> {BUILD}/libblockq.so.1" in programs.run("ldd", tmp_path / name, env=env).stdout

    present, missing = tmp_path / "present", tmp_path / "missing"
    present.write_text("a\nb\nc\n")
    for output in ("2 new, 0 already there\n", "0 new, 2 already there\n"):
        assert programs.run(tmp_path / "producer", "jobs", "batch", env=env,
                            input=f"{present}\n{missing}\n").stdout == output

    worker = programs.spawn(tmp_path / "worker", "jobs", env=env)
    queues.wait_for_stats("jobs", records=0)
    assert worker.output() == f"3 {present}\n"
    assert queues.contents("jobs.dead") == [[bytes(missing)]]


def test_todays_header_and_library_have_all_of_its_header(tmp_path):
    """A prototype that has changed conflicts with the release's, which is repeated here."""
    header = re.sub(r"/\*.*?\*/", "", (SOURCE / "client/blockq.h").read_text(), flags=re.S)
    values = re.findall(r"^ +(BLOCKQ_\w+) = (\d+)", header, re.M)
    functions = re.findall(r"^(?!typedef)(\w[\w *]*?\b(blockq_\w+)\([^;]*;)", header, re.M)
    assert len(values) > 70 and len(functions) > 100

    (tmp_path / "check.c").write_text("\n".join([
        "#include <blockq.h>",
        *(f'_Static_assert({name} == {value}, "{name}");' for name, value in values),
        *(f"{prototype}\nvoid (*use_{name})(void) = (void (*)(void)){name};"
          for prototype, name in functions),
        "int main(void) { return 0; }"]))
    run("cc", "-I", ROOT / "client", tmp_path / "check.c", BUILD / "libblockq.so", "-o",
        tmp_path / "check")
