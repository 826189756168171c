"""One stage of a pipeline, until it is killed: pipeline_stage.py PORT DATA-FOLDER FROM TO."""

import socket
import ssl
import sys
import time
from pathlib import Path

from wire import DEADLINE_S, Connection, ReplyError, as_map

HOST = "127.0.0.1"
LEASE_TTL_MS = 200
RETRY_S = 0.01


def hand_on(connection, source, target, lease):
    """Acks each record and pushes its result in one transaction, and keeps no state of its own."""
    for index, record in enumerate(lease["records"]):
        if record is None:
            continue
        *_, outcome = connection.pipeline(
            ("MULTI",),
            ("QUEUE.PUSH", target, "RECORDS", record + b">" + target.encode()),
            ("QUEUE.ACK", source, lease["token"], "RECORDS", index),
            ("EXEC",))
        if isinstance(outcome, ReplyError):
            assert "STALE" in str(outcome), outcome
            return


def serve(channel, token, source, target):
    connection = Connection(channel)
    connection.call("AUTH", token)
    while True:
        for lease in connection.call("QUEUE.LEASE", source, "TTL", LEASE_TTL_MS, "WAIT", 2000):
            hand_on(connection, source, target, as_map(lease))


def main(port, data, source, target):
    context = ssl.create_default_context(cafile=Path(data, "tls", "ca.pem"))
    token = Path(data, "admin.token").read_text().strip()
    while True:
        try:
            with socket.create_connection((HOST, int(port)), DEADLINE_S) as plain:
                serve(context.wrap_socket(plain, server_hostname=HOST), token, source, target)
        except (OSError, EOFError):
            time.sleep(RETRY_S)


if __name__ == "__main__":
    main(*sys.argv[1:])
