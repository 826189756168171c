"""A leased record, as its handler sees it."""

import json
from dataclasses import dataclass, field
from typing import Any

from ._push import Attributes, Data, Push, Records, make_push


@dataclass(eq=False, slots=True)
class Job:
    """One delivery of one record. A test can make its own: `Job(b"data")`."""

    data: bytes = field(repr=False)
    queue: str = ""
    id: str = "0-0-0"
    time: int = 0
    """When it entered the queue, in microseconds since 1970."""
    deliveries: int = 1
    """Counts this one."""
    is_last: bool = False
    """Whether a failure now sends the record to the dead-letter queue."""
    priority: int = 0
    group: str | None = None
    attributes: dict[str, str] = field(default_factory=dict, repr=False)
    is_cancelled: bool = field(default=False, init=False)
    """Becomes true if its time is up or its lease is lost. Its outcome is then dropped."""
    _results: list[Push] = field(default_factory=list, init=False, repr=False)
    _has_ended: bool = field(default=False, init=False, repr=False)

    @property
    def text(self) -> str:
        return self.data.decode()

    def json(self) -> Any:
        return json.loads(self.data)

    def push(self, queue: str, records: Records, *, attributes: Attributes | None = None,
             delay: float | None = None, priority: int | None = None,
             group: Data | None = None) -> None:
        """Adds results, which are stored with the ack: exactly once, and only if the job succeeds.

        By default they keep the job's priority and group.
        """
        if self._has_ended and not self.is_cancelled:
            raise RuntimeError("a job takes no results after its handler has returned")
        priority = self.priority if priority is None else priority
        group = self.group if group is None else group
        push = make_push(queue, records, attributes, delay, priority or None, group or None, {})
        self._results.append(push)

    def _end(self) -> tuple[Push, ...]:
        self._has_ended = True
        return tuple(self._results)
