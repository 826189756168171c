"""Producers and consumers of a FIFO queue, which retry as SDKs do while their broker fails."""

import http.client
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from helpers.harness import POLL_S, wait_until
from helpers.sqs import Sqs, SqsError, aws_variables
from helpers.wire import DEADLINE_S

QUEUE = "traffic.fifo"
GROUPS = "abc"
BATCH = 3
CONSUMERS = 2
BETWEEN_FAULTS = 30


class FifoTraffic:
    """Each producer sends every batch again behind the next, so that a lost key would show."""

    def __init__(self, broker):
        self.variables = aws_variables(broker)
        self.stops = threading.Event()
        self.is_over = threading.Event()
        self.sent = {}  # by body: its message id and its sequence number
        self.deleted = set()
        self.received = defaultdict(list)  # by group
        self.retries = 0
        self.call("CreateQueue", None, QueueName=QUEUE,
                  Attributes={"FifoQueue": "true", "VisibilityTimeout": "2"})

    def call(self, action, queue=QUEUE, **parameters):
        deadline = time.monotonic() + DEADLINE_S
        while True:
            client = Sqs(self.variables)
            try:
                with closing(client.connection):
                    return client.call(action, queue, **parameters)
            except (OSError, http.client.HTTPException, SqsError) as error:
                assert getattr(error, "status", 503) == 503 and time.monotonic() < deadline, error
                self.retries += 1
                time.sleep(POLL_S)

    def send(self, group, first):
        bodies = [f"{group}{number}" for number in range(first, first + BATCH)]
        result = self.call("SendMessageBatch", Entries=[
            {"Id": body, "MessageBody": body, "MessageGroupId": group,
             "MessageDeduplicationId": body}
            for body in bodies])
        assert [entry["Id"] for entry in result["Successful"]] == bodies
        for entry in result["Successful"]:
            ids = entry["MessageId"], int(entry["SequenceNumber"])
            assert self.sent.setdefault(entry["Id"], ids) == ids

    def produce(self, group):
        first = 0
        while not self.stops.is_set():
            self.send(group, first)
            self.send(group, max(0, first - BATCH))
            first += BATCH
        for again in range(0, first, BATCH):
            self.send(group, again)

    def consume(self):
        while not self.is_over.is_set():
            messages = self.call("ReceiveMessage", MaxNumberOfMessages=10, WaitTimeSeconds=1,
                                 AttributeNames=["SequenceNumber"]).get("Messages", [])
            for message in messages:
                ids = message["MessageId"], int(message["Attributes"]["SequenceNumber"])
                self.received[message["Body"][0]].append((message["Body"], ids))
            if messages:
                self.call("DeleteMessageBatch", Entries=[
                    {"Id": message["Body"], "ReceiptHandle": message["ReceiptHandle"]}
                    for message in messages])
                self.deleted.update(message["Body"] for message in messages)

    def is_empty(self):
        names = ["ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"]
        counts = self.call("GetQueueAttributes", AttributeNames=names)["Attributes"]
        return set(counts.values()) == {"0"}

    def run(self, fault, faults):
        """fault() ends the broker, and returns the one that serves next. The key stays the same."""
        def wait_for_progress():
            wanted = len(self.deleted) + BETWEEN_FAULTS
            wait_until(lambda: len(self.deleted) >= wanted or any(job.done() for job in jobs))

        with ThreadPoolExecutor(len(GROUPS) + CONSUMERS) as pool:
            producers = [pool.submit(self.produce, group) for group in GROUPS]
            jobs = producers + [pool.submit(self.consume) for _ in range(CONSUMERS)]
            try:
                for _ in range(faults):
                    wait_for_progress()
                    self.variables = self.variables | {"AWS_ENDPOINT_URL_SQS": fault().url}
                wait_for_progress()
                self.stops.set()
                for producer in producers:
                    producer.result()
                wait_until(self.is_empty, "the queue to be empty")
            finally:
                self.stops.set()
                self.is_over.set()
        for job in jobs:
            job.result()
        self.check()

    def check(self):
        """A message may come again, but only as itself, and first in its group's order."""
        assert self.retries > 0
        for group in GROUPS:
            sent = [(body, ids) for body, ids in self.sent.items() if body[0] == group]
            numbers = [number for _, (_, number) in sent]
            assert list(dict.fromkeys(self.received[group])) == sent
            assert numbers == sorted(set(numbers))
