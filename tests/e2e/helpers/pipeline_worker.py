"""One stage of a pipeline, which runs until it is killed. Arguments: PORT DATA-FOLDER FROM TO."""

import socket
import ssl
import sys
import time
from pathlib import Path

from helpers.wire import DEADLINE_S, Connection, ReplyError, as_map

HOST = "127.0.0.1"
LEASE_TTL_MS = 200
WAIT_MS = 2000
RETRY_S = 0.01


class Worker:
    """Acks each record and pushes its result in one transaction."""

    def __init__(self, source, target):
        self.source = source
        self.target = target
        self.transaction = None

    def serve(self, connection):
        # Like a stock client after a lost connection, it resends what may have taken effect.
        if self.transaction is not None:
            self.commit(connection)
        while True:
            for lease in connection.call("QUEUE.LEASE", self.source, "TTL", LEASE_TTL_MS,
                                         "WAIT", WAIT_MS):
                self.forward(connection, as_map(lease))

    def forward(self, connection, lease):
        for index, record in enumerate(lease["records"]):
            if record is None:
                continue
            self.transaction = (
                ("QUEUE.PUSH", self.target, "RECORDS", record + b">" + self.target.encode()),
                ("QUEUE.ACK", self.source, lease["token"], "RECORDS", index))
            self.commit(connection)

    def commit(self, connection):
        outcome = connection.transact(*self.transaction)
        assert not isinstance(outcome, ReplyError) or "STALE" in str(outcome), outcome


def main(port, data, source, target):
    context = ssl.create_default_context(cafile=Path(data, "tls", "ca.pem"))
    token = Path(data, "admin.token").read_text().strip()
    worker = Worker(source, target)
    while True:
        try:
            with socket.create_connection((HOST, int(port)), DEADLINE_S) as plain:
                connection = Connection(context.wrap_socket(plain, server_hostname=HOST))
                connection.call("AUTH", token)
                worker.serve(connection)
        except (OSError, EOFError):
            time.sleep(RETRY_S)


if __name__ == "__main__":
    main(*sys.argv[1:])
