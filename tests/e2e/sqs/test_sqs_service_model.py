"""Every name and number in botocore's model of SQS is either served, or a documented difference.

The steps check the effect of real requests, and a Walk notes what they used. To walk another model
than the installed one, set BLOCKQ_SQS_MODEL to the folder that holds its service-2.json.
"""

import hashlib
import json
import os
import re
import time
from pathlib import Path

import botocore
import pytest
from botocore.loaders import JSONFileLoader

from helpers.harness import KIB, MIB, ROOT, wait_until
from helpers.sqs import ACCOUNT, Sqs, SqsError, arn, redrive_policy

INSTALLED = Path(botocore.__file__).parent / "data/sqs/2012-11-05"
MODEL = JSONFileLoader().load_file(f"{os.environ.get('BLOCKQ_SQS_MODEL', INSTALLED)}/service-2")
SHAPES = MODEL["shapes"]

DIFFERENCES = set("""
    AddPermission RemovePermission Policy SenderId QueueOwnerAWSAccountId FifoThroughputLimit
    maxReceiveCount SqsManagedSseEnabled KmsMasterKeyId KmsDataKeyReusePeriodSeconds
    KmsAccessDenied KmsDisabled KmsInvalidKeyUsage KmsInvalidState KmsNotFound KmsOptInRequired
    KmsThrottled OverLimit RequestThrottled PurgeQueueInProgress QueueDeletedRecently InvalidAddress
    InvalidSecurity InvalidIdFormat""".split())
# SQS does not implement these either.
RESERVED = {"StringListValues", "BinaryListValues"}

# Numbers in the model's text that set no limit here, and their subjects.
OTHER_NUMBERS = {
    # HTTP statuses, and the bits of a number.
    200: "SendMessageBatch DeleteMessageBatch ChangeMessageVisibilityBatch",
    400: "UnsupportedOperation", 128: "SequenceNumber",
    # How long SQS may lag, and when it gives short replies. Here each effect is immediate.
    60: "CreateQueue DeleteQueue PurgeQueue SetQueueAttributes AttributeNames "
        "MessageRetentionPeriod",
    900: "SetQueueAttributes MessageRetentionPeriod", 1000: "ReceiveMessage",
    # When SQS answers OverLimit.
    20_000: "ChangeMessageVisibility", 120_000: "ChangeMessageVisibility",
    # SQS has since raised it to 1 MiB.
    256 * KIB: "MaximumMessageSize MessageBody MessageAttributes SendMessageBatch",
}
UNITS = {"minute": 60, "hour": 3600, "day": 86400, "KB": KIB, "KiB": KIB, "MiB": MIB}
# Examples, markup, and digits that count nothing.
NO_LIMITS = (r"For example.*?</p>|<code>&amp;.*?</code>|starting \w+ (<code>)?1|<[^>]+>|"
             r"states \d and \d|0-9|\w-\d+")

TRACE = "Root=1-5759e988-bd862e3fe1be46a994272793"
ATTRIBUTES = {"b": {"DataType": "Binary", "BinaryValue": "AP8="},
              "s": {"DataType": "String", "StringValue": "text"}}
SYSTEM_ATTRIBUTES = {"AWSTraceHeader": {"DataType": "String", "StringValue": TRACE}}


def numbers_in(subject, documentation):
    """Pairs of a subject and a number, in seconds or bytes. A list's item is its own subject."""
    parts = [subject, *re.split(r"<li> *<p> *<code>(\w+)</code> *[–-]", documentation)]
    for subject, text in zip(parts[::2], parts[1::2]):
        for digits, unit in re.findall(rf"\b(\d+(?:,\d{{3}})*)\b[ -]?({'|'.join(UNITS)})?",
                                       re.sub(NO_LIMITS, " ", text)):
            yield subject, int(digits.replace(",", "")) * UNITS.get(unit, 1)


def contents(path, reference):
    """The paths of the members of a shape, the values of its enums, and its numbers."""
    shape, subject = SHAPES[reference["shape"]], path.rpartition(".")[2]
    if subject in DIFFERENCES | RESERVED:
        return
    yield from shape.get("enum", [])
    yield from ((subject, shape[bound]) for bound in ("min", "max") if bound in shape)
    for holder in reference, shape:
        yield from numbers_in(subject, holder.get("documentation", ""))
    for name, member in shape.get("members", {}).items():
        yield from [] if name in DIFFERENCES | RESERVED else [f"{path}.{name}"]
        yield from contents(f"{path}.{name}", member)
    for part in {"member", "key", "value"} & shape.keys():
        yield from contents(path, shape[part])


def model_contents():
    for action, operation in MODEL["operations"].items():
        if action not in DIFFERENCES:
            yield from [action, *numbers_in(action, operation["documentation"])]
            yield from contents(action, operation["input"])
            if "output" in operation:
                yield from contents(f"{action}Result", operation["output"])
    for name, shape in SHAPES.items():
        if shape.get("exception"):
            yield from [name, *contents(name, {"shape": name})]


class Walk(Sqs):
    """`shown` has what the successful requests and their replies held, as `contents` names it."""

    def begin_walk(self, shim):
        self.shim, self.shown = shim, set()

    def note(self, path, value):
        self.shown.add(path)
        if re.search(r"\.(Message|MessageSystem)?Attributes$", path):
            self.shown |= value.keys()
            value = list(value.values())
        elif path.endswith("AttributeNames"):
            self.shown |= {"All"} & set(value)
        for item in value if isinstance(value, list) else [value]:
            for key, member in item.items() if isinstance(item, dict) else ():
                self.note(f"{path}.{key}", member)

    def call(self, action, queue=None, /, **parameters):
        result = super().call(action, queue, **parameters)
        self.note(action, parameters | ({"QueueUrl": queue} if queue else {}))
        self.note(f"{action}Result", result)
        return result

    def lease(self, queue):
        return {"ReceiptHandle": self.receive(queue, 1)[0]["ReceiptHandle"]}

    def shows(self, subjects, *numbers):
        self.shown |= {(subject, number) for subject in subjects.split() for number in numbers}

    def limit(self, subjects, least, most, attempt):
        """`attempt(number)` must succeed at both ends of the range, and fail just beyond them."""
        for number in least - 1, least, most, most + 1:
            try:
                is_accepted = not (attempt(number) or {}).get("Failed")
            except SqsError as error:
                assert error.status == 400
                is_accepted = False
            assert is_accepted == (least <= number <= most), f"{subjects}: {number}"
        self.shows(subjects, least, most)

    def takes(self, seconds, has_happened):
        self.shim.advance(seconds * 1000 - 500)
        assert not has_happened()
        self.shim.advance(1000)
        wait_until(has_happened)


def md5(content):
    return hashlib.md5(content).hexdigest()


def md5_of_attributes(*attributes):
    def sized(field):
        return len(field).to_bytes(4, "big") + field

    return md5(b"".join(sized(name) + sized(kind) + (b"\2" if kind == b"Binary" else b"\1") +
                        sized(value) for name, kind, value in attributes))


def queues_and_tags(sqs):
    url = sqs.call("CreateQueue", QueueName="q", tags={"a": "1", "b": "2"})["QueueUrl"]
    assert url == sqs.url("q") == sqs.call("GetQueueUrl", QueueName="q")["QueueUrl"]
    sqs.call("TagQueue", "q", Tags={"c": "3"})
    sqs.call("UntagQueue", "q", TagKeys=["a"])
    assert sqs.call("ListQueueTags", "q") == {"Tags": {"b": "2", "c": "3"}}

    sqs.shim.advance(2000)
    sqs.set("q", DelaySeconds=0)
    attributes = sqs.attributes("q")
    created = int(attributes["CreatedTimestamp"])
    assert abs(created - time.time()) < 900 and attributes["QueueArn"] == arn("q")
    assert int(attributes["LastModifiedTimestamp"]) > created
    for name, default in {"DelaySeconds": 0, "MaximumMessageSize": MIB, "VisibilityTimeout": 30,
                          "MessageRetentionPeriod": 345_600,
                          "ReceiveMessageWaitTimeSeconds": 0}.items():
        assert sqs.call("GetQueueAttributes", sqs.create("new"), AttributeNames=[name]) == {
            "Attributes": {name: str(default)}}
        sqs.shows(name, default)

    sqs.send("q", "a")
    sqs.call("PurgeQueue", "q")
    assert sqs.counts("q") == (0, 0, 0)
    sqs.call("DeleteQueue", "q")
    assert sqs.call("ListQueues")["QueueUrls"] == [sqs.url("new")]


def listings(sqs):
    policy = redrive_policy(sqs.create("listed"), 1)
    urls = [sqs.url(sqs.create(f"source-{n:04}", RedrivePolicy=policy)) for n in range(1001)]
    for action, field, parameters in [
            ("ListQueues", "QueueUrls", {"QueueNamePrefix": "source"}),
            ("ListDeadLetterSourceQueues", "queueUrls", {"QueueUrl": sqs.url("listed")})]:
        assert sqs.call(action, **parameters)[field] == urls[:1000]
        token = sqs.call(action, **parameters, MaxResults=2)["NextToken"]
        assert sqs.call(action, **parameters, MaxResults=1, NextToken=token)[field] == [urls[2]]
        sqs.limit(f"{action} {field} MaxResults", 1, 1000,
                  lambda n: sqs.call(action, **parameters, MaxResults=n))


def messages(sqs):
    def send_alone(queue, **entry):
        return sqs.call("SendMessage", queue, **entry)

    def send_in_batch(queue, **entry):
        return sqs.batch("SendMessage", queue, [entry])["Successful"][0]

    for send in send_alone, send_in_batch:
        queue = sqs.create(f"{send.__name__}.fifo")
        sent = send(queue, MessageBody="a", MessageGroupId="g", MessageDeduplicationId="d",
                    MessageAttributes=ATTRIBUTES, MessageSystemAttributes=SYSTEM_ATTRIBUTES)
        sqs.shim.advance(1000)
        message, = sqs.receive(queue, AttributeNames=[], MessageSystemAttributeNames=["All"])
        assert (message["MessageId"], message["Body"]) == (sent["MessageId"], "a")
        assert message["MessageAttributes"] == ATTRIBUTES
        assert message["MD5OfBody"] == sent["MD5OfMessageBody"] == md5(b"a")
        assert message["MD5OfMessageAttributes"] == sent["MD5OfMessageAttributes"] == \
            md5_of_attributes((b"b", b"Binary", b"\0\xff"), (b"s", b"String", b"text"))
        assert sent["MD5OfMessageSystemAttributes"] == \
            md5_of_attributes((b"AWSTraceHeader", b"String", TRACE.encode()))
        sent_at, received_at = (int(message["Attributes"].pop(f"{event}Timestamp"))
                                for event in ("Sent", "ApproximateFirstReceive"))
        assert received_at - sent_at == pytest.approx(1000, abs=10)
        assert message["Attributes"] == {
            "SenderId": ACCOUNT, "ApproximateReceiveCount": "1", "AWSTraceHeader": TRACE,
            "MessageGroupId": "g", "MessageDeduplicationId": "d",
            "SequenceNumber": sent["SequenceNumber"]}
        sqs.delete(queue, message)
        assert sqs.counts(queue) == (0, 0, 0)

        queue = sqs.create(send.__name__)
        send(queue, MessageBody="a", DelaySeconds=2)
        assert sqs.counts(queue) == (0, 0, 1)
        sqs.takes(2, lambda: sqs.receive(queue))

    # The one system attribute is a string, so its BinaryValue can only be refused.
    binary = {"MessageBody": "a", "MessageSystemAttributes": {"AWSTraceHeader": ATTRIBUTES["b"]}}
    assert sqs.error("SendMessage", queue, **binary).code == "InvalidParameterValue"
    assert sqs.batch("SendMessage", queue, [binary])["Failed"][0]["Code"] == "InvalidParameterValue"
    sqs.note("SendMessage", binary)
    sqs.note("SendMessageBatch.Entries", binary)


def batches_and_visibility(sqs):
    def half_fails(action, good, bad):
        result = sqs.batch(action, queue, [good, good | bad])
        (success,), (failure,) = result["Successful"], result["Failed"]
        assert (success["Id"], failure["Id"], failure["SenderFault"]) == ("0", "1", True)
        assert failure["Code"] and failure["Message"]

    def returns_after(seconds):
        sqs.takes(seconds, lambda: sqs.counts(queue) == (1, 0, 0))

    queue = sqs.create("hidden")
    half_fails("SendMessage", {"MessageBody": "a"}, {"MessageBody": "\0"})
    sqs.receive(queue)
    assert sqs.counts(queue) == (0, 1, 0)
    returns_after(30)
    sqs.shows("ReceiveMessage ChangeMessageVisibility", 30)
    sqs.receive(queue, VisibilityTimeout=2)
    returns_after(2)
    sqs.hide(queue, *sqs.receive(queue), 3)
    returns_after(3)
    nonsense = {"ReceiptHandle": "x"}
    half_fails("ChangeMessageVisibility", sqs.lease(queue) | {"VisibilityTimeout": 4}, nonsense)
    returns_after(4)
    half_fails("DeleteMessage", sqs.lease(queue), nonsense)
    assert sqs.counts(queue) == (0, 0, 0)

    sqs.batch("SendMessage", queue, 4 * [{"MessageBody": "a"}])
    assert len(sqs.call("ReceiveMessage", queue)["Messages"]) == 1
    assert len(sqs.receive(queue, 2)) == 2


def queue_settings(sqs):
    queue = sqs.create("set", DelaySeconds=2, VisibilityTimeout=3, MessageRetentionPeriod=60)
    sqs.send(queue, "a")
    sqs.takes(2, lambda: sqs.receive(queue))
    sqs.takes(3, lambda: sqs.counts(queue) == (1, 0, 0))
    sqs.takes(54, lambda: sqs.counts(queue) == (0, 0, 0))

    # Only a receive that waits gets a message that is still delayed.
    for default, parameters in (0, {"WaitTimeSeconds": 20}), (20, {}):
        sqs.set(queue, ReceiveMessageWaitTimeSeconds=default, MaximumMessageSize=KIB)
        sqs.send(queue, "a")
        sqs.begin(sqs.signed("ReceiveMessage", queue, **parameters))
        sqs.shim.broker.connect().call("PING")
        sqs.shim.advance(2500)
        sqs.delete(queue, *sqs.finish("ReceiveMessage")["Messages"])
    sqs.limit("MessageBody", 1, KIB, lambda n: sqs.send(queue, "a" * n))


def deduplication(sqs):
    def send(group):
        return sqs.send(queue, "a", MessageGroupId=group)["MessageId"]

    def attempt():
        return sqs.receive(queue, ReceiveRequestAttemptId="try", VisibilityTimeout=600)

    queue = sqs.create("once.fifo", ContentBasedDeduplication="true")
    first = send("g")
    assert send("h") == first
    sqs.set(queue, DeduplicationScope="messageGroup", FifoThroughputLimit="perMessageGroupId")
    assert sqs.attributes(queue)["FifoThroughputLimit"] == "perMessageGroupId"
    assert (first := send("h")) != send("i")
    assert attempt() == attempt() != []
    sqs.takes(300, lambda: send("h") != first)
    assert attempt() == []
    sqs.shows("MessageDeduplicationId ReceiveRequestAttemptId", 300)


def dead_letters_and_moves(sqs):
    def start(**parameters):
        return sqs.call("StartMessageMoveTask", SourceArn=arn("dead"), **parameters)["TaskHandle"]

    def tasks(**parameters):
        return sqs.call("ListMessageMoveTasks", SourceArn=arn("dead"), **parameters)["Results"]

    def wait_for(status):
        wait_until(lambda: sqs.shim.advance(100) or tasks()[0]["Status"] == status, status)

    sqs.create("dead", RedriveAllowPolicy=json.dumps({"redrivePermission": "denyAll"}))
    with pytest.raises(SqsError):
        sqs.create("dying-0", RedrivePolicy=redrive_policy("dead", 1))
    sources = [arn(f"dying-{n}") for n in range(11)]
    sqs.limit("sourceQueueArns", 1, 10, lambda n: sqs.set("dead", RedriveAllowPolicy=json.dumps(
        {"redrivePermission": "byQueue", "sourceQueueArns": sources[:n]})))
    assert "byQueue" in sqs.attributes("dead")["RedriveAllowPolicy"]
    sqs.batch("SendMessage", sqs.create("dying-0", RedrivePolicy=redrive_policy("dead", 1)),
              10 * [{"MessageBody": "a"}])
    assert len(sqs.receive("dying-0")) == 10
    sqs.takes(30, lambda: not sqs.receive("dying-0") and sqs.counts("dead") == (10, 0, 0))
    message, = sqs.receive("dead", 1)
    assert message["Attributes"]["DeadLetterQueueSourceArn"] == arn("dying-0")
    sqs.delete("dead", message)

    slow = {"DestinationArn": arn(sqs.create("other")), "MaxNumberOfMessagesPerSecond": 1}
    handle = start(**slow)
    wait_until(lambda: sqs.shim.advance(100) or sqs.counts("other")[0] > 0, "the first move")
    assert tasks()[0]["TaskHandle"] == handle
    moved = sqs.call("CancelMessageMoveTask", TaskHandle=handle)
    assert 9 > moved["ApproximateNumberOfMessagesMoved"] == sqs.counts("other")[0]
    task, = tasks()
    assert abs(task.pop("StartedTimestamp") / 1000 - time.time()) < 900
    assert task == slow | moved | {"Status": "CANCELLED", "SourceArn": arn("dead"),
                                   "ApproximateNumberOfMessagesToMove": 9}

    sqs.call("DeleteQueue", "dying-0")
    start()
    wait_for("FAILED")
    assert "dying-0" in tasks()[0]["FailureReason"]
    for _ in range(4):
        sqs.limit("MaxNumberOfMessagesPerSecond", 1, 500, lambda n: start(
            DestinationArn=arn("other"), MaxNumberOfMessagesPerSecond=n) and wait_for("COMPLETED"))
    assert sqs.counts("other") == (9, 0, 0) and len(tasks(MaxResults=10)) == 10
    sqs.limit("ListMessageMoveTasks MaxResults", 1, 10, lambda n: tasks(MaxResults=n) and None)


def limits(sqs):
    def send_fifo(**parameters):
        return sqs.send(fifo, "a", **{"MessageGroupId": "g"} | parameters)

    def held():
        sqs.send("held", "a")
        return sqs.lease("held")

    queue, fifo = sqs.create("limits"), sqs.create("limits.fifo", ContentBasedDeduplication="true")
    sqs.create("held")
    for name, least, most in [("DelaySeconds", 0, 900), ("MaximumMessageSize", KIB, MIB),
                              ("MessageRetentionPeriod", 60, 1_209_600),
                              ("ReceiveMessageWaitTimeSeconds", 0, 20),
                              ("VisibilityTimeout", 0, 43_200)]:
        sqs.limit(name, least, most, lambda n: sqs.set(sqs.create("ranges"), **{name: n}))
    for row in [
        ("QueueName", 1, 80, lambda n: sqs.call("CreateQueue", QueueName="n" * n)),
        ("tags TagQueue", 1, 50,
         lambda n: sqs.call("TagQueue", queue, Tags={str(i): "a" for i in range(n)})),
        ("MessageBody", 1, MIB, lambda n: sqs.send(queue, "a" * n)),
        ("MessageAttributes", 9, MIB, lambda n: sqs.send(queue, "a", MessageAttributes={
            "s": {"DataType": "String", "StringValue": "a" * (n - len("asString"))}})),
        ("SendMessageBatch", 2, MIB, lambda n: sqs.batch(
            "SendMessage", queue, [{"MessageBody": "a"}, {"MessageBody": "a" * (n - 1)}])),
        ("DelaySeconds", 0, 900, lambda n: sqs.send(queue, "a", DelaySeconds=n)),
        ("MessageAttributeNames", 1, 256,
         lambda n: sqs.send(queue, "a", MessageAttributes={"n" * n: ATTRIBUTES["s"]})),
        ("MessageGroupId", 1, 128, lambda n: send_fifo(MessageGroupId="g" * n)),
        ("MessageDeduplicationId", 1, 128, lambda n: send_fifo(MessageDeduplicationId="d" * n)),
        ("ReceiveRequestAttemptId", 1, 128,
         lambda n: sqs.call("ReceiveMessage", fifo, ReceiveRequestAttemptId="r" * n)),
        ("ReceiveMessage MaxNumberOfMessages", 1, 10,
         lambda n: sqs.call("ReceiveMessage", fifo, MaxNumberOfMessages=n)),
        ("WaitTimeSeconds", 0, 20, lambda n: sqs.call("ReceiveMessage", queue, WaitTimeSeconds=n)),
        ("ChangeMessageVisibility", 0, 43_200,
         lambda n: sqs.call("ChangeMessageVisibility", "held", **held(), VisibilityTimeout=n)),
        ("Id", 1, 80,
         lambda n: sqs.batch("SendMessage", queue, [{"Id": "i" * n, "MessageBody": "a"}])),
        ("SendMessageBatch TooManyEntriesInBatchRequest", 1, 10,
         lambda n: sqs.batch("SendMessage", queue, n * [{"MessageBody": "a"}])),
        ("DeleteMessageBatch", 1, 10, lambda n: sqs.batch("DeleteMessage", "held", n * [held()])),
        ("ChangeMessageVisibilityBatch", 1, 10, lambda n: sqs.batch(
            "ChangeMessageVisibility", "held", n * [held() | {"VisibilityTimeout": 9}])),
    ]:
        sqs.limit(*row)


def errors(sqs):
    queue, entry = sqs.create("errors"), {"Id": "a", "MessageBody": "a"}
    sqs.send(queue, "a")
    outdated = sqs.lease(queue)
    sqs.takes(30, lambda: sqs.receive(queue))
    query_codes = {"QueueDoesNotExist": "NonExistentQueue", "QueueNameExists": "QueueAlreadyExists"}
    for name, action, parameters in [
        ("QueueDoesNotExist", "PurgeQueue", {"QueueUrl": sqs.url("missing")}),
        ("QueueNameExists", "CreateQueue",
         {"QueueName": queue, "Attributes": {"DelaySeconds": "1"}}),
        ("InvalidAttributeName", "GetQueueAttributes", {"AttributeNames": ["Colour"]}),
        ("InvalidAttributeValue", "SetQueueAttributes", {"Attributes": {"DelaySeconds": "soon"}}),
        ("InvalidMessageContents", "SendMessage", {"MessageBody": "\0"}),
        ("ReceiptHandleIsInvalid", "DeleteMessage", {"ReceiptHandle": "x"}),
        ("MessageNotInflight", "ChangeMessageVisibility", outdated | {"VisibilityTimeout": 1}),
        ("ResourceNotFoundException", "ListMessageMoveTasks", {"SourceArn": arn("missing")}),
        ("EmptyBatchRequest", "SendMessageBatch", {"Entries": []}),
        ("BatchEntryIdsNotDistinct", "SendMessageBatch", {"Entries": [entry, entry]}),
        ("InvalidBatchEntryId", "SendMessageBatch", {"Entries": [entry | {"Id": "?"}]}),
        ("TooManyEntriesInBatchRequest", "SendMessageBatch",
         {"Entries": [entry | {"Id": str(n)} for n in range(11)]}),
        ("BatchRequestTooLong", "SendMessageBatch",
         {"Entries": [entry, {"Id": "b", "MessageBody": "b" * MIB}]}),
        *[("UnsupportedOperation", "SendMessage",
           {"MessageBody": "a", "MessageAttributes": {"s": ATTRIBUTES["s"] | {field: ["AP8="]}}})
          for field in RESERVED],
    ]:
        error = sqs.error(action, queue, **parameters)
        assert error.type in (name, None)
        assert error.code.rpartition(".")[2] == query_codes.get(name, name)
        if modelled := SHAPES.get(name, {}).get("error"):
            assert (error.code, error.status) == (modelled["code"], modelled["httpStatusCode"])
        sqs.shown |= {name, f"{name}.message"}


STEPS = [queues_and_tags, listings, messages, batches_and_visibility, queue_settings, deduplication,
         dead_letters_and_moves, limits, errors]


def test_all_of_the_model_is_served_or_a_known_difference(shimmed, form):
    walk = Walk.of(shimmed.broker, form)
    walk.begin_walk(shimmed.shim)
    for step in STEPS:
        step(walk)
    for number, subjects in OTHER_NUMBERS.items():
        walk.shows(subjects, number)

    unknown = {item for item in set(model_contents()) - walk.shown
               if (item if isinstance(item, str) else item[0]) not in DIFFERENCES}
    assert not unknown, ", ".join(sorted(map(str, unknown)))


def test_what_blockq_cannot_do_is_refused_or_only_stored(sqs):
    queue = sqs.create("q")
    for action in "AddPermission", "RemovePermission":
        assert sqs.error(action, queue, Label="a").status == 400
    without_count = json.dumps({"deadLetterTargetArn": arn(sqs.create("dead"))})
    for name, value in [("KmsMasterKeyId", "alias/aws/sqs"), ("SqsManagedSseEnabled", "true"),
                        ("RedrivePolicy", without_count)]:
        assert sqs.error("SetQueueAttributes", queue, Attributes={name: value}).status == 400

    stored = {"Policy": json.dumps({"Statement": [{"Effect": "Deny", "Action": "*"}]}),
              "KmsDataKeyReusePeriodSeconds": "60", "SqsManagedSseEnabled": "false"}
    sqs.set(queue, **stored)
    assert stored.items() <= sqs.attributes(queue).items()
    assert sqs.call("GetQueueUrl", QueueName=queue, QueueOwnerAWSAccountId="123456789012") == {
        "QueueUrl": sqs.url(queue)}


def test_the_manual_names_each_difference():
    page = (ROOT / "docs/sqs.md").read_text()
    section = page.partition("\n## Differences from SQS\n")[2].partition("\n## ")[0]
    assert DIFFERENCES - set(re.findall(r"`(\w+)[^`]*`", section)) == set()
