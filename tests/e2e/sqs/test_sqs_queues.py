"""Creating, finding, describing, tagging, purging and deleting queues."""

import json

from helpers.harness import DAY_MS, MIB, MINUTE_MS
from helpers.queues import call_all
from helpers.sqs import Sqs, arn

NO_QUEUE = "AWS.SimpleQueueService.NonExistentQueue"


def test_a_new_queue_has_the_defaults_of_sqs_whatever_its_zone_says(sqs, queues):
    queues.call("ZONE.SET", "", "order", "strict", "lease-ttl", 5, "max-deliveries", 1)
    assert sqs.call("CreateQueue", QueueName="q") == {"QueueUrl": sqs.url("q")}
    attributes = sqs.attributes("q")
    created = attributes["CreatedTimestamp"]
    assert int(created) == queues.call("FILE.INFO", "q")["created"] // 10**6
    assert attributes == {
        "QueueArn": arn("q"), "CreatedTimestamp": created, "LastModifiedTimestamp": created,
        "ApproximateNumberOfMessages": "0", "ApproximateNumberOfMessagesNotVisible": "0",
        "ApproximateNumberOfMessagesDelayed": "0", "VisibilityTimeout": "30", "DelaySeconds": "0",
        "MessageRetentionPeriod": "345600", "MaximumMessageSize": str(MIB),
        "ReceiveMessageWaitTimeSeconds": "0", "SqsManagedSseEnabled": "false"}
    assert queues.call("QUEUE.GET", "q").items() >= {
        "order": b"shared", "max-deliveries": 0, "max-age": 4 * DAY_MS, "group-limit": 0}.items()

    assert sqs.attributes(sqs.create("q.fifo")).items() - attributes.items() >= {
        "FifoQueue": "true", "ContentBasedDeduplication": "false", "DeduplicationScope": "queue",
        "FifoThroughputLimit": "perQueue"}.items()
    assert sqs.call("GetQueueAttributes", "q") == {}


def test_creating_a_queue_again_succeeds_unless_an_attribute_differs(sqs):
    sqs.send(sqs.create("q", VisibilityTimeout=0, Policy="{}"), "x")
    sqs.create("q")
    sqs.create("q", VisibilityTimeout="00", Policy="{}", DelaySeconds=0, FifoQueue="False")
    for attributes in ({"VisibilityTimeout": "1"}, {"Policy": ""}, {"MaximumMessageSize": "1024"}):
        error = sqs.error("CreateQueue", QueueName="q", Attributes=attributes)
        assert (error.status, error.code) == (400, "QueueAlreadyExists")
        assert error.message.endswith(*attributes)
    assert sqs.counts("q") == (1, 0, 0)


def test_a_bad_name_or_attribute_creates_nothing(sqs):
    for name, attributes, code, words in (
        *((name, {}, "InvalidParameterValue", "a queue's name has")
          for name in ("", "a b", "a/b", "q.dead", "n" * 81, "<é>", ".fifo")),
        ("q.fifo", {}, "InvalidParameterValue", "FifoQueue=true"),
        ("q", {"FifoQueue": "true"}, "InvalidParameterValue", ".fifo"),
        ("q", {"Colour": "red"}, "InvalidAttributeName", "Colour"),
        ("q", {"QueueArn": "x"}, "InvalidAttributeName", "QueueArn"),
        ("q", {"ContentBasedDeduplication": "true"}, "InvalidAttributeName", "ends in .fifo"),
        ("q", {"DelaySeconds": "1.5"}, "InvalidAttributeValue", "0 to 900"),
        ("q", {"Policy": "[]"}, "InvalidAttributeValue", "JSON object"),
        ("q", {"Policy": json.dumps({"a": "x" * 8192})}, "InvalidAttributeValue", "8192"),
        ("q", {"KmsMasterKeyId": "key"}, "InvalidAttributeValue", "encrypts nothing"),
        ("q", {"SqsManagedSseEnabled": "true"}, "InvalidAttributeValue", "encrypts nothing"),
        ("q.fifo", {"FifoQueue": "true", "FifoThroughputLimit": "perMessageGroupId"},
         "InvalidAttributeValue", "DeduplicationScope"),
    ):
        error = sqs.error("CreateQueue", QueueName=name, Attributes=attributes)
        assert (error.status, error.code, words in error.message) == (400, code, True), error
    assert sqs.error("CreateQueue").code == "MissingParameter"
    assert sqs.call("ListQueues") == {}


def test_attributes_change_all_or_none_and_are_the_queue_s_settings(timed, shimmed):
    before = timed.attributes(timed.create("q"))
    shimmed.advance(5000)
    changes = {"VisibilityTimeout": "7", "DelaySeconds": "8", "MessageRetentionPeriod": "90",
               "ReceiveMessageWaitTimeSeconds": "9", "Policy": '{"a": "<&>"}'}
    for wrong, code in (({"FifoQueue": "true"}, "InvalidAttributeName"),
                        ({"MaximumMessageSize": "1"}, "InvalidAttributeValue")):
        error = timed.error("SetQueueAttributes", "q", Attributes=changes | wrong)
        assert error.code == code
    assert timed.attributes("q") == before

    timed.set("q", **changes)
    modified = {"LastModifiedTimestamp": str(int(before["CreatedTimestamp"]) + 5)}
    assert timed.attributes("q") == before | changes | modified
    assert shimmed.call("QUEUE.GET", "q").items() >= {
        "lease-ttl": 7000, "delay": 8000, "max-age": 90000}.items()
    shimmed.call("QUEUE.SET", "q", "lease-ttl", 1500)
    timed.set("q", Policy="")
    assert timed.attributes("q")["VisibilityTimeout"] == "2"
    assert "Policy" not in timed.attributes("q")
    error = timed.error("GetQueueAttributes", "q", AttributeNames=["x"])
    assert error.code == "InvalidAttributeName"


def test_retention_deletes_the_old_messages_of_that_queue_alone(timed, shimmed):
    timed.send(timed.create("q", MessageRetentionPeriod=60), "old")
    shimmed.push("q-longer", "kept")
    timed.receive("q", VisibilityTimeout=600)
    shimmed.advance(MINUTE_MS - 1000)
    timed.send("q", "new")
    assert timed.counts("q") == (1, 1, 0)
    shimmed.advance(2000)
    shimmed.wait_for_stats("q", records=1, leased=0)

    shimmed.restart()
    shimmed.advance(MINUTE_MS)
    shimmed.wait_for_stats("q", records=0)
    assert shimmed.stats("q-longer", "records") == 1


def test_a_queue_is_found_by_any_host_and_account_and_named_by_the_client_s(sqs):
    sqs.create("q")
    for url in ("https://sqs.eu-west-1.example/123456789012/q", "http://h:1/queue/q/", "/1/q", "q"):
        assert sqs.call("ListQueueTags", QueueUrl=url) == {}
    by_path = sqs.sign(sqs.request("SendMessage", {"MessageBody": "x"}, "/123/q"))
    assert "MessageId" in sqs.send_request("SendMessage", by_path)

    request = sqs.request("GetQueueUrl", {"QueueName": "q"})
    request.headers["Host"] = "[::1]:99"
    assert sqs.send_request("GetQueueUrl", sqs.sign(request)) == {
        "QueueUrl": "https://[::1]:99/000000000000/q"}
    request = sqs.request("GetQueueAttributes", {"QueueUrl": "q", "AttributeNames": ["QueueArn"]})
    result = sqs.send_request("GetQueueAttributes", sqs.sign(request, region="eu-north-9"))
    assert result["Attributes"] == {"QueueArn": "arn:aws:sqs:eu-north-9:000000000000:q"}


def test_a_missing_queue_is_an_error_and_is_not_created(sqs, queues):
    sqs.create("b")
    queues.broker.cli("put", "document", input="x")
    for name in ("absent", "document", "a/b", "<"):
        error = sqs.error("SendMessage", name, MessageBody="x")
        assert (error.status, error.code) == (400, NO_QUEUE)
        assert error.type == ("QueueDoesNotExist" if sqs.form == "json" else None)
        assert sqs.error("GetQueueUrl", QueueName=name) == error
    assert sqs.error("ReceiveMessage").code == "MissingParameter"
    assert sqs.error("CreateQueue", QueueName="document").code == "QueueAlreadyExists"
    assert sqs.call("ListQueues")["QueueUrls"] == [sqs.url("b")]


def test_a_listing_has_pages_and_goes_through_many_other_names(sqs, queues):
    names = [f"q{number:04}" for number in range(1002)]
    call_all(queues, [["FILE.CREATE", name] for name in (
        *names, *(f"q0001/{number}" for number in range(20000)), "q0002.dead", "other")])
    urls = [sqs.url(name) for name in names]
    assert sqs.call("ListQueues", QueueNamePrefix="q") == {"QueueUrls": urls[:1000]}

    pages = [sqs.call("ListQueues", QueueNamePrefix="q", MaxResults=501)]
    pages.append(sqs.call("ListQueues", QueueNamePrefix="q", MaxResults=501,
                          NextToken=pages[0].pop("NextToken")))
    assert pages == [{"QueueUrls": urls[:501]}, {"QueueUrls": urls[501:]}]
    assert sqs.error("ListQueues", NextToken="?").code == "InvalidParameterValue"


def test_tags_are_added_replaced_and_removed(sqs):
    sqs.call("CreateQueue", QueueName="q", tags={"a": "1", "<é>": "&\r"})
    sqs.call("TagQueue", "q", Tags={"a": "", "é" * 128: "é" * 256, "gone": "x"})
    sqs.call("UntagQueue", "q", TagKeys=["gone", "absent"])
    tags = {"<é>": "&\r", "a": "", "é" * 128: "é" * 256}
    for wrong in ({"k" * 129: "v"}, {"k": "v" * 257}, {"aws:k": "v"}, {"k": "\0"}, {"": "v"},
                  {str(number): "v" for number in range(48)}):
        assert sqs.error("TagQueue", "q", Tags=wrong).code == "InvalidParameterValue"
    assert sqs.call("ListQueueTags", "q") == {"Tags": tags}


def test_a_purge_keeps_the_queue_and_a_delete_keeps_nothing(sqs):
    sqs.call("CreateQueue", QueueName="q", tags={"a": "1"}, Attributes={"Policy": "{}"})
    attributes = sqs.attributes("q")
    for delay in (0, 0, 900):
        sqs.send("q", "x", DelaySeconds=delay)
    message, = sqs.receive("q", 1)
    sqs.call("PurgeQueue", "q")
    sqs.delete("q", message)
    assert sqs.attributes("q") == attributes
    assert sqs.call("ListQueueTags", "q") == {"Tags": {"a": "1"}}

    sqs.send("q", "x")
    assert sqs.call("DeleteQueue", "q") == {}
    assert sqs.error("DeleteQueue", "q").code == NO_QUEUE
    assert (sqs.bodies(sqs.create("q")), sqs.call("ListQueueTags", "q")) == ([], {})
    assert "Policy" not in sqs.attributes("q")


def test_tags_follow_a_rename_and_count_against_a_disk_quota(broker, queues):
    sqs = Sqs.of(broker)
    queues.call("ZONE.SET", "", "disk-quota", 10**4)
    sqs.call("CreateQueue", QueueName="q", tags={"a": "1"})
    error = sqs.error("TagQueue", "q", Tags={str(number): "v" * 256 for number in range(49)})
    assert (error.status, error.code, "disk-quota" in error.message) == (
        503, "ServiceUnavailable", True)

    queues.call("FILE.RENAME", "q", "new")
    assert sqs.call("ListQueueTags", "new") == {"Tags": {"a": "1"}}
    assert sqs.call("ListQueueTags", sqs.create("q")) == {}
    queues.call("FILE.DELETERANGE", "PREFIX", "")
    queues.call("ADMIN.COLLECT", "FORGET", 0)
    broker.cli("verify")
    assert queues.call("ZONE.GET", "")["disk-used"] == 0


def test_permissions_are_refused_with_what_to_use_instead(sqs):
    for action, code in (("AddPermission", "AWS.SimpleQueueService.UnsupportedOperation"),
                         ("RemovePermission", "InvalidParameterValue")):
        error = sqs.error(action, sqs.create("q"), Label="l")
        assert (error.code, "blockq token" in error.message) == (code, True)
