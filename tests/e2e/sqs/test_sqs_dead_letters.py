"""Redrive policies, and the tasks that move dead letters back."""

import json

from helpers.harness import wait_until
from helpers.sqs import Sqs, arn, redrive_policy


def kill_messages(sqs, queue, *bodies):
    """Through a queue that allows one receive."""
    ids = [sqs.send(queue, body)["MessageId"] for body in bodies]
    while sqs.receive(queue, VisibilityTimeout=0):
        pass
    return ids


def with_dead_letter_queue(sqs, name="q", receives=1):
    return sqs.create(name, RedrivePolicy=redrive_policy(sqs.create("dead"), receives))


def last_task(sqs):
    return sqs.call("ListMessageMoveTasks", SourceArn=arn("dead"))["Results"][0]


def finished_task(sqs):
    return wait_until(lambda: (task := last_task(sqs))["Status"] != "RUNNING" and task)


def test_a_message_dies_at_the_receive_after_its_last_so_a_late_delete_saves_it(timed, shimmed):
    with_dead_letter_queue(timed, receives=2)
    attributes = {"n": {"DataType": "Number", "StringValue": "1"}}
    timed.batch("SendMessage", "q", [{"MessageBody": body, "MessageAttributes": attributes}
                                     for body in ("saved", "dead")])
    for _ in range(2):
        saved, last = timed.receive("q")
        shimmed.advance(30000)
    assert (timed.counts("q"), timed.counts("dead")) == ((2, 0, 0), (0, 0, 0))
    timed.delete("q", saved)
    timed.send("q", "behind")
    assert timed.bodies("q") == ["behind"]

    dead, = timed.receive("dead")
    assert dead | {"ReceiptHandle": None} == last | {"ReceiptHandle": None, "Attributes": last[
        "Attributes"] | {"ApproximateReceiveCount": "3", "DeadLetterQueueSourceArn": arn("q")}}


def test_a_queue_dead_letters_only_while_it_has_a_policy(sqs):
    with_dead_letter_queue(sqs)
    assert json.loads(sqs.attributes("q")["RedrivePolicy"]) == json.loads(redrive_policy("dead", 1))
    assert sqs.call("ListDeadLetterSourceQueues", "dead") == {"queueUrls": [sqs.url("q")]}
    sqs.set("q", RedrivePolicy="")
    assert "RedrivePolicy" not in sqs.attributes("q")
    assert sqs.call("ListDeadLetterSourceQueues", "dead") == {"queueUrls": []}

    for queue in ("q", sqs.create("plain")):
        sqs.send(queue, "x")
        assert [sqs.bodies(queue, VisibilityTimeout=0) for _ in range(25)] == [["x"]] * 25


def test_a_dead_letter_queue_may_have_one_of_its_own(sqs):
    with_dead_letter_queue(sqs)
    sqs.set("dead", RedrivePolicy=redrive_policy(sqs.create("last"), 2))
    ids = kill_messages(sqs, "q", "x")
    assert [sqs.bodies("dead", VisibilityTimeout=0) for _ in range(3)] == [["x"], ["x"], []]
    assert [message["MessageId"] for message in sqs.receive("last")] == ids


def test_one_receive_goes_past_any_number_of_dying_messages(timed, shimmed):
    with_dead_letter_queue(timed)
    shimmed.push_each("q", ["dies"] * 3000)
    while shimmed.call("QUEUE.LEASE", "q", "COUNT", 1000):
        pass
    timed.send("q", "behind")
    shimmed.advance(30000)
    shimmed.wait_for_stats("q", leased=0)
    assert timed.bodies("q") == ["behind"]
    assert timed.counts("dead") == (3000, 0, 0)


def test_a_policy_needs_a_queue_of_its_own_type_that_allows_it(sqs):
    def allow(permission, *sources):
        listed = {"sourceQueueArns": [arn(source) for source in sources]} if sources else {}
        return json.dumps({"redrivePermission": permission} | listed)

    for name in ("q", "other.fifo"):
        sqs.create(name)
    sqs.create("denies", RedriveAllowPolicy=allow("denyAll"))
    sqs.create("chooses", RedriveAllowPolicy=allow("byQueue", "a", "b"))
    for attribute, policy, words in (
        *(("RedrivePolicy", redrive_policy(target, count), words) for target, count, words in (
            ("absent", 1, "does not exist"), ("q", 1, "its own"), ("other.fifo", 1, "FIFO"),
            ("denies", 1, "RedriveAllowPolicy"), ("chooses", 1, "RedriveAllowPolicy"),
            ("a/b", 1, "ARN"), ("chooses", 0, "1 to 1000"), ("chooses", 1001, "1 to 1000"))),
        ("RedrivePolicy", "{", "JSON object"), ("RedrivePolicy", '{"maxReceiveCount":1}', "both"),
        ("RedrivePolicy", '{"other":1}', "'other'"),
        ("RedriveAllowPolicy", allow("some"), "allowAll"),
        ("RedriveAllowPolicy", allow("byQueue"), "1 to 10"),
        ("RedriveAllowPolicy", allow("allowAll", "q"), "1 to 10"),
        ("RedriveAllowPolicy", allow("byQueue", *"abcdefghijk"), "1 to 10"),
    ):
        error = sqs.error("SetQueueAttributes", "q", Attributes={attribute: policy})
        assert (error.code, words in error.message) == ("InvalidParameterValue", True), error

    policy = {"deadLetterTargetArn": "arn:aws-cn:sqs:far:123:chooses", "maxReceiveCount": 3}
    for _ in range(2):
        sqs.create("b", RedrivePolicy=json.dumps(policy | {"maxReceiveCount": "3"}))
    assert json.loads(sqs.attributes("b")["RedrivePolicy"]) == policy


def test_a_task_sends_each_message_back_to_its_own_queue_as_new(sqs):
    ids = {queue: kill_messages(sqs, with_dead_letter_queue(sqs, queue), "1", "2")
           for queue in "ab"}
    assert sqs.call("ListMessageMoveTasks", SourceArn=arn("dead")) == {"Results": []}
    sqs.call("StartMessageMoveTask", SourceArn=arn("dead"))
    task = finished_task(sqs)
    assert task == {"Status": "COMPLETED", "SourceArn": arn("dead"),
                    "ApproximateNumberOfMessagesMoved": 4, "ApproximateNumberOfMessagesToMove": 4,
                    "StartedTimestamp": task["StartedTimestamp"]}
    for queue in "ab":
        assert [(message["MessageId"], message["Attributes"]["ApproximateReceiveCount"])
                for message in sqs.receive(queue)] == [(each, "1") for each in ids[queue]]


def test_a_task_keeps_its_rate_outlasts_a_crash_and_can_be_cancelled(timed, shimmed):
    kill_messages(timed, with_dead_letter_queue(timed), *"abcdef")
    start = {"SourceArn": arn("dead"), "DestinationArn": arn(timed.create("other")),
             "MaxNumberOfMessagesPerSecond": 1}
    handle = timed.call("StartMessageMoveTask", **start)
    shimmed.catch_up()
    assert "already" in timed.error("StartMessageMoveTask", **start).message
    assert last_task(timed).items() >= (
        start | handle | {"Status": "RUNNING", "ApproximateNumberOfMessagesMoved": 1}).items()

    shimmed.restart(kill=True)
    timed = Sqs.at_time_of(shimmed)
    for _ in range(2):
        shimmed.advance(1001)
    assert timed.call("CancelMessageMoveTask", **handle) == {"ApproximateNumberOfMessagesMoved": 3}
    shimmed.advance(10000)
    assert (last_task(timed)["Status"], timed.bodies("other")) == ("CANCELLED", list("abc"))
    error = timed.error("CancelMessageMoveTask", **handle)
    assert (error.status, error.code) == (404, "ResourceNotFoundException")

    for _ in range(11):
        timed.call("StartMessageMoveTask", SourceArn=arn("dead"))
        wait_until(lambda: shimmed.advance(1) or last_task(timed)["Status"] == "COMPLETED")
    tasks = timed.call("ListMessageMoveTasks", SourceArn=arn("dead"), MaxResults=10)["Results"]
    assert [task["ApproximateNumberOfMessagesMoved"] for task in tasks] == [0] * 10
    assert timed.bodies("q") == list("def")


def test_a_task_fails_with_its_reason_and_leaves_the_messages(sqs):
    kill_messages(sqs, with_dead_letter_queue(sqs), "x")
    sqs.call("DeleteQueue", "q")
    sqs.call("StartMessageMoveTask", SourceArn=arn("dead"))
    task = finished_task(sqs)
    assert (task["Status"], task["FailureReason"]) == ("FAILED", "there is no queue 'q'")
    assert sqs.bodies("dead") == ["x"]


def test_a_task_passes_over_a_message_in_flight_that_has_no_origin(sqs):
    with_dead_letter_queue(sqs)
    sqs.send("dead", "direct")
    assert sqs.bodies("dead") == ["direct"]
    sqs.send("q", "x")
    assert [sqs.bodies("q", VisibilityTimeout=0) for _ in range(3)][-1] == []
    sqs.call("StartMessageMoveTask", SourceArn=arn("dead"))
    assert (finished_task(sqs)["Status"], sqs.bodies("q")) == ("COMPLETED", ["x"])


def test_a_task_needs_a_dead_letter_queue_and_a_destination_that_exist(sqs):
    with_dead_letter_queue(sqs)
    for parameters, status, words in (
        ({"SourceArn": arn("absent")}, 404, "'absent'"), ({"SourceArn": "dead"}, 400, "ARN"),
        ({"SourceArn": arn("q")}, 400, "dead-letter queue"),
        ({"DestinationArn": arn("absent")}, 404, "'absent'"),
        ({"DestinationArn": arn(sqs.create("q.fifo"))}, 400, "FIFO"),
        ({"MaxNumberOfMessagesPerSecond": 501}, 400, "1 to 500"),
    ):
        error = sqs.error("StartMessageMoveTask", **{"SourceArn": arn("dead")} | parameters)
        assert (error.status, words in error.message) == (status, True), error
    assert sqs.error("CancelMessageMoveTask", TaskHandle="x").code == "InvalidParameterValue"
