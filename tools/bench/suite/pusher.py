"""A client that pushes every 10 ms. It is a process of its own, so that no other delays it."""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

from .processes import loop_cpu_seconds
from .resp import Connector

PERIOD_S = 0.01
QUEUE = "pusher"

# Longer than any stall that it is to measure.
TIMEOUT_S = 600


@dataclass(frozen=True)
class Push:
    """The times are on the monotonic clock, which all processes share."""

    sent_s: float
    confirmed_s: float
    loop_cpu_s: float  # what the broker's main thread used in between


def command(data: Path, broker_pid: int) -> list[object]:
    return [sys.executable, "-B", "-m", __name__, data, broker_pid]


def pushes(output: str) -> list[Push]:
    """The last line may be half written."""
    return [Push(*map(float, line.split())) for line in output.split("\n")[:-1]]


def main(data: Path, broker_pid: int) -> None:
    connection = Connector(data).connect(TIMEOUT_S)
    while True:
        cpu_s, sent_s = loop_cpu_seconds(broker_pid), time.monotonic()
        connection.call("QUEUE.PUSH", QUEUE, "RECORDS", "x")
        print(sent_s, time.monotonic(), loop_cpu_seconds(broker_pid) - cpu_s, flush=True)
        time.sleep(max(0, sent_s + PERIOD_S - time.monotonic()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
