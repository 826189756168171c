#!/usr/bin/python3
"""The bare protocol over a stock Redis client, to port to another language: worker.py QUEUE

It prints the size of each file that a record names. It neither extends its leases nor reconnects.
"""

import os
import sys

import redis

queue = sys.argv[1]
host, _, port = os.environ["BLOCKQ_ADDRESS"].rpartition(":")
send = redis.Redis(host, int(port), password=os.environ["BLOCKQ_TOKEN"], ssl=True,
                   ssl_ca_certs=os.environ["BLOCKQ_CA"], ssl_check_hostname=True).execute_command

while True:
    # With MAX 1 a lease has one record, and the rest of its block stays ready for other workers.
    for reply in send("QUEUE.LEASE", queue, "MAX", 1, "WAIT", 2000):
        lease = reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2]))
        outcome = ["QUEUE.ACK", queue, lease[b"token"]]
        try:
            print(os.path.getsize(lease[b"records"][0]), flush=True)
        except (OSError, ValueError) as error:
            outcome = ["QUEUE.NACK", queue, lease[b"token"], "REASON", str(error)]

        try:
            send(*outcome)
        except redis.ResponseError as error:
            if not str(error).startswith("STALE "):  # another worker has it, or it was cancelled
                raise
