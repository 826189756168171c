"""A Celery application. As a program it sends COUNT tasks, which keep a log in the working folder.

Each odd task retries once, and each third begins with a countdown.
"""

import os
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

from celery import Celery
from celery.signals import worker_init

POLL_S = 0.01

# boto3 takes the key and the CA from the environment.
app = Celery("celery_app", broker=f"sqs://{urlsplit(os.environ['AWS_ENDPOINT_URL_SQS']).netloc}")
app.conf.broker_transport_options = {
    "is_secure": True,
    # Short, so that a test need not wait. Without its event loop, Celery acks only every 2 s.
    "visibility_timeout": 4, "wait_time_seconds": 1, "polling_interval": 0.1,
}
app.conf.task_acks_late = True


@worker_init.connect
def choose_poller(sender, **_):
    """The event loop polls through pycurl, which ignores AWS_CA_BUNDLE. boto3 does not."""
    sender.use_eventloop = os.environ["POLLER"] == "pycurl"


def log(event, number):
    with open(event, "a") as file:
        print(number, file=file)


@app.task(bind=True, name="work")
def work(task, number):
    log("begun", number)
    while Path(f"hold-{number}").exists():
        time.sleep(POLL_S)
    if number % 2 == 1 and task.request.retries == 0:
        raise task.retry(countdown=0.2)
    log("finished", number)


if __name__ == "__main__":
    for number in range(int(sys.argv[1])):
        work.apply_async([number], countdown=0.5 if number % 3 == 0 else None)
