"""A small file system of a test's own.

It is mounted in the private mount namespace of a process that does nothing else, and is reached
through that process's root. So it goes when the process does, loop device and all, and the process
goes with the test, or as soon as its standard input closes.
"""

import errno
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import wait_until

MOUNT_AND_WAIT = 'mount "$@" && echo mounted && exec cat'


class SmallDisk:
    def __init__(self, programs, folder, kind, size):
        """Skips the test where that kind, tmpfs or ext4, cannot be mounted."""
        for tool in ("unshare", "nsenter", "mount", *(["mkfs.ext4"] if kind == "ext4" else [])):
            if shutil.which(tool) is None:
                pytest.skip(f"cannot mount {kind} without {tool}")

        source = ("-o", f"size={size}", "tmpfs")
        if kind == "ext4":
            image = folder / "image"
            programs.run("mkfs.ext4", "-q", "-b", 4096, "-m", 0, "-N", 256, image, size // 4096)
            source = ("-o", "loop", image)

        point = folder / "disk"
        point.mkdir()
        as_root = () if os.geteuid() == 0 else ("--map-root-user",)
        holder = programs.spawn("unshare", "--mount", *as_root, "sh", "-c", MOUNT_AND_WAIT, "sh",
                                "-t", kind, *source, point, stdin=subprocess.PIPE)
        wait_until(lambda: holder.output() or holder.poll() is not None, "the mount")
        if not holder.output():
            pytest.skip(f"cannot mount {kind} here: {holder.errors().strip()}")
        self.path = Path(f"/proc/{holder.pid}/root{point}")

        # For a program that resolves its paths: the words that run it where `point` is the disk.
        as_user = ("--user", "--preserve-credentials") if as_root else ()
        self.inside = ("nsenter", "--target", holder.pid, "--mount", *as_user)
        self.point = point

    def fill(self, leave=0):
        """Makes a file that takes all the space but that many bytes, and returns its path."""
        path = self.path / "foreign"
        with path.open("wb", buffering=0) as file:
            # ext4 sets aside more than it needs for a write, and has the rest back after a sync.
            for piece in (1024 * 1024, 4096, 4096):
                try:
                    while True:
                        file.write(bytes(piece))
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                os.fsync(file.fileno())
            file.truncate(file.tell() - leave)
            os.fsync(file.fileno())
        return path
