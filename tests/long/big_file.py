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
import time
from contextlib import closing
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from helpers.harness import MIB, SEED, Broker, Programs, in_background  # noqa: E402

MEMORY_LIMIT_MIB = 200
SAMPLE_S = 0.02


def pieces(count):
    """Noise that does not compress. Each MiB has its number, so a misplaced one shows."""
    noise = random.Random(SEED).randbytes(MIB - 8)
    for index in range(count):
        yield index.to_bytes(8, "big") + noise


def memory_mib(process):
    """Anonymous memory, which is 0 once the process has exited."""
    found = re.search(r"RssAnon:\s+(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def transfer(name, broker, client, content):
    """Goes through the pieces of content while it samples the memory, and returns their digest."""
    def sample(_):
        time.sleep(SAMPLE_S)
        return memory_mib(client), memory_mib(broker.process)

    digest, start = hashlib.sha256(), time.monotonic()
    with in_background(sample) as samples:
        for piece in content:
            digest.update(piece)
            if client.stdin is not None:
                client.stdin.write(piece)
    assert client.finish().returncode == 0, client.errors()

    peaks = [max(readings) for readings in zip(*samples)]
    print(f"{name}: {time.monotonic() - start:.0f} s; peak RssAnon: client {peaks[0]:.0f} MiB, "
          f"broker {peaks[1]:.0f} MiB; {digest.hexdigest()}")
    assert all(0 < peak < MEMORY_LIMIT_MIB for peak in peaks), \
        f"the anonymous memory was not seen to stay under {MEMORY_LIMIT_MIB} MiB"
    return digest.digest()


def check(broker, size_mib):
    put = broker.spawn("put", "big", stdin=subprocess.PIPE)
    written = transfer(f"put of {size_mib} MiB", broker, put, pieces(size_mib))
    cat = broker.spawn("cat", "big", stdout=subprocess.PIPE)
    read = transfer("cat", broker, cat, iter(lambda: cat.stdout.read(MIB), b""))
    assert read == written, "what came out is not what went in"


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
    with tempfile.TemporaryDirectory(prefix="blockq-") as folder, \
            closing(Programs(Path(folder))) as programs:
        check(Broker(programs, Path(folder) / "data").start(), arguments.mib)


if __name__ == "__main__":
    main()
