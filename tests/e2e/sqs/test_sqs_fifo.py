"""FIFO queues: order within a group, and deduplication. cluster/ has the same for a failover."""

import hashlib

from helpers.harness import MINUTE_MS
from helpers.sqs_fifo import FifoTraffic

QUEUE = "q.fifo"


def send(sqs, body, group="g", **parameters):
    return sqs.send(QUEUE, body, **{"MessageGroupId": group, "MessageDeduplicationId": body}
                    | parameters)


def test_a_group_s_messages_come_in_order_and_wait_for_those_in_flight(sqs):
    sqs.create(QUEUE)
    numbers = [send(sqs, body, body[0])["SequenceNumber"] for body in ("a1", "b1", "a2", "a3")]
    assert sorted(set(map(int, numbers))) == list(map(int, numbers))

    a1, a2 = sqs.receive(QUEUE, 2)
    assert (a1["Body"], a2["Body"]) == ("a1", "a2")
    assert a2["Attributes"].items() >= {"SequenceNumber": numbers[2], "MessageGroupId": "a",
                                        "MessageDeduplicationId": "a2"}.items()
    assert sqs.bodies(QUEUE) == ["b1"]
    sqs.delete(QUEUE, a1)
    assert sqs.bodies(QUEUE) == []
    sqs.hide(QUEUE, a2, 0)
    assert sqs.bodies(QUEUE) == ["a2", "a3"]


def test_a_repeated_id_is_dropped_for_five_minutes_whatever_its_body(timed, shimmed):
    timed.create(QUEUE)
    first = send(timed, "first", MessageDeduplicationId="d")
    timed.delete(QUEUE, *timed.receive(QUEUE))
    shimmed.advance(5 * MINUTE_MS - 1)
    second = send(timed, "second", "other", MessageDeduplicationId="d")
    assert second == first | {"MD5OfMessageBody": hashlib.md5(b"second").hexdigest()}
    assert timed.counts(QUEUE) == (0, 0, 0)

    shimmed.advance(1)
    third = send(timed, "third", MessageDeduplicationId="d")
    assert third["MessageId"] != first["MessageId"]
    assert int(third["SequenceNumber"]) > int(first["SequenceNumber"])
    assert timed.bodies(QUEUE) == ["third"]


def test_messages_are_deduplicated_by_content_within_a_batch_and_by_group(sqs):
    sqs.create(QUEUE, ContentBasedDeduplication="true")
    entries = [{"MessageBody": body, "MessageGroupId": group}
               for body, group in ("xa", "ya", "xa", "xb")]
    ids = [entry["MessageId"] for entry in sqs.batch("SendMessage", QUEUE, entries)["Successful"]]
    assert ids[0] == ids[2] == ids[3] != ids[1]
    x, _ = sqs.receive(QUEUE)
    assert x["Attributes"]["MessageDeduplicationId"] == hashlib.sha256(b"x").hexdigest()

    sqs.create("each.fifo", ContentBasedDeduplication="true", DeduplicationScope="messageGroup")
    sqs.batch("SendMessage", "each.fifo", entries)
    assert sqs.bodies("each.fifo") == ["x", "y", "x"]


def test_a_message_needs_a_group_and_an_id_and_cannot_have_a_delay(sqs):
    sqs.create(QUEUE)
    whole = {"MessageBody": "x", "MessageGroupId": "g", "MessageDeduplicationId": "d"}
    for missing, code in (("MessageGroupId", "MissingParameter"),
                          ("MessageDeduplicationId", "InvalidParameterValue")):
        partial = {key: value for key, value in whole.items() if key != missing}
        error = sqs.error("SendMessage", QUEUE, **partial)
        assert (error.code, missing in error.message) == (code, True)
        of_batch = sqs.error("SendMessageBatch", QUEUE,
                             Entries=[whole | {"Id": "a"}, partial | {"Id": "b"}])
        assert (of_batch.code, of_batch.message) == ("InvalidParameterValue", error.message)
    assert "DelaySeconds" in sqs.error("SendMessage", QUEUE, DelaySeconds=1, **whole).message
    assert sqs.counts(QUEUE) == (0, 0, 0)


def test_a_receive_is_repeated_by_its_attempt_id_until_a_message_is_touched(timed, shimmed):
    timed.create(QUEUE, VisibilityTimeout=10)
    for body in "abc":
        send(timed, body)
    first = timed.receive(QUEUE, 2, ReceiveRequestAttemptId="try")
    for _ in range(2):
        shimmed.advance(9000)
        assert timed.receive(QUEUE, 2, ReceiveRequestAttemptId="try") == first
    assert timed.receive(QUEUE, ReceiveRequestAttemptId="other") == []

    timed.delete(QUEUE, *first)
    assert timed.bodies(QUEUE, ReceiveRequestAttemptId="try") == ["c"]


def test_order_and_deduplication_hold_through_crashes(broker):
    def crash():
        broker.restart(kill=True)
        return broker

    FifoTraffic(broker).run(crash, faults=3)
