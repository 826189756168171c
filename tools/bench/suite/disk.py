"""The disk's own limits, and the space that a folder takes on it."""

import os
import time
from pathlib import Path

from .context import KIB, MB, MIB, Context

PAGE_BYTES = 4 * KIB
OVERWRITTEN_BYTES = 4 * MIB
STAT_BLOCK_BYTES = 512


def overwrites_per_second(context: Context, seconds: float) -> float:
    """Synced writes of 4 KiB to a file that exists already."""
    page = os.urandom(PAGE_BYTES)
    with context.folder() as folder, (folder / "file").open("wb", buffering=0) as file:
        for _ in range(OVERWRITTEN_BYTES // PAGE_BYTES):
            file.write(page)
        os.fsync(file)

        count = 0
        began = time.monotonic()
        while (elapsed := time.monotonic() - began) < seconds:
            os.pwrite(file.fileno(), page, count * PAGE_BYTES % OVERWRITTEN_BYTES)
            os.fdatasync(file)
            count += 1
        return count / elapsed


def append_mb_per_second(context: Context, total_bytes: int) -> float:
    """Synced writes of 1 MiB to a growing file."""
    piece = os.urandom(MIB)
    count = max(1, total_bytes // MIB)
    with context.folder() as folder, (folder / "file").open("wb", buffering=0) as file:
        began = time.monotonic()
        for _ in range(count):
            file.write(piece)
            os.fdatasync(file)
        return count * MIB / MB / (time.monotonic() - began)


def used_bytes(folder: Path) -> int:
    return sum(path.stat().st_blocks for path in folder.rglob("*")) * STAT_BLOCK_BYTES


def drop_from_cache(path: Path) -> None:
    """So that the next reader of a synced file reads it from the disk."""
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_all() -> None:
    """So that one subject's dirty pages do not slow down the next."""
    os.sync()
