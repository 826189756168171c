"""Makes a program's calls fail, through the preloaded tests/shim/failures.c."""

import errno
import mmap
import os
import random
from pathlib import Path
from typing import NamedTuple

from helpers.harness import LONG, preload, shared_numbers

WRITE, SYNC, FILE, ALLOCATION, OPENSSL_ALLOCATION = KINDS = (
    "write", "sync", "file call", "allocation", "OpenSSL allocation")

KIND, TARGET, LASTING, CAUSE, CUTS_SHORT, FAILED, CALLS = range(7)
FIRST_PATH = CALLS + len(KINDS)

# A start makes tens of thousands of these, and all end alike, so even the long form takes a sample.
OPENSSL_SAMPLE = 15


class Failure(NamedTuple):
    kind: str
    cause: int
    lasting: bool
    cuts_short: bool = False

    def is_named_in(self, text):
        """A lone short write is an I/O error to LMDB, and a thread without memory gets EAGAIN."""
        if self.cause == errno.ENOMEM:
            return "memory" in text.lower() or os.strerror(errno.EAGAIN) in text
        is_lone = self.cuts_short and not self.lasting
        return os.strerror(self.cause) in text or (is_lone and "Input/output" in text)

    def __str__(self):
        how = "short" if self.cuts_short else errno.errorcode[self.cause]
        return f"{self.kind}, {how}, {'lasting' if self.lasting else 'once'}"


def ways_to_fail(kind):
    """A short write that is lasting is followed by ENOSPC, as on a disk that has just filled."""
    if kind == FILE:
        return [Failure(kind, errno.EIO, False), Failure(kind, errno.ENOSPC, True)]
    causes = [errno.ENOMEM] if "allocation" in kind else [errno.EIO, errno.ENOSPC]
    ways = [Failure(kind, cause, lasting) for cause in causes for lasting in (False, True)]
    if kind == WRITE:
        ways += [Failure(kind, errno.ENOSPC, lasting, True) for lasting in (False, True)]
    return ways


def choose_trials(kind, calls, seed):
    """Pairs of a failure and a call's number: all of them, or a seeded one in the quick form."""
    rng = random.Random(seed)
    numbers = range(1, calls + 1)
    if kind == OPENSSL_ALLOCATION:
        numbers = sorted(rng.sample(numbers, min(calls, OPENSSL_SAMPLE)))
    trials = [(failure, number) for number in numbers for failure in ways_to_fail(kind)]
    return trials if LONG else rng.sample(trials, min(len(trials), 1))


class Failures:
    def __init__(self, folder):
        path = folder / "failures"
        self.controls = shared_numbers(path, 2 * mmap.PAGESIZE)
        self.env = preload("failures") | {"BLOCKQ_FAILURES": path}

    def arm(self, failure, number):
        """Counts calls from now, and fails the one of that kind and number. 0 only counts."""
        self.disarm()
        self.controls[KIND] = KINDS.index(failure.kind)
        self.controls[CAUSE] = failure.cause
        self.controls[CUTS_SHORT] = failure.cuts_short
        for counter in range(FAILED, FIRST_PATH):
            self.controls[counter] = 0
        self.controls[LASTING] = failure.lasting
        self.controls[TARGET] = number

    def disarm(self):
        self.controls[TARGET] = self.controls[LASTING] = 0

    @property
    def calls(self):
        return dict(zip(KINDS, self.controls[CALLS:FIRST_PATH], strict=True))

    @property
    def was_reached(self):
        return self.controls[FAILED] > 0

    @property
    def file_name(self):
        """Of the file whose call failed first."""
        path = self.controls[FIRST_PATH:].tobytes().partition(b"\0")[0]
        return Path(path.decode()).name if self.was_reached else None
