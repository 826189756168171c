"""Passes SIGTERM and SIGINT on to every worker that runs in the main thread."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

listeners: list[Callable[[], None]] = []
replaced: dict[signal.Signals, Any] = {}


def notify(*_: object) -> None:
    for listener in listeners:
        listener()


def restore() -> None:
    listeners.clear()
    while replaced:
        number, handler = replaced.popitem()
        signal.signal(number, handler or signal.SIG_DFL)


# A process that a handler forks runs no worker, and must still be able to be terminated.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=restore)


@contextmanager
def on_stop_signals(listener: Callable[[], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    listeners.append(listener)
    for number in {signal.SIGTERM, signal.SIGINT} - replaced.keys():
        replaced[number] = signal.signal(number, notify)
    try:
        yield
    finally:
        listeners.remove(listener)
        if not listeners:
            restore()
