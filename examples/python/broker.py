"""A connection to the broker that BLOCKQ_ADDRESS, BLOCKQ_CA and BLOCKQ_TOKEN describe."""

import os
import sys
import time
from typing import Any

import redis

RESENDS = 30
RESEND_PAUSE_S = 1
SILENCE_S = 30


class Stale(Exception):
    """The lease is over, or a record that the command named was cancelled."""


class Broker:
    """Threads can share one."""

    def __init__(self) -> None:
        host, _, port = os.environ["BLOCKQ_ADDRESS"].rpartition(":")
        self.client = redis.Redis(
            host=host.strip("[]"),
            port=int(port),
            password=os.environ["BLOCKQ_TOKEN"],
            ssl=True,
            ssl_ca_certs=os.environ["BLOCKQ_CA"],
            ssl_check_hostname=True,
            socket_timeout=SILENCE_S,
        )
        self.client.ping()  # so that a wrong setting shows at once

    def call(self, *words: str | bytes | int) -> Any:
        """Resends what gets no answer, which a push's KEY and a lease's token make safe."""
        for _ in range(RESENDS):
            try:
                return self.call_once(*words)
            except (redis.ConnectionError, redis.TimeoutError) as error:
                print(error, file=sys.stderr)
                time.sleep(RESEND_PAUSE_S)
        return self.call_once(*words)

    def call_once(self, *words: str | bytes | int) -> Any:
        try:
            return self.client.execute_command(*words)
        except redis.ResponseError as error:
            if str(error).startswith("STALE "):
                raise Stale(error) from None
            raise


def as_map(reply: Any) -> dict[str, Any]:
    """In RESP2, which older versions of the client speak, keys and values come as one list."""
    pairs = reply.items() if isinstance(reply, dict) else zip(reply[::2], reply[1::2])
    return {key.decode(): value for key, value in pairs}
