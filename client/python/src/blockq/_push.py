"""Builds a QUEUE.PUSH, for a client and for a handler's results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ._errors import Error
from ._tracing import trace_attributes
from ._wire import Word, options, to_bytes, to_ms

Data = str | bytes
Attributes = Mapping[str, Data]

# The broker hangs up on a longer request, which would look like an outage.
REQUEST_BYTES_MAX = 96 * 1024 * 1024
REQUEST_WORDS_MAX = 1_048_640
WORD_OVERHEAD = 14
HEAD_BYTES = 2048

IGNORED_MAX = 16
NOT_LISTS = (str, bytes, bytearray, memoryview, Mapping)


@dataclass(frozen=True)
class Record:
    """A record with attributes of its own."""

    data: Data
    attributes: Attributes = field(default_factory=dict)


Records = Data | Record | Iterable[Data | Record]


@dataclass(frozen=True)
class Push:
    head: list[Word]
    body: list[bytes]
    count: int
    size: int


def to_entry(record: object, shared: Attributes) -> list[bytes]:
    attributes = {**shared, **record.attributes} if isinstance(record, Record) else shared
    words = [to_bytes("an attribute", word) for pair in attributes.items() for word in pair]
    data = to_bytes("a record", record.data if isinstance(record, Record) else record)
    return [b"%d" % len(attributes), *words, data]


def make_push(queue: str, records: Records, attributes: Attributes | None, delay: float | None,
              priority: int | None, group: Data | None, more: dict[str, Word | None]) -> Push:
    items: list[object] = [records]
    if isinstance(records, Iterable) and not isinstance(records, NOT_LISTS):
        items = list(records)
    if not items:
        raise ValueError("a push needs at least one record")

    trace = trace_attributes()
    shared: Attributes = dict([*trace.items(), *(attributes or {}).items()])
    has_attributes = bool(shared) or any(isinstance(item, Record) for item in items)
    if has_attributes:
        body = [word for item in items for word in to_entry(item, shared)]
    else:
        body = [to_bytes("a record", item) for item in items]

    head = options({
        **more,
        "KEY-IGNORES": ",".join(list(trace)[:IGNORED_MAX]) if trace and "KEY" in more else None,
        "DELAY": None if delay is None else to_ms("delay", delay),
        "PRIORITY": None if priority is None else f"{priority:d}",
        "GROUP": None if group is None else to_bytes("a group", group),
    })
    head = ["QUEUE.PUSH", to_bytes("a queue's name", queue), *head,
            "ENTRIES" if has_attributes else "RECORDS"]
    size = HEAD_BYTES + sum(map(len, body)) + WORD_OVERHEAD * len(body)
    if size > REQUEST_BYTES_MAX or len(head) + len(body) > REQUEST_WORDS_MAX:
        raise Error("TOOBIG", f"a push of {len(items)} records and about {size} bytes does not fit "
                              "in one request; divide it")
    return Push(head, body, len(items), size)
