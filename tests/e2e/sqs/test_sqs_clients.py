"""Stock clients of the SQS API, over TLS. Debian's speak the Query form, and npm's speak JSON."""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import boto3
import pytest
from botocore.awsrequest import AWSRequest

from helpers.harness import BIN, LOOPBACK, hold_port, wait_until
from helpers.sqs import (ISOLATION, Sqs, arn, aws_environment, aws_variables, boto_client,
                         redrive_policy)

CLIENTS = Path(__file__).parents[1] / "clients"
AWKWARD = "naïve 日本語 🙂 <a b=\"c\">&amp; 100% + \r\n\t]]>"


@pytest.fixture
def sqs(broker):
    """It looks at what the stock clients did, so one form is enough."""
    return Sqs.of(broker)


# boto3

@pytest.fixture
def client(broker, monkeypatch):
    return boto_client(aws_variables(broker), monkeypatch)


@pytest.fixture
def resource(broker, client):
    """The `client` has cleared the environment."""
    variables = aws_variables(broker)
    session = boto3.Session(variables["AWS_ACCESS_KEY_ID"], variables["AWS_SECRET_ACCESS_KEY"])
    return session.resource("sqs", variables["AWS_REGION"], endpoint_url=client.meta.endpoint_url,
                            verify=variables["AWS_CA_BUNDLE"])


def test_boto3_gets_back_the_text_and_the_attributes_that_it_sent(client, sqs):
    url = client.create_queue(QueueName="jobs")["QueueUrl"]
    attributes = {"text": {"DataType": "String", "StringValue": AWKWARD},
                  "price": {"DataType": "Number.euros", "StringValue": "1.5"},
                  "bytes": {"DataType": "Binary", "BinaryValue": bytes(range(256))}}
    sent = client.send_message(QueueUrl=url, MessageBody=AWKWARD, MessageAttributes=attributes)

    message, = client.receive_message(QueueUrl=url, MessageAttributeNames=["All"])["Messages"]
    assert (message["MessageId"], message["Body"]) == (sent["MessageId"], AWKWARD)
    assert message["MessageAttributes"] == attributes
    client.delete_message(QueueUrl=url, ReceiptHandle=message["ReceiptHandle"])
    assert sqs.counts("jobs") == (0, 0, 0)


def test_boto3s_resources_work_a_fifo_queue_in_batches(resource):
    resource.create_queue(QueueName="jobs.fifo",
                          Attributes={"FifoQueue": "true", "ContentBasedDeduplication": "true"})
    queue = resource.get_queue_by_name(QueueName="jobs.fifo")
    sent = queue.send_messages(Entries=[{"Id": str(n), "MessageBody": body, "MessageGroupId": "g"}
                                        for n, body in enumerate("abac")])
    assert len(sent["Successful"]) == 4

    first, = queue.receive_messages()
    assert queue.receive_messages() == []
    first.change_visibility(VisibilityTimeout=0)
    messages = queue.receive_messages(MaxNumberOfMessages=10, WaitTimeSeconds=20)
    assert [message.body for message in messages] == ["a", "b", "c"]

    handles = [message.receipt_handle for message in messages] + ["nonsense"]
    deleted = queue.delete_messages(Entries=[{"Id": str(n), "ReceiptHandle": handle}
                                             for n, handle in enumerate(handles)])
    assert [(entry["Id"], entry["SenderFault"]) for entry in deleted["Failed"]] == [("3", True)]
    assert queue.attributes["ApproximateNumberOfMessagesNotVisible"] == "0"
    queue.delete()
    assert list(resource.queues.all()) == []


def test_boto3s_paginators_reach_every_queue(client, sqs):
    sqs.create("dead")
    urls = [sqs.url(sqs.create(f"jobs-{n}", RedrivePolicy=redrive_policy("dead", 1)))
            for n in range(3)]

    def pages(action, field, **parameters):
        paginator = client.get_paginator(action)
        return [page[field]
                for page in paginator.paginate(**parameters, PaginationConfig={"PageSize": 2})]

    both = [urls[:2], urls[2:]]
    assert pages("list_queues", "QueueUrls", QueueNamePrefix="jobs") == both
    assert pages("list_dead_letter_source_queues", "queueUrls", QueueUrl=sqs.url("dead")) == both


def test_boto3_raises_its_modelled_exceptions(client):
    url = client.create_queue(QueueName="jobs")["QueueUrl"]
    with pytest.raises(client.exceptions.QueueDoesNotExist):
        client.get_queue_url(QueueName="missing")
    with pytest.raises(client.exceptions.QueueNameExists):
        client.create_queue(QueueName="jobs", Attributes={"DelaySeconds": "1"})
    with pytest.raises(client.exceptions.ReceiptHandleIsInvalid):
        client.delete_message(QueueUrl=url, ReceiptHandle="nonsense")
    with pytest.raises(client.exceptions.BatchEntryIdsNotDistinct):
        client.send_message_batch(QueueUrl=url, Entries=2 * [{"Id": "a", "MessageBody": "a"}])


def test_a_url_that_boto3_presigned_sends_its_message_and_no_other(client, sqs):
    parameters = {"QueueUrl": sqs.url(sqs.create("jobs")), "MessageBody": AWKWARD}
    url = client.generate_presigned_url("send_message", parameters, HttpMethod="GET")
    sqs.send_request("SendMessage", AWSRequest("GET", url))
    assert sqs.refusal(AWSRequest("GET", url.replace("amp", "lt"))).status == 403
    assert sqs.bodies("jobs") == [AWKWARD]


# The AWS CLI

# Debian's is older than AWS_ENDPOINT_URL_SQS, and another `aws` may come first on the PATH.
CLI_SCRIPT = """
eval "$(blockq token aws)"
sqs() { /usr/bin/aws --endpoint-url "$AWS_ENDPOINT_URL_SQS" --output text sqs "$@"; }
url=$(sqs create-queue --queue-name jobs)
sqs send-message --queue-url "$url" --message-body "from the CLI" >/dev/null
blockq drain jobs --out -
echo "from blockq" | blockq push jobs >/dev/null
sqs receive-message --queue-url "$url" --query "Messages[].Body"
"""


def test_the_aws_cli_and_blockq_read_each_others_messages(broker, programs):
    env = ISOLATION | {"BLOCKQ_CONFIG": broker.config, "PATH": f"{BIN}:/usr/bin:/bin",
                       "AWS_ENDPOINT_URL_SQS": None}
    result = programs.run("sh", "-euc", CLI_SCRIPT, env=env)
    assert result.stdout.splitlines() == ["from the CLI", "from blockq"]


# The SDK for JavaScript, and sqs-consumer

def start_node(broker, *arguments):
    env = aws_environment(broker) | {"NODE_EXTRA_CA_CERTS": broker.ca}
    return broker.programs.spawn("node", CLIENTS / "node_sdk.js", *arguments, env=env,
                                 stdin=subprocess.PIPE)


def printed_by(node):
    result = node.finish()
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def wait_for_lines(node, count):
    wait_until(lambda: node.output().count("\n") >= count or node.poll() is not None, "its output")


def test_the_node_sdk_gets_back_what_it_sent_alone_and_in_a_batch(broker):
    bodies, attribute = printed_by(start_node(broker, "send", "jobs", AWKWARD))
    assert (bodies, attribute) == ([AWKWARD, "a", "b"], [0, 255])


def test_the_node_sdk_throws_a_typed_error(broker):
    assert printed_by(start_node(broker, "miss", "jobs")) == [
        [True, "AWS.SimpleQueueService.NonExistentQueue", 400]]


def test_the_node_sdk_moves_a_dead_letter_back(broker, sqs):
    sqs.create("dead")
    sqs.create("jobs", RedrivePolicy=redrive_policy("dead", 1), VisibilityTimeout=0)
    sqs.send("jobs", "a")
    wait_until(lambda: not sqs.receive("jobs") and sqs.counts("dead") == (1, 0, 0), "its death")

    assert printed_by(start_node(broker, "move", arn("dead"))) == [["COMPLETED", 1]]
    assert sqs.bodies("jobs") == ["a"]


@pytest.mark.parametrize("mode", ["single", "batch"])
def test_sqs_consumer_gets_a_message_again_after_its_handler_fails(broker, sqs, mode):
    sqs.batch("SendMessage", sqs.create("jobs"), [{"MessageBody": body} for body in "abc"])
    node = start_node(broker, "failOnce", sqs.url("jobs"), mode)
    wait_for_lines(node, 3)
    assert sorted(printed_by(node)) == [["a", 2], ["b", 2], ["c", 2]]
    assert sqs.counts("jobs") == (0, 0, 0)


@pytest.mark.parametrize("mode", ["single", "batch"])
def test_sqs_consumers_heartbeats_keep_a_message_hidden(shimmed, timed, mode):
    timed.send(timed.create("jobs"), "a")
    node = start_node(shimmed.broker, "hold", timed.url("jobs"), mode, 60)

    def wait_for_heartbeat():
        now = time.time() * 1000
        wait_until(lambda: any(int(sent) > now
                               for sent in re.findall(r"sent at (\d+)", node.errors())),
                   "a heartbeat")

    for _ in range(2):
        wait_for_heartbeat()
        shimmed.shim.advance(40_000)
    assert timed.receive("jobs") == []

    node.feed(b"\n")
    wait_for_lines(node, 1)
    assert printed_by(node) == [["a", 1]]
    assert timed.counts("jobs") == (0, 0, 0)


# Celery

TASKS = 20
HELD_TASK = 7  # it has a retry still to send


@pytest.mark.parametrize("poller", ["boto3", "pycurl"])
def test_celery_finishes_every_task_though_its_worker_and_the_broker_are_killed(
        new_broker, programs, tmp_path, poller):
    """Debian's kombu checks no certificate when it polls through pycurl, as it does by default."""
    def logged(event):
        return [int(number) for number in (tmp_path / event).read_text().split()]

    def start_worker():
        return programs.spawn(sys.executable, "-B", "-m", "celery", "--app", "celery_app", "worker",
                              "--concurrency", 2, env=env, cwd=tmp_path)

    for name in "begun", "finished", f"hold-{HELD_TASK}":
        (tmp_path / name).touch()
    with hold_port() as holder:
        broker = new_broker().start("--http", f"{LOOPBACK}:{holder.getsockname()[1]}")
        env = aws_environment(broker) | {"PYTHONPATH": CLIENTS, "POLLER": poller}
        programs.run(sys.executable, "-B", CLIENTS / "celery_app.py", TASKS, env=env, cwd=tmp_path)

        worker = start_worker()
        wait_until(lambda: HELD_TASK in logged("begun") and logged("finished"), "the first tasks")
        worker.kill_group()
        assert worker.returncode == -signal.SIGKILL

        tries = logged("begun").count(HELD_TASK)
        start_worker()
        wait_until(lambda: logged("begun").count(HELD_TASK) > tries, "the killed task to come back")
        broker.kill()
        assert HELD_TASK not in logged("finished")

        (tmp_path / f"hold-{HELD_TASK}").unlink()
        sqs = Sqs.of(broker.start())
        wait_until(lambda: set(logged("finished")) == set(range(TASKS)), "every task")
        wait_until(lambda: sqs.counts("celery") == (0, 0, 0), "every ack")
