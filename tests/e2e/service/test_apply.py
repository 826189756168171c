"""A file of tokens, zones and queues, applied by `blockq apply` or by the broker itself."""

import os
import secrets

import pytest

from helpers.certificates import reload
from helpers.cli import EXIT_CONFLICT, EXIT_USAGE, objects, result_of
from helpers.folders import digests
from helpers.harness import BLOCKQD, HOUR_MS, MIB
from helpers.queues import Queues
from helpers.sqs import Sqs
from helpers.web import Web

EXIT_DENIED = 6
EXIT_DECLINED = 14

SECRET = "Zq3.v8/Kd+0aT7mWx1_LbR5nYc="
TOKEN = "[token worker]\nsecret-file = worker.token\nconsume = jobs\nread,push = out/\n"
WHOLE = f"""
[queue jobs]
lease-ttl = 5m
dead-letter = failed
paused = no
[queue "bare one"]
[zone out/]
quota = 1MiB
[zone ""]
compression = zstd
{TOKEN}"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "worker.token").write_text(f"{SECRET}\n")
    (tmp_path / "setup.conf").write_text(WHOLE)
    return tmp_path / "setup.conf"


def apply(broker, file, *flags):
    """What was not left unchanged."""
    return {f"{row['kind']} {row['name']}": row["keys"] or row["outcome"]
            for row in objects(broker.cli("apply", file, "--json", *flags))
            if row["outcome"] != "unchanged"}


def rotate(file):
    secret = secrets.token_hex(16)
    file.with_name("worker.token").write_text(secret)
    return secret


def assert_as_declared(queues):
    assert queues.call("QUEUE.GET", "jobs").items() >= {"lease-ttl": 300000,
                                                        "dead-letter": b"failed"}.items()
    assert queues.call("FILE.INFO", "bare one")["version"] == 0
    assert queues.call("ZONE.GET", "out/")["settings"] == {"quota": MIB}
    assert queues.call("ZONE.GET", "")["settings"] == {"compression": b"zstd"}
    own = queues.broker.log_in(SECRET).call("TOKEN.SELF")
    assert (own["name"], own["ttl"]) == (b"worker", None)
    assert own["grants"] == [{"rights": b"consume", "prefix": b"jobs"},
                             {"rights": b"read,push", "prefix": b"out/"}]


def last_write(queues):
    return queues.stats("jobs", "time")


def test_a_file_is_applied_and_a_second_time_writes_nothing(broker, queues, file):
    created = dict.fromkeys(["queue jobs", "queue bare one", "zone out/", "zone ", "token worker"],
                            "created")
    assert apply(broker, file, "--dry-run") == created
    assert apply(broker, file) == created
    assert_as_declared(queues)
    worker, written = broker.log_in(SECRET), last_write(queues)

    assert apply(broker, file) == {}
    assert (last_write(queues), worker.call("PING")) == (written, "PONG")
    assert Web(broker, SECRET).get("/v1/self").json["name"] == "worker"
    assert "TOKEN.CREATE 'worker' 'REPLACE' 'SECRET' '...' 'GRANT' 'consume'" in broker.log()
    assert SECRET not in broker.log()


def test_two_can_apply_it_at_once(broker, queues, file):
    file.write_text("".join(f"[queue {n}]\n" for n in range(200)) + WHOLE)
    runs = [broker.spawn("apply", file) for _ in range(2)]
    assert [run.finish().returncode for run in runs] == [0, 0]
    assert apply(broker, file) == {}


def test_only_what_the_file_names_is_changed(broker, queues, file):
    apply(broker, file)
    queues.call("QUEUE.SET", "jobs", "paused", 1, "backoff", 7)
    file.write_text("[queue jobs]\nlease-ttl =\nbackoff = 7ms\ndead-letter = other\n"
                    "[zone none/]\nquota =\n")

    assert broker.cli("apply", file).stdout == \
        "queue 'jobs' changed: lease-ttl, dead-letter\nzone 'none/' unchanged\n"
    assert queues.call("QUEUE.GET", "jobs").items() >= {
        "lease-ttl": 30000, "paused": 1, "backoff": 7, "dead-letter": b"other"}.items()
    assert len(queues.call("ZONE.LIST")["zones"]) == 2
    assert broker.log_in(SECRET).call("PING") == "PONG"


def test_new_grants_reach_open_connections_and_a_new_secret_ends_them(broker, file):
    apply(broker, file)
    worker, sqs = broker.log_in(SECRET), Sqs.of(broker, token=SECRET)
    worker.call("QUEUE.PUSH", "out/a", "RECORDS", "x")

    file.write_text(TOKEN.replace("out/", "elsewhere/"))
    assert apply(broker, file) == {"token worker": ["grants"]}
    assert worker.error("QUEUE.PUSH", "out/a", "RECORDS", "x").startswith("NOPERM")
    worker.call("QUEUE.PUSH", "elsewhere/a", "RECORDS", "x")
    assert sqs.call("GetQueueUrl", QueueName="jobs")["QueueUrl"].endswith("/jobs")

    secret = rotate(file)
    assert apply(broker, file) == {"token worker": ["secret"]}
    assert b"was revoked" in worker.read_to_end()
    assert broker.log_in(secret).call("PING") == "PONG"
    assert broker.connect(login=False).error("AUTH", SECRET).startswith("WRONGPASS")
    assert "SignatureDoesNotMatch" in Sqs(sqs.variables).error("ListQueues").code


def test_a_waiting_lease_gets_nothing_once_its_right_is_gone(broker, queues, file):
    apply(broker, file)
    waiter = queues.waiter("jobs", login=SECRET)
    file.write_text(TOKEN.replace("jobs", "other"))
    apply(broker, file)
    queues.push("jobs", "x")
    assert waiter.read().word == "NOPERM"
    assert queues.stats("jobs", "ready-records") == 1


@pytest.mark.parametrize("before, outer, inner, step", [
    ("", "1s", "0s", 1), ("[zone a/]\nmax-age = 1s\n[zone a/kept/]\nmax-age = 0s", "", "", -1),
], ids=["set", "unset"])
def test_no_max_age_meets_data_that_the_file_keeps(shimmed, file, before, outer, inner, step):
    file.write_text(before)
    apply(shimmed.broker, file, "--yes")
    shimmed.push("a/kept/q", "x")
    shimmed.advance(HOUR_MS)

    # The queues give the broker time to act between the two zones.
    sections = [f"[zone a/]\nmax-age = {outer}", *(f"[queue {n}]" for n in range(20)),
                f"[zone a/kept/]\nmax-age = {inner}"]
    file.write_text("\n".join(sections[::step]))
    apply(shimmed.broker, file, "--yes")
    shimmed.advance(HOUR_MS)
    assert shimmed.stats("a/kept/q", "records") == 1


def test_a_generated_token_is_taken_over_without_its_ttl(broker, file):
    token = file.with_name("worker.token")
    broker.cli("token", "create", "worker", "consume=jobs", "read,push=out/", "--ttl", "1h",
               "--out", token, "--replace")
    assert apply(broker, file)["token worker"] == ["ttl"]
    assert result_of(broker, "token", "self", "--token-file", token)["ttl"] is None


def test_a_fault_is_named_with_its_line_and_never_shows_a_secret(programs, file):
    for name, text in {"short": SECRET[:23], "weak": "changeme" * 4, "two": f"{SECRET} x"}.items():
        file.with_name(name).write_text(text)
    os.mkfifo(file.with_name("pipe"))
    faults = {
        SECRET: "1: expected [token NAME], [zone PREFIX] or [queue NAME] before any key",
        "[topic t]": "1: unknown section [topic t]",
        "[queue]": "1: a name must not be empty",
        "[zone]": '1: expected one prefix, without a wildcard; write "" for every name',
        "[zone logs/*]": "1: expected one prefix",
        "[token admin]": "1: 'admin' cannot be a token's name",
        "[queue q]\n[zone q]\n[Queue 'q']": "3: this queue is declared on line 1 too",
        "[queue q]\ncolour = red": "2: there is no setting 'colour'",
        "[queue q]\nquota = 1": "2: quota is a setting of zones",
        "[queue q]\ndelay = 30": "2: delay: '30' is not a duration",
        "[queue q]\ndelay = 1s\nDelay = 2s": "3: 'delay' is set on line 2 too",
        "[queue q]\nbackoff-jitter = 101": "2: backoff-jitter must be a whole number from 0 to 100",
        "[queue q]\ndead-letter = q": "2: a queue cannot be its own dead-letter queue",
        "[token t]\npush = q": "1: the token needs 'secret-file = PATH'",
        "[token t]\nsecret-file = worker.token": "1: the token needs a grant",
        f"[token t]\nsecret = {SECRET}": "2: unknown key; a token takes 'secret-file = PATH'",
        f"[token t]\n{SECRET}": "2: unknown key",
        f"[token t]\nsecret-file = {SECRET}": "2: secret-file names no file that exists",
        "[token t]\nsecret-file = pipe": "2: secret-file must name a regular file",
        "[token t]\nsecret-file = short": "2: a secret is 24 to 256",
        "[token t]\nsecret-file = weak": "2: a secret is 24 to 256",
        "[token t]\nsecret-file = two": "2: a secret is 24 to 256",
        TOKEN + "secret-file = worker.token": "5: a token has one secret-file",
        TOKEN + "admin =": "5: expected one prefix",
        TOKEN + "push = a, b": "5: expected one prefix",
        TOKEN + f"push = {'p' * 400}\n" * 10: "14: a token's grants hold at most 4000 bytes",
        TOKEN + TOKEN.replace("worker]", "w]"): "6: the token 'worker' has the same secret",
        "".join(f"[queue {n}]\n" for n in range(5001)): "5001: a file has at most 5000 sections",
    }
    for text, message in faults.items():
        file.write_text(text)
        errors = programs.run(BLOCKQD, "--check", env={"BLOCKQD_APPLY": file}, status=2).stderr
        assert f"{file}:{message}" in errors and SECRET[:20] not in errors


def test_a_refusal_of_the_last_section_changes_nothing(broker, queues, file):
    def refusal(status, *flags):
        errors = broker.cli("apply", file, *flags, status=status).stderr
        assert queues.call("FILE.LIST")["files"] == queues.call("ZONE.LIST")["zones"] == []
        return errors

    queues.call("TOKEN.CREATE", "other", "SECRET", SECRET, "GRANT", "admin", "jobs", "write", "")
    assert f"{file}:11: the token 'other' has that secret" in refusal(EXIT_CONFLICT)
    assert f"{file}:6: " in refusal(EXIT_DENIED, "--token-file", file.with_name("worker.token"))
    file.with_name("worker.token").write_text(broker.token)
    assert "that secret is the admin token" in refusal(EXIT_CONFLICT)

    rotate(file)
    file.write_text(WHOLE + "[zone old/]\nmax-age = 1")
    assert f"{file}:16: max-age: " in refusal(EXIT_USAGE)
    file.write_text(WHOLE + "[zone old/]\nmax-age = 1d")
    assert "older than 1d in the zone 'old/'" in refusal(EXIT_DECLINED)
    assert apply(broker, file, "--yes")["zone old/"] == "created"
    assert apply(broker, file) == {}


def test_a_supplied_secret_is_checked_on_the_wire_too(queues):
    def create(*options):
        return queues.error("TOKEN.CREATE", "t", *options, "GRANT", "read", "")

    assert create("SECRET", "").startswith("INVALID a secret is 24 to 256")
    assert create("SECRET", SECRET, "TTL", 1000) == "INVALID SECRET cannot go with TTL"
    generated = queues.call("TOKEN.CREATE", "other", "GRANT", "read", "")
    assert create("SECRET", generated).startswith("CONFLICT the token 'other' has that secret")


def test_the_broker_applies_it_before_it_is_ready_and_on_a_reload(new_broker, file):
    broker = new_broker().start(env={"BLOCKQD_APPLY": file})
    assert "5 of 5 sections changed" in broker.log().partition("is ready")[0]
    assert_as_declared(Queues(broker))
    assert "0 of 5 sections changed" in broker.restart().process.errors()

    worker, secret = broker.log_in(SECRET), rotate(file)
    file.write_text(WHOLE + "[queue]")
    assert f"reload refused, so all stays as it was: apply: {file}:15: " in reload(broker)
    assert worker.call("PING") == "PONG"
    file.write_text(WHOLE)
    reload(broker)
    assert b"was revoked" in worker.read_to_end()
    assert broker.log_in(secret).call("PING") == "PONG"

    file.write_text("[queue first]\n" + TOKEN)
    file.with_name("worker.token").write_text(broker.token)
    reload(broker)
    assert f"cannot apply {file}:2: that secret is the admin token" in broker.log()
    assert broker.connect().error("FILE.INFO", "first").startswith("NOTFOUND")
    broker.stop()
    assert not broker.try_start() and broker.runs[-1].returncode == 1
    assert SECRET not in broker.log() and secret not in broker.log()


def test_a_token_that_is_renamed_with_its_secret_does_not_stop_the_start(new_broker, file):
    broker = new_broker().start("--apply", file)
    file.write_text(TOKEN.replace("worker]", "renamed]") + "[queue new]")
    assert f"{file}:1: the token 'renamed' is not as declared: the token 'worker' has that" \
        in broker.restart().process.errors()
    assert broker.log_in(SECRET).call("TOKEN.SELF")["name"] == b"worker"
    assert Queues(broker).call("FILE.INFO", "new")["version"] == 0

    broker.cli("token", "revoke", "worker", "--yes")
    reload(broker)
    assert broker.log_in(SECRET).call("TOKEN.SELF")["name"] == b"renamed"


def test_a_read_only_broker_warns_of_what_differs_and_serves(new_broker, file):
    broker = new_broker().start("--apply", file)
    broker.stop()
    before = digests(broker.data)
    file.write_text(WHOLE.replace("5m", "6m").replace("1MiB", "2MiB").replace("zstd", "none"))

    errors = broker.start("--apply", file, "--read-only").process.errors()
    assert errors.count("is not as declared") == 3 and f"{file}:2: the queue 'jobs'" in errors
    assert "the zone '' is not as declared: it must come after the zone 'out/'" in errors
    assert_as_declared(Queues(broker))
    broker.stop()
    assert digests(broker.data) == before


def test_a_full_disk_does_not_stop_the_start(new_broker, new_disk, file):
    disk = new_disk(100 * MIB)
    broker = new_broker(disk.path / "data").start("--apply", file)
    queues = Queues(broker)
    queues.call("ZONE.SET", "tiny/", "disk-quota", 1)
    disk.fill()
    assert "FULL" in str(queues.push_each("jobs", [secrets.token_bytes(20000)] * 4000))
    assert "0 of 5 sections changed" in broker.restart().process.errors()

    # A restart can free some of the disk, so a quota makes sure that a section does not fit.
    file.write_text("[queue tiny/q]\n" + WHOLE)
    assert f"{file}:1: the queue 'tiny/q' is not as declared" in broker.restart().log()
    assert_as_declared(Queues(broker))


def test_a_broker_of_a_cluster_points_to_the_command(programs, file):
    refusal = programs.run(BLOCKQD, "--check", "--apply", file, "--etcd", "https://127.0.0.1:1",
                           "--shard", "main", status=2)
    assert "run 'blockq apply FILE'" in refusal.stderr
