#!/usr/bin/python3
"""Pipes a large file through `blockq put` and `blockq cat`, and checks its digest and the memory.

It starts a broker of its own in a folder under $TMPDIR, which needs room for the file, and removes
it afterwards. $BLOCKQ_BUILD names the build folder.
"""

import argparse
import hashlib
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from helpers.harness import Broker, Programs  # noqa: E402

MIB = 1 << 20
MEMORY_LIMIT_MIB = 200
SAMPLE_S = 0.02


class Watch:
    """While it is entered, samples the anonymous memory of processes, and keeps each one's peak."""

    def __init__(self, **processes):
        self.processes = processes
        self.peaks_mib = dict.fromkeys(processes, 0)
        self.ended = threading.Event()
        self.thread = threading.Thread(target=self.sample)

    def __enter__(self):
        self.start = time.monotonic()
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.ended.set()
        self.thread.join()
        self.seconds = time.monotonic() - self.start

    def sample(self):
        while not self.ended.wait(SAMPLE_S):
            for name, process in self.processes.items():
                status = Path(f"/proc/{process.pid}/status").read_text()
                if found := re.search(r"RssAnon:\s+(\d+) kB", status):
                    self.peaks_mib[name] = max(self.peaks_mib[name], int(found[1]) / 1024)


def pieces(count):
    """Noise that does not compress. Each MiB has its number, so a misplaced one shows."""
    noise = random.Random(1).randbytes(MIB - 8)
    for index in range(count):
        yield index.to_bytes(8, "big") + noise


def put(broker, size_mib):
    digest = hashlib.sha256()
    client = broker.spawn("put", "big", stdin=subprocess.PIPE)
    with Watch(client=client, broker=broker.process) as watch:
        for piece in pieces(size_mib):
            digest.update(piece)
            client.stdin.write(piece)
    assert client.finish().returncode == 0, client.errors()
    return digest.hexdigest(), watch


def cat(broker):
    digest = hashlib.sha256()
    client = broker.spawn("cat", "big", stdout=subprocess.PIPE)
    with Watch(client=client, broker=broker.process) as watch:
        while piece := client.stdout.read(MIB):
            digest.update(piece)
    assert client.finish().returncode == 0, client.errors()
    return digest.hexdigest(), watch


def check(broker, size_mib):
    steps = {"put": put(broker, size_mib), "cat": cat(broker)}
    for name, (digest, watch) in steps.items():
        peaks = ", ".join(f"{who} {peak:.0f} MiB" for who, peak in watch.peaks_mib.items())
        print(f"{name}: {size_mib} MiB in {watch.seconds:.0f} s; peak RssAnon: {peaks}; {digest}")

    assert steps["put"][0] == steps["cat"][0], "what came out is not what went in"
    for _, watch in steps.values():
        assert all(0 < peak < MEMORY_LIMIT_MIB for peak in watch.peaks_mib.values()), \
            f"the anonymous memory was not seen to stay under {MEMORY_LIMIT_MIB} MiB"


def give_up(*_):
    sys.exit("the time limit has passed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=5120, help="the file's size (default 5120)")
    parser.add_argument("--limit", type=int, default=900, help="in seconds (default 900)")
    arguments = parser.parse_args()
    needed_mib = arguments.mib * 5 // 4 + 1024
    if shutil.disk_usage(tempfile.gettempdir()).free < needed_mib * MIB:
        sys.exit(f"{tempfile.gettempdir()} needs {needed_mib} MiB free; set TMPDIR")

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(arguments.limit)
    with tempfile.TemporaryDirectory(prefix="blockq-") as folder:
        programs = Programs(Path(folder))
        try:
            check(Broker(programs, Path(folder) / "data").start(), arguments.mib)
        finally:
            programs.close()


if __name__ == "__main__":
    main()
