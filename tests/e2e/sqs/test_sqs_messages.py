"""Sending, receiving and deleting messages, in both forms."""

import base64
import hashlib
import struct
import uuid

import pytest

from helpers.harness import KIB, MIB, wait_until

AWKWARD = "<a href=\"x\">&amp; ]]> \\u0041 %41+ \r\n\t\x7f\x85 \u2028 é 😀 \ufffd "


def md5(content):
    return hashlib.md5(content.encode()).hexdigest()


def attributes_md5(attributes):
    def sized(content):
        return struct.pack(">I", len(content)) + content

    digest = hashlib.md5()
    for name, value in sorted(attributes.items()):
        digest.update(sized(name.encode()) + sized(value["DataType"].encode()))
        digest.update(b"\2" + sized(base64.b64decode(value["BinaryValue"]))
                      if "BinaryValue" in value
                      else b"\1" + sized(value["StringValue"].encode()))
    return digest.hexdigest()


def text(value, kind="String"):
    return {"DataType": kind, "StringValue": value}


def binary(value, kind="Binary"):
    return {"DataType": kind, "BinaryValue": base64.b64encode(value).decode()}


def test_a_message_is_received_as_it_was_sent_and_is_gone_once_deleted(sqs):
    sent = sqs.send(sqs.create("q"), AWKWARD)
    assert sent.keys() == {"MessageId", "MD5OfMessageBody"}
    assert uuid.UUID(sent["MessageId"]).version == 4
    assert sqs.counts("q") == (1, 0, 0)

    message, = sqs.call("ReceiveMessage", "q")["Messages"]
    assert message == {"MessageId": sent["MessageId"], "Body": AWKWARD, "MD5OfBody": md5(AWKWARD),
                       "ReceiptHandle": message["ReceiptHandle"]}
    assert sent["MD5OfMessageBody"] == md5(AWKWARD)
    assert sqs.counts("q") == (0, 1, 0)
    assert sqs.call("ReceiveMessage", "q") == {}
    sqs.delete("q", message, message)
    assert sqs.counts("q") == (0, 0, 0)


def test_attributes_keep_their_types_and_have_the_checksums_that_sdks_expect(sqs):
    attributes = {"b": binary(bytes(range(256))), "B.gif": binary(b"GIF", "Binary.image gif"),
                  "n": text("-001.50e+3", "Number.float"), "s": text(AWKWARD),
                  "øß" * 128: text("1"),
                  "x" * 256: text("long"), "y" * 129: binary(b"\0")}
    trace = {"AWSTraceHeader": text("Root=1-2-3")}
    sent = sqs.send(sqs.create("q"), "x", MessageAttributes=attributes,
                    MessageSystemAttributes=trace)
    assert sent["MD5OfMessageAttributes"] == attributes_md5(attributes)
    assert sent["MD5OfMessageSystemAttributes"] == attributes_md5(trace)

    for names, wanted in ((["All"], attributes), ([".*"], attributes), (["s", "absent"], ["s"]),
                          (["B.*", "n"], ["B.gif", "n"])):
        message, = sqs.receive("q", VisibilityTimeout=0, MessageAttributeNames=names)
        assert message["MessageAttributes"] == {name: attributes[name] for name in wanted}
        assert message["MD5OfMessageAttributes"] == attributes_md5(message["MessageAttributes"])
        assert message["Attributes"]["AWSTraceHeader"] == "Root=1-2-3"

    message, = sqs.receive("q", MessageAttributeNames=["absent"], AttributeNames=[],
                           MessageSystemAttributeNames=["ApproximateReceiveCount"])
    assert message.keys().isdisjoint({"MessageAttributes", "MD5OfMessageAttributes"})
    assert message["Attributes"] == {"ApproximateReceiveCount": "5"}


def test_a_request_s_trace_header_goes_to_the_messages_that_bring_none(sqs):
    own = {"MessageSystemAttributes": {"AWSTraceHeader": text("Root=own")}}
    request = sqs.signed("SendMessageBatch", sqs.create("q"), Entries=[
        {"Id": "a", "MessageBody": "a"}, {"Id": "b", "MessageBody": "b"} | own])
    request.headers["X-Amzn-Trace-Id"] = "Root=request"
    sqs.send_request("SendMessageBatch", request)
    traces = [message["Attributes"]["AWSTraceHeader"] for message in sqs.receive("q")]
    assert traces == ["Root=request", "Root=own"]


def test_a_bad_message_gets_the_error_of_sqs_and_is_not_stored(sqs):
    sqs.create("q", MaximumMessageSize=2 * KIB)
    bad_attributes = [
        *(({name: text("v")}, "needs a name") for name in (
            "AWS.x", "amazon.x", ".a", "a.", "a..b", "a b", "§", "n" * 257)),
        *(({"a": text(number, "Number")}, "must be a number") for number in (
            "x", "1e", ".", "1 ", "0x1", "1" * 39, "1e-129", "2e126", "NaN")),
        ({"a": text("v", "Text")}, "DataType"), ({"a": {"StringValue": "v"}}, "DataType"),
        ({"a": text("")}, "StringValue"), ({"a": text("v", "Binary")}, "BinaryValue"),
        ({"a": text("\0")}, "a character"),
        ({"a": {"DataType": "Binary", "BinaryValue": "!"}}, "base64"),
        ({str(n): text("v") for n in range(11)}, "at most 10"),
        ({"a": text("v" * 2 * KIB)}, "MaximumMessageSize"),
    ]
    for parameters, code, words in (
        ({"MessageBody": ""}, "MissingParameter", "MessageBody"),
        *(({"MessageBody": body}, "InvalidMessageContents", "UTF-8")
          for body in ("\0", "a\x1b", "\ufffe", "\uffff", "\ud800")),
        ({"MessageBody": "x" * (2 * KIB + 1)}, "InvalidParameterValue", "2049 bytes"),
        *(({"DelaySeconds": delay}, "InvalidParameterValue", "0 to 900")
          for delay in (901, -1, "a")),
        ({"MessageDeduplicationId": "d"}, "InvalidParameterValue", "only for FIFO"),
        *(({"MessageGroupId": group}, "InvalidParameterValue", "MessageGroupId")
          for group in ("", "a b", "g" * 129)),
        ({"MessageSystemAttributes": {"Other": text("v")}}, "InvalidParameterValue", "AWSTrace"),
        ({"MessageAttributes": {"a": text("v") | {"StringListValues": ["v"]}}},
         "AWS.SimpleQueueService.UnsupportedOperation", "list"),
        *(({"MessageAttributes": each}, "InvalidParameterValue", words)
          for each, words in bad_attributes),
    ):
        error = sqs.error("SendMessage", "q", **{"MessageBody": "x"} | parameters)
        assert (error.status, error.code, words in error.message) == (400, code, True), parameters
    assert sqs.counts("q") == (0, 0, 0)

    for number in ("0", "-0.0e999", "1e126", "9.9e125", "1e-128", "1" * 38 + "00", "+.5"):
        sqs.send("q", "x", MessageAttributes={"a": text(number, "Number")})
    assert sqs.send("q", "x" * 2 * KIB)


def test_a_batch_is_one_block_and_its_entries_fail_alone(sqs, queues):
    sqs.create("q")
    result = sqs.batch("SendMessage", "q", [{"MessageBody": body} for body in "a\0bc"])
    assert [(entry["Id"], entry["MD5OfMessageBody"]) for entry in result["Successful"]] == [
        ("0", md5("a")), ("2", md5("b")), ("3", md5("c"))]
    failed, = result["Failed"]
    assert (failed["Id"], failed["Code"], failed["SenderFault"]) == (
        "1", "InvalidMessageContents", True)
    assert queues.contents("q") == [[b"a", b"b", b"c"]]

    messages = sqs.receive("q")
    assert [message["MessageId"] for message in messages] == [
        entry["MessageId"] for entry in result["Successful"]]
    a, b, c = ({"ReceiptHandle": message["ReceiptHandle"]} for message in messages)
    for action, entries in (("DeleteMessage", [b]), ("ChangeMessageVisibility", [
            c | {"VisibilityTimeout": 0}])):
        result = sqs.batch(action, "q", [{"ReceiptHandle": "<wrong>"}, *entries])
        assert result["Successful"] == [{"Id": "1"}]
        assert [entry["Code"] for entry in result["Failed"]] == ["ReceiptHandleIsInvalid"]
    assert sqs.bodies("q") == ["c"]
    assert sqs.counts("q") == (0, 2, 0)


def test_entries_keep_their_order_past_the_ninth(sqs):
    sqs.batch("SendMessage", sqs.create("q"), [{"MessageBody": str(n)} for n in range(10)])
    assert sqs.bodies("q") == list("0123456789")


@pytest.mark.parametrize("action", ["SendMessage", "DeleteMessage", "ChangeMessageVisibility"])
def test_a_bad_batch_fails_whole(sqs, action):
    sqs.create("q")
    for ids, code in (([], "EmptyBatchRequest"), ("abcdefghijk", "TooManyEntriesInBatchRequest"),
                      ("aba", "BatchEntryIdsNotDistinct"), (["a", "b c"], "InvalidBatchEntryId"),
                      (["i" * 81], "InvalidBatchEntryId")):
        entries = [{"Id": each, "MessageBody": "x", "ReceiptHandle": "1-0-1"} for each in ids]
        error = sqs.error(f"{action}Batch", "q", Entries=entries)
        assert (error.status, error.code) == (400, f"AWS.SimpleQueueService.{code}")
        assert error.type == (code if sqs.form == "json" else None)
    assert sqs.counts("q") == (0, 0, 0)


def test_a_message_and_a_batch_hold_a_mebibyte_however_they_are_escaped(sqs):
    largest = "é" * (MIB // 2)
    sqs.send(sqs.create("q"), largest)
    assert sqs.error("SendMessage", "q", MessageBody=largest + "x").code == "InvalidParameterValue"
    entries = [{"Id": "a", "MessageBody": largest}, {"Id": "b", "MessageBody": "x"}]
    assert sqs.error("SendMessageBatch", "q", Entries=entries).code.endswith(".BatchRequestTooLong")

    for _ in range(5):
        sqs.send("q", largest)
    first, rest = sqs.bodies("q"), sqs.bodies("q")
    assert first + rest == [largest] * 6 and len(first) == 3


def test_a_message_comes_back_when_its_visibility_timeout_ends(timed, shimmed):
    timed.send(timed.create("q", VisibilityTimeout=10), "x")
    shimmed.advance(2000)
    first, = timed.receive("q")
    sent, received = (int(first["Attributes"][key])
                      for key in ("SentTimestamp", "ApproximateFirstReceiveTimestamp"))
    assert received - sent == pytest.approx(2000, abs=1)
    shimmed.advance(9999)
    assert timed.receive("q") == []
    shimmed.advance(1)

    second, = timed.receive("q", VisibilityTimeout=100)
    assert second["MessageId"] == first["MessageId"]
    assert second["Attributes"] == first["Attributes"] | {"ApproximateReceiveCount": "2"}
    timed.delete("q", first)
    error = timed.error("ChangeMessageVisibility", "q", ReceiptHandle=first["ReceiptHandle"],
                        VisibilityTimeout=0)
    assert error.code == "AWS.SimpleQueueService.MessageNotInflight"
    assert "not available for visibility timeout change" in error.message
    shimmed.advance(99999)
    assert timed.counts("q") == (0, 1, 0)


def test_visibility_is_changed_from_now_for_up_to_twelve_hours_in_all(timed, shimmed):
    timed.send(timed.create("q"), "x")
    message, = timed.receive("q")
    handle = {"ReceiptHandle": message["ReceiptHandle"]}
    shimmed.advance(20000)
    error = timed.error("ChangeMessageVisibility", "q", VisibilityTimeout=43181, **handle)
    assert (error.code, "43200" in error.message) == ("InvalidParameterValue", True)
    timed.hide("q", message, 43180)
    timed.hide("q", message, 60)
    shimmed.advance(59999)
    assert timed.counts("q") == (0, 1, 0)

    timed.hide("q", message, 0)
    assert (timed.counts("q"), shimmed.stats("q", "expired")) == ((1, 0, 0), 1)
    timed.delete("q", message)
    assert timed.counts("q") == (0, 0, 0)
    error = timed.error("ChangeMessageVisibility", "q", VisibilityTimeout=1, **handle)
    assert (error.code, "does not exist" in error.message) == ("InvalidParameterValue", True)
    failure, = timed.batch("ChangeMessageVisibility", "q", [handle])["Failed"]
    assert (failure["Code"], failure["Message"]) == ("ReceiptHandleIsInvalid", error.message)


@pytest.mark.parametrize("size", [1, 30 * KIB])
def test_a_batch_deletes_just_its_messages_in_any_order_and_from_any_blocks(sqs, queues, size):
    sqs.create("q")
    sent = [entry["MessageId"] for letters in ("abcd", "efgh", "ijk")
            for entry in sqs.batch("SendMessage", "q", [{"MessageBody": letter * size}
                                                        for letter in letters])["Successful"]]
    messages = sqs.receive("q", 8)
    assert [message["MessageId"] for message in messages] == sent[:8]
    handles = {message["Body"][0]: message["ReceiptHandle"] for message in messages}
    handles["i"] = queues.call("QUEUE.LEASE", "q", "MAX", 2)[0]["token"].decode()

    result = sqs.batch("DeleteMessage", "q", [{"ReceiptHandle": handles.get(letter, "nonsense")}
                                              for letter in "caagd?eihb"])
    assert [entry["Id"] for entry in result["Failed"]] == ["5"]
    assert queues.stats("q", "acked", "records", "deliveries") == (9, 2, 9)
    sqs.hide("q", {"ReceiptHandle": handles["f"]}, 0)
    assert sqs.bodies("q") == ["f" * size, "k" * size]
    queues.broker.cli("verify")


def test_a_receipt_handle_is_for_its_own_queue(sqs):
    sqs.send(sqs.create("q"), "x")
    message, = sqs.receive("q")
    error = sqs.error("DeleteMessage", sqs.create("other"), ReceiptHandle=message["ReceiptHandle"])
    assert (error.status, error.code) == (400, "ReceiptHandleIsInvalid")
    assert sqs.counts("q") == (0, 1, 0)


def test_a_message_has_its_own_delay_or_else_the_queue_s(timed, shimmed):
    timed.create("q", DelaySeconds=10)
    timed.batch("SendMessage", "q", [{"MessageBody": "queue's"},
                                     {"MessageBody": "none", "DelaySeconds": 0},
                                     {"MessageBody": "own", "DelaySeconds": 20}])
    shimmed.push("q", "native")
    assert timed.counts("q") == (1, 0, 3)
    for ms, bodies in ((9999, ["none"]), (1, ["queue's", "native"]), (9999, []), (1, ["own"])):
        shimmed.advance(ms)
        assert timed.bodies("q") == bodies


def test_a_long_poll_ends_with_a_message_or_with_its_time(sqs, queues):
    sqs.create("q", ReceiveMessageWaitTimeSeconds=20)
    assert sqs.receive("q", WaitTimeSeconds=0) == sqs.receive("q", WaitTimeSeconds=1) == []
    sqs.begin(sqs.signed("ReceiveMessage", "q"))
    queues.wait_for_stats("q", waiters=1)
    queues.push("q", "x")
    assert sqs.finish("ReceiveMessage")["Messages"][0]["Body"] == "x"


def test_a_long_poll_whose_client_has_left_takes_nothing(sqs, queues):
    sqs.begin(sqs.signed("ReceiveMessage", sqs.create("q"), WaitTimeSeconds=20))
    queues.wait_for_stats("q", waiters=1)
    sqs.connection.close()
    wait_until(lambda: queues.stats("q", "waiters") == 0, "the wait to end", timeout=15)
    queues.push("q", "x")
    assert queues.stats("q", "ready", "deliveries") == (1, 0)


def test_a_receive_s_numbers_have_their_ranges(sqs):
    sqs.create("q")
    for key, value in (("MaxNumberOfMessages", 0), ("MaxNumberOfMessages", 11),
                       ("WaitTimeSeconds", 21), ("VisibilityTimeout", 43201)):
        error = sqs.error("ReceiveMessage", "q", **{key: value})
        assert (error.code, key in error.message) == ("InvalidParameterValue", True)


def test_the_groups_of_a_standard_queue_take_turns_and_hold_nothing_back(sqs):
    sqs.create("q")
    for group in "aaab":
        sqs.send("q", group, MessageGroupId=group)
    messages = [sqs.receive("q", 1)[0] for _ in range(4)]
    assert [message["Attributes"]["MessageGroupId"] for message in messages] == list("abaa")
