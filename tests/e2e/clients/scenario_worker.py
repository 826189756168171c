"""The Python worker in the scenarios. helpers/scenarios.py has the arguments and the protocol."""

import asyncio
import select
import socket
import sys
from contextlib import closing

from blockq import DeadLetter, Snooze, Worker

style, port, concurrency, timeout_ms, ttl_ms, prefer_first, *queues = sys.argv[1:]
TEST = ("127.0.0.1", int(port))


def describe(job):
    fields = (job.queue, job.id, job.deliveries, job.priority, job.group or "",
              job.attributes.get("note", ""), job.data.hex())
    return "\t".join(map(str, fields)).encode() + b"\n"


def obey(job, line):
    verdict, _, text = line.decode().strip().partition(" ")
    if verdict == "result":
        job.push("results", text)
    elif verdict != "done":
        raise {"snooze": Snooze(60), "dead": DeadLetter(text)}.get(verdict, ValueError(text))


def plain(job):
    if job.data != b"quick":
        with socket.create_connection(TEST) as test:
            test.sendall(describe(job))
            while not job.is_cancelled:
                if select.select([test], [], [], 0.01)[0]:
                    return obey(job, test.recv(4096))


async def asynchronous(job):
    if job.data != b"quick":
        reader, writer = await asyncio.open_connection(*TEST)
        with closing(writer):
            writer.write(describe(job))
            obey(job, await reader.readline())


Worker(queues, plain if style == "plain" else asynchronous, concurrency=int(concurrency),
       timeout=int(timeout_ms) / 1000 or None, ttl=int(ttl_ms) / 1000 or None,
       prefer_first=prefer_first == "1").run()
