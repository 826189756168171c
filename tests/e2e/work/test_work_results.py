"""`blockq work --to`: a command's output goes to the next queue, together with its ack."""

import json

import pytest

from helpers.cli import EXIT_RECORDS_FAILED
from helpers.harness import wait_until
from helpers.proxy import Proxy
from helpers.queues import records, stats
from helpers.work import DEAD, QUEUE, script

NEXT = "next"
EXIT_DENIED = 6


def test_only_the_lines_of_a_successful_command_are_pushed(work):
    work.set(max_deliveries=1)
    work.push(r"printf 'a\n\nb'", "echo lost; false", "true", "echo c; echo note >&2")
    result = work.run(["sh"], "--to", NEXT, status=EXIT_RECORDS_FAILED)
    assert work.left(NEXT) == [b"a", b"", b"b", b"c"]
    assert (result.stdout, work.stats()["acked"]) == ("", 3)
    assert "note\n" in result.stderr


@pytest.mark.parametrize("command, cause", [("yes", b"16 MiB"),
                                            ("yes '' | head -n 1048577", b"1,048,576 lines")])
def test_too_much_output_fails_its_record(work, command, cause):
    work.set(max_deliveries=1)
    work.push(command, "echo fine")
    work.run(["sh"], "--to", NEXT, status=EXIT_RECORDS_FAILED)
    assert cause in work.peek(DEAD)[0]["reason"]
    assert work.left(NEXT) == [b"fine"]


def test_a_full_target_is_waited_for_and_a_stop_loses_nothing(work):
    work.connection.call("QUEUE.SET", NEXT, "max-bytes", 3)
    work.push(*"abcdefgh")
    first = work.start(["cat"], "--to", NEXT)
    first.wait_for_errors("max-bytes")
    first.terminate()
    assert first.finish().returncode == 0
    assert len(work.left(NEXT)) == 3 and len(work.left()) == work.stats()["ready-records"] == 5

    second = work.start(script('echo "$1$BLOCKQ_JOB_DELIVERIES"'), "--to", NEXT, "--until-empty")
    second.wait_for_errors("max-bytes")
    work.connection.call("QUEUE.SET", NEXT, "max-bytes", 0)
    assert second.finish().returncode == 0
    assert sorted(work.left(NEXT)) == b"a b c d1 e1 f1 g1 h1".split()


def test_a_target_that_refuses_costs_no_delivery(work):
    work.push("a", "b")
    token = work.connection.call("TOKEN.CREATE", "worker", "GRANT", "consume", QUEUE,
                                 "read", NEXT)
    result = work.run(["cat"], "--to", NEXT, env={"BLOCKQ_TOKEN": token.decode()},
                      status=EXIT_DENIED)
    assert "push its results" in result.stderr
    block, = work.peek()
    assert (block["state"], block["deliveries"], block["records"]) == (b"ready", 0, [b"a", b"b"])


def test_a_transaction_whose_answer_is_lost_pushes_once(work):
    work.broker.stop()
    work.restart_broker("--plaintext")
    work.push(*range(40))
    with Proxy(work.broker.port) as proxy:
        proxy.drop_answers(b"QUEUE.PUSH", 4)
        result = work.run(["cat"], "-j", 4, "--to", NEXT, "--json", *proxy.flags)
        assert proxy.dropped == 4

    assert sorted(map(int, work.left(NEXT))) == list(range(40))
    totals = json.loads(result.stdout)
    assert (totals["done"], totals["lost"]) == (40, 0)


def test_three_stages_give_each_result_once_though_they_and_the_broker_are_killed(work):
    count = 300
    names = [QUEUE, "second", "third", "results"]
    work.push(*range(count))

    def start(stage):
        return work.broker.spawn("work", names[stage], "--to", names[stage + 1], "-j", 2, "--ttl",
                                 "1s", "--", "echo", "{}", stage)

    def acked(name):
        return stats(work.connection, name)["acked"]

    pools = [start(stage) for stage in range(3)]
    for stage in range(3):
        wait_until(lambda: acked(names[stage]) >= 20, "the stage to get going", pause=0.002)
        pools[stage].kill_group()
        pools[stage] = start(stage)
    work.broker.kill()
    work.restart_broker()
    for stage in range(3):
        pools.append(start(stage))

    wait_until(lambda: all(stats(work.connection, name)["records"] == 0 for name in names[:3]),
               "all stages to finish")
    assert sorted(records(work.connection, "results")) == sorted(
        b"%d 0 1 2" % number for number in range(count))
