"""`blockq work` with groups, priorities, limits and several queues."""

import json

import pytest

from helpers import queues
from helpers.cli import EXIT_RECORDS_FAILED, EXIT_USAGE
from helpers.wire import as_map
from helpers.work import DEAD, QUEUE, script

LOGGED = script('echo "$1" >>begun; case $1 in *slow) gate "$1"; esac; [ "${1%bad}" = "$1" ]')


def of_group(lines, group):
    return [line for line in lines if line.startswith(group)]


def numbered(group, count):
    return [f"{group}{number}" for number in range(count)]


def test_each_group_gets_one_slot_and_keeps_its_order(work):
    """A second command of a group would fail to make the folder."""
    groups = "abcdef"
    for group in groups:
        work.push(*numbered(group, 12), group=group)
    command = script('mkdir "$BLOCKQ_JOB_GROUP" && echo "$1" >>begun && gate go && '
                     'rmdir "$BLOCKQ_JOB_GROUP"')
    pools = [work.start(command, "-j", 4, "--until-empty")]
    work.wait_for_lines("begun", 4)
    pools.append(work.start(command, "-j", 4, "--until-empty"))
    assert sorted(work.wait_for_lines("begun", 6)) == [f"{group}0" for group in groups]

    work.open("go")
    assert all(", 0 failed" in pool.finish().stderr for pool in pools)
    for group in groups:
        assert of_group(work.lines("begun"), group) == numbered(group, 12)


def test_a_failed_record_holds_up_only_its_group_and_is_waited_for(work):
    work.set(backoff=200, max_deliveries=2)
    work.push("a0", "a-bad", "a1", group="a")
    work.push(*numbered("b", 3), group="b")
    work.run(LOGGED, "-j", 4, status=EXIT_RECORDS_FAILED)
    assert of_group(work.lines("begun"), "a") == ["a0", "a-bad", "a-bad", "a1"]
    assert (work.left(), work.left(DEAD)) == ([], [b"a-bad"])


def test_a_pool_says_that_it_waits_for_a_snoozed_group(work):
    work.push("exit 75", "echo second", group="a")
    work.push("echo other", group="b")
    pool = work.start(["sh"], "-j", 3, "--until-empty", "--snooze-status", 75, "--snooze", "1h")
    pool.wait_for_errors("blocked behind")
    assert pool.output() == "other\n" and work.peek()[0]["deliveries"] == 0

    work.connection.call("RECORD.DELETE", QUEUE, "0-0-0")
    result = pool.finish()
    assert (result.returncode, result.stdout) == (0, "other\nsecond\n")


def test_records_behind_a_parked_one_are_reported_and_not_waited_for(work):
    work.set(max_deliveries=1)
    work.connection.call("QUEUE.SET", DEAD, "max-bytes", 1)
    work.push("false", "true", group="a")
    totals = json.loads(work.run(["sh"], "--json", status=EXIT_RECORDS_FAILED).stdout)
    assert (totals["parked-records"], totals["blocked-records"]) == (1, 1)


@pytest.mark.parametrize("group", ["big", None])
def test_what_was_leased_ahead_does_not_go_before_an_urgent_record(work, group):
    work.push(*numbered("big", 30), "big-slow", *numbered("big", 30), group=group)
    work.start(LOGGED)
    work.wait_for_stats(acked=30, **{"leased-records": 1})
    work.push("urgent0", "urgent1", group="urgent", priority=9)

    work.open("big-slow")
    assert work.wait_for_lines("begun", 33)[31:33] == ["urgent0", "urgent1"]


@pytest.mark.parametrize("limit", ["rate_limit", "max_leased"])
def test_under_a_limit_a_record_is_leased_only_for_a_free_slot(work, limit):
    work.set(**{limit: 1000})
    work.push(*range(40))
    work.run(["true"], "-j", 2)
    assert work.stats()["deliveries"] == 40


def test_a_killed_pool_s_successor_repeats_only_the_running_record(work):
    work.push("a0", "a1", "a-slow", "a2", group="a")
    pool = work.start(LOGGED, "-j", 4, "--ttl", "500ms")
    work.wait_for_lines("begun", 3)
    pool.kill_group()
    work.open("a-slow")
    work.run(LOGGED, "-j", 4)
    assert work.lines("begun") == ["a0", "a1", "a-slow", "a-slow", "a2"]


def test_a_lease_that_ran_out_on_its_way_does_not_run_after_its_group_went_on(work):
    pool = work.start(LOGGED, "-j", 2, "--ttl", "200ms")
    work.wait_for_stats(waiters=1)
    with pool.suspended():
        work.push("a0", "a1", group="a")
        lease, = work.connection.call("QUEUE.LEASE", QUEUE, "MAX", 1, "WAIT", 10_000)
        work.connection.call("QUEUE.ACK", QUEUE, as_map(lease)["token"])
    work.wait_for_stats(records=0)
    assert work.lines("begun") == ["a1"]


def test_a_suspect_runs_alone_without_losing_its_turn(work):
    work.set(max_deliveries=2)
    work.push("suspect-slow", group="suspect")
    token = queues.lease(work.connection, QUEUE)
    for group in "abcdefgh":
        work.push(*numbered(group, 500), group=group)
    work.start(LOGGED, "-j", 4)
    work.wait_for_lines("begun", 4)

    work.connection.call("QUEUE.EXTEND", QUEUE, token, "TTL", 1)
    work.wait_for_line("begun", "suspect-slow")
    stats = work.stats()
    assert stats["leased-records"] == 1 and stats["ready-records"] > 1000


def test_results_keep_the_group_and_the_priority(work):
    work.connection.call("QUEUE.PUSH", QUEUE, "GROUP", b"a\0b", "PRIORITY", 7,
                         "ENTRIES", 1, "content-type", "text/csv", "one")
    work.push("two")
    work.run(["cat"], "--to", "next")
    assert [(block["records"], block["group"], block["priority"], block.get("attributes"))
            for block in work.peek("next")] == [([b"one"], b"a\0b", 7, None),
                                                ([b"two"], None, 0, None)]


# ---- Several queues ----


@pytest.mark.parametrize("flags, expected", [((), "jobs b"), (("--prefer-first",), "jobs jobs")])
def test_queues_take_turns_unless_the_first_is_preferred(work, flags, expected):
    work.push(1, 2, 3)
    queues.push(work.connection, "b", 1, 2)
    served = work.run(["printenv", "BLOCKQ_JOB_QUEUE"], "empty", "b", *flags).stdout.split()
    assert (served[:2], sorted(served)) == (expected.split(), ["b"] * 2 + ["jobs"] * 3)


def test_the_end_and_the_totals_are_those_of_all_queues(work):
    work.set(max_deliveries=1)
    work.push("true", "false")
    work.connection.call("QUEUE.SET", "b", "max-deliveries", 1, "paused", 1)
    queues.push(work.connection, "b", "true", "exit 3")
    pool = work.start(["sh"], "b", "--until-empty", "--json")
    pool.wait_for_errors("b: waiting: the queue is paused")
    work.connection.call("QUEUE.SET", "b", "paused", 0)

    result = pool.finish()
    assert result.returncode == EXIT_RECORDS_FAILED and "b: 'exit 3'" in result.stderr
    assert {"done": 2, "dead": 2, "left": 0}.items() <= json.loads(result.stdout).items()


def test_too_many_queues_and_one_named_twice_are_refused(work):
    assert "at most 64" in work.run(["cat"], *range(64), status=EXIT_USAGE).stderr
    assert "named twice" in work.run(["cat"], "b", QUEUE, status=EXIT_USAGE).stderr


# ---- The environment ----


def variables_of(work, *flags):
    """For each run: the variables that come from users' text, and the lines of the file."""
    command = script('env -0 >"env-$BLOCKQ_JOB_ID"; cat "${BLOCKQ_JOB_INFO:-/dev/null}" '
                     '>"info-$BLOCKQ_JOB_ID"')[:3]
    inherited = {f"BLOCKQ_JOB_{name}": "inherited" for name in ("GROUP", "ATTR_OLD", "INFO")}
    result = work.run(command, *flags, env=inherited)
    runs = []
    for path in sorted(work.folder.glob("env-*")):
        pairs = (entry.partition(b"=") for entry in path.read_bytes().split(b"\0"))
        wanted = tuple(b"BLOCKQ_JOB_" + name for name in (b"GROUP", b"PRI", b"ATTR", b"OMIT"))
        runs.append(({name.decode().removeprefix("BLOCKQ_JOB_"): value
                      for name, _, value in pairs if name.startswith(wanted)},
                     [json.loads(line) for line in work.lines(f"info-{path.name[4:]}")]))
    return runs, result.stderr


def push_entries(work, *entries, options=()):
    words = [word for attributes in entries
             for word in (len(attributes), *sum(attributes.items(), ()), "record")]
    work.connection.call("QUEUE.PUSH", QUEUE, *options, "ENTRIES", *words)


def test_a_command_gets_its_own_group_priority_and_attributes(work):
    attributes = {"Trace-Id": "$(touch hacked)\n日本", "a.b": ""}
    push_entries(work, attributes, {}, options=("GROUP", "-é =", "PRIORITY", 255))
    work.push("plain")
    runs, errors = variables_of(work)
    shared = {"GROUP": "-é =".encode(), "PRIORITY": b"255"}
    assert runs == [
        (shared | {"ATTR_TRACE_ID": attributes["Trace-Id"].encode(), "ATTR_A_B": b""},
         [{"id": "0-0-0", "group": "-é =", "attributes": attributes}]),
        (shared, [{"id": "0-0-1", "group": "-é =", "attributes": {}}]),
        ({"PRIORITY": b"0"}, []),
    ]
    assert "BLOCKQ_JOB_INFO" not in errors


def test_what_cannot_be_a_variable_is_counted_and_is_in_the_file(work):
    attributes = {"a-b": "1", "A_B": "2", "clé": "3", "x=y": "4", "nul": "a\0b",
                  "large": "x" * 300_000, "plain": "5"}
    push_entries(work, attributes | {"raw": b"\xff"}, options=("GROUP", "g\0"))
    (run,), errors = variables_of(work)
    assert run == (
        {"PRIORITY": b"0", "ATTR_PLAIN": b"5", "ATTR_RAW": b"\xff", "OMITTED": b"7"},
        [{"id": "0-0-0", "group": "g\0", "attributes": attributes | {"raw": {"base64": "/w=="}}}])
    assert "BLOCKQ_JOB_INFO" in errors


def test_a_run_on_a_block_finds_each_record_s_attributes_in_the_file(work):
    push_entries(work, {"k": "1"}, {}, {"k": "3"})
    ((variables, lines),), _ = variables_of(work, "--per-block")
    assert variables == {"PRIORITY": b"0", "OMITTED": b"2"}
    assert [line["attributes"] for line in lines] == [{"k": "1"}, {}, {"k": "3"}]
