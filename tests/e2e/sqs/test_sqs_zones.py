"""A zone's settings and quotas hold for what comes through the SQS API."""

import json

import pytest

from helpers.harness import KIB, wait_until
from helpers.sqs import arn, redrive_policy


def disk_used(queues, prefix):
    return queues.call("ZONE.GET", prefix)["disk-used"]


def test_a_worker_can_create_its_queue_at_each_start(sqs, queues):
    queues.call("ZONE.SET", "q", "max-age", 3_600_000, "delay", 60_000)
    policy = json.loads(redrive_policy(sqs.create("dead"), 3))
    for target in arn("dead"), "arn:aws:sqs:far:123:dead":
        sqs.create("q", MessageRetentionPeriod=86400,
                   RedrivePolicy=json.dumps(policy | {"deadLetterTargetArn": target}))
    assert sqs.attributes("q").items() >= {"MessageRetentionPeriod": "3600",
                                           "DelaySeconds": "0"}.items()

    for other in ({"MessageRetentionPeriod": "7200"}, {"RedrivePolicy": ""},
                  {"RedrivePolicy": redrive_policy("dead", 4)}):
        error = sqs.error("CreateQueue", QueueName="q", Attributes=other)
        assert error.code == "QueueAlreadyExists"


def test_purges_and_receive_attempts_take_no_space_in_a_full_zone(sqs, queues):
    queue = sqs.create("q.fifo", ContentBasedDeduplication="true")
    sqs.send(queue, "x" * 100 * KIB, MessageGroupId="g")
    queues.call("ZONE.SET", "q", "disk-quota", 1)

    def assert_takes_no_space(action):
        action(0)
        used = disk_used(queues, "q")
        for number in range(1, 5):
            action(number)
        assert disk_used(queues, "q") == used

    assert_takes_no_space(lambda number: sqs.receive(queue, VisibilityTimeout=0,
                                                     ReceiveRequestAttemptId=str(number))[0])
    assert_takes_no_space(lambda _: sqs.call("PurgeQueue", queue))
    assert sqs.counts(queue) == (0, 0, 0)


def test_a_purge_of_an_empty_queue_still_forgets_the_ids(sqs):
    queue = sqs.create("q.fifo", ContentBasedDeduplication="true")
    for _ in range(2):
        sqs.send(queue, "x", MessageGroupId="g")
        message, = sqs.receive(queue)
        sqs.delete(queue, message)
        sqs.call("PurgeQueue", queue)


@pytest.mark.parametrize("rate", [{}, {"MaxNumberOfMessagesPerSecond": 10}])
def test_a_move_task_stops_at_its_destination_s_disk_quota(sqs, queues, rate):
    """A move may pass it by 64 KiB. With a rate, it copies one message of a block at a time."""
    def task():
        return sqs.call("ListMessageMoveTasks", SourceArn=arn("dead"))["Results"][0]

    sqs.create("q", RedrivePolicy=redrive_policy(sqs.create("dead"), 1))
    queues.call("ZONE.SET", "q", "disk-quota", 150 * KIB)
    for _ in range(2):
        sqs.batch("SendMessage", "dead", 2 * [{"MessageBody": "x" * 100 * KIB}])
    sqs.call("StartMessageMoveTask", SourceArn=arn("dead"), DestinationArn=arn("q"), **rate)
    wait_until(lambda: task()["Status"] == "FAILED")
    assert "disk-quota" in task()["FailureReason"]
    assert sqs.counts("q") == sqs.counts("dead") == (2, 0, 0)
