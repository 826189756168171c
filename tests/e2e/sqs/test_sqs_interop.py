"""What is sent through SQS is a queue's records like any other, and the other way round."""

import base64
import json

from helpers.harness import MIB
from helpers.sqs import Sqs, arn

ATTRIBUTES = {"trace": {"DataType": "String", "StringValue": "t"},
              "size": {"DataType": "Number", "StringValue": "5"}}
BASE64 = {"blockq.encoding": {"DataType": "String", "StringValue": "base64"}}


def test_blockq_work_runs_messages_and_the_api_shows_them(broker, web):
    sqs = Sqs.of(broker)
    sqs.send(sqs.create("jobs"), "héllo", MessageAttributes=ATTRIBUTES, MessageGroupId="g")
    record, = web.get("/v1/queues/jobs/records").json["records"]
    assert (record["record"], record["group"]) == ("héllo", "g")
    assert record["attributes"] == {"trace": "t", "size": "5", "AWS.types": "size Number"}
    assert broker.cli("work", "jobs", "--until-empty", "--", "cat").stdout == "héllo\n"
    assert sqs.counts("jobs") == (0, 0, 0)


def test_native_records_are_messages_and_those_that_are_not_text_come_in_base64(sqs, queues):
    queues.call("QUEUE.PUSH", "jobs", "ENTRIES", 2, "raw", b"\xff", "<k> é", "", "text",
                1, "AWS.types", "forged", b"\0\xff", 0, "", 0, "x" * (8 * MIB + 1))
    assert sqs.call("ListQueues")["QueueUrls"] == [sqs.url("jobs")]
    assert "MessageRetentionPeriod" not in sqs.attributes("jobs")

    text, raw, empty = sqs.receive("jobs", VisibilityTimeout=0)
    assert text["MessageAttributes"] == {"raw": {"DataType": "Binary", "BinaryValue": "/w=="},
                                         "<k> é": {"DataType": "String", "StringValue": ""}}
    assert (text["Body"], raw["Body"], empty["Body"]) == ("text", "AP8=", "")
    again = sqs.receive("jobs", MessageAttributeNames=[])
    assert [message.get("MessageAttributes") for message in again] == [None, BASE64, None]
    assert [message["MessageId"] for message in again] == [
        message["MessageId"] for message in (text, raw, empty)]
    large, = sqs.receive("jobs")
    assert base64.b64decode(large["Body"]) == b"x" * (8 * MIB + 1)


def test_a_native_queue_keeps_its_own_dead_letter_queue(sqs, queues):
    queues.call("QUEUE.SET", "jobs", "max-deliveries", 1)
    queues.push("jobs", "x")
    assert json.loads(sqs.attributes("jobs")["RedrivePolicy"]) == {
        "deadLetterTargetArn": arn("jobs.dead"), "maxReceiveCount": 1}
    first, = sqs.receive("jobs", VisibilityTimeout=0)
    dead, = sqs.receive("jobs.dead", VisibilityTimeout=0)
    assert sqs.call("ListQueues")["QueueUrls"] == [sqs.url("jobs")]

    queues.broker.cli("redrive", "jobs")
    back, = sqs.receive("jobs")
    assert first["MessageId"] == dead["MessageId"] == back["MessageId"]


def test_a_topic_gives_each_subscriber_the_message_with_its_id(sqs, queues):
    for name in "ab":
        queues.call("QUEUE.SUBSCRIBE", "topic", sqs.create(name))
    sent = sqs.send("topic", "x", MessageAttributes=ATTRIBUTES)
    for name in "ab":
        message, = sqs.receive(name)
        assert message["MessageId"] == sent["MessageId"]
        assert message["MessageAttributes"] == ATTRIBUTES
    assert sqs.counts("topic") == (0, 0, 0)


def test_a_pause_holds_receives_back_and_a_full_queue_asks_for_a_retry(sqs, queues):
    queues.call("QUEUE.SET", sqs.create("jobs"), "paused", 1, "max-bytes", 3)
    sqs.send("jobs", "abc")
    error = sqs.error("SendMessage", "jobs", MessageBody="d")
    assert (error.status, error.code, "max-bytes" in error.message) == (
        503, "ServiceUnavailable", True)
    assert sqs.bodies("jobs") == []
    queues.call("QUEUE.SET", "jobs", "paused", 0)
    assert sqs.bodies("jobs") == ["abc"]


def test_messages_come_back_from_an_archive_with_their_attributes(broker, tmp_path):
    sqs = Sqs.of(broker)
    sqs.send(sqs.create("jobs"), "x", MessageAttributes=ATTRIBUTES)
    broker.cli("drain", "jobs", "--archive", tmp_path / "archive")
    assert sqs.counts("jobs") == (0, 0, 0)
    broker.cli("load", tmp_path / "archive", "jobs")
    message, = sqs.receive("jobs")
    assert (message["Body"], message["MessageAttributes"]) == ("x", ATTRIBUTES)


def test_a_backup_has_all_of_a_queue_but_lets_nobody_sign(broker, queues, new_broker, tmp_path):
    token = queues.new_token("app", "write,consume", "")
    sqs = Sqs.of(broker, token=token)
    sqs.call("CreateQueue", QueueName="jobs", tags={"a": "b"}, Attributes={"DelaySeconds": "0"})
    sent = sqs.send("jobs", "x")
    broker.cli("backup", tmp_path / "backup.bqs")

    restored = new_broker()
    restored.cli("restore", tmp_path / "backup.bqs", "--data", restored.data)
    fresh = Sqs.of(restored.start(), token=token)
    assert fresh.attributes("jobs") == sqs.attributes("jobs")
    assert fresh.call("ListQueueTags", "jobs") == {"Tags": {"a": "b"}}
    assert fresh.receive("jobs")[0]["MessageId"] == sent["MessageId"]
    fresh.credentials = sqs.credentials
    assert fresh.error("ListQueues").code == "SignatureDoesNotMatch"

    (restored.data / "signing.key").write_bytes((broker.data / "signing.key").read_bytes())
    with_old_key = Sqs.of(restored.restart(), token=token)
    assert with_old_key.credentials.secret_key == sqs.credentials.secret_key
