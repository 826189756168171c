"""Producers and workers for the blockq work queue."""

from ._client import Client, Progress, Pushed, RecordInfo
from ._errors import DeadLetter, Error, Retry, Snooze
from ._job import Job
from ._push import Record
from ._worker import Worker

__all__ = [
    "Client", "DeadLetter", "Error", "Job", "Progress", "Pushed", "Record", "RecordInfo", "Retry",
    "Snooze", "Worker",
]
