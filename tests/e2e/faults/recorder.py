"""The trace of what a program does to a folder, through the preloaded tests/shim/recorder.c."""

import enum
import mmap
import os
import struct
from pathlib import PurePath
from typing import NamedTuple

from harness import BUILD

EVENTS, SYNC_US, EVENTS_AT_SEND = range(3)
CONTROLS = struct.Struct(f"{EVENTS_AT_SEND + 65536}Q")
HEADER = struct.Struct("6Q")

# A sync takes a while, as on a disk, so that the broker's other thread gets on meanwhile.
USUAL_SYNC_US = 600

Kind = enum.Enum("Kind", "CREATE MKDIR LINK RENAME UNLINK WRITE RESIZE ALLOCATE SYNC SYNC_WRITE",
                 start=0)


class Event(NamedTuple):
    kind: Kind
    in_background: bool
    inode: int
    number: int  # an offset, a size, the events that a sync covers, or its one write
    path: PurePath  # from the root
    data: bytes | PurePath  # what was written, or the new name

    def __str__(self):
        return f"{self.kind.name} of {self.path}"


class Recorder:
    """It is also a clock for Books: a moment is the number of events so far."""

    def __init__(self, root, folder):
        self.root = root
        self.trace_path = folder / "trace"
        self.trace_path.write_bytes(b"")
        self.controls_path = folder / "controls"
        self.controls_path.unlink(missing_ok=True)
        self.controls_path.write_bytes(bytes(CONTROLS.size))
        with self.controls_path.open("r+b") as file:
            self.controls = memoryview(mmap.mmap(file.fileno(), 0)).cast("Q")
        self.set_sync_us(USUAL_SYNC_US)

    def env(self, programs, skip=None, postpone=None, refuse=None, still_timers=False):
        """`skip` takes out the syncs of the file of that name, or of "folders". `postpone` makes a
        file's sync count only after the next reply. For the file named by `refuse` the disk is
        full."""
        modules = ["librecorder.so"] + ["libstill_timers.so"] * still_timers
        return {
            "RECORDER_ROOT": self.root,
            "RECORDER_TRACE": self.trace_path,
            "RECORDER_CONTROLS": self.controls_path,
            "RECORDER_SKIP": skip,
            "RECORDER_POSTPONE": postpone,
            "RECORDER_REFUSE": refuse,
            "LD_PRELOAD": ":".join(str(BUILD / module) for module in modules),
            "ASAN_OPTIONS": programs.env["ASAN_OPTIONS"] + ":verify_asan_link_order=0",
        }

    def set_sync_us(self, duration):
        self.controls[SYNC_US] = duration

    def now(self):
        return self.controls[EVENTS]

    def last_reply(self, connection):
        return self.controls[EVENTS_AT_SEND + connection.socket.getsockname()[1]]

    def events(self):
        """Of a program that has ended."""
        events = []
        with self.trace_path.open("rb") as trace:
            while header := trace.read(HEADER.size):
                code, in_background, inode, number, path_size, data_size = HEADER.unpack(header)
                kind = Kind(code)
                path = self._from_root(trace.read(path_size))
                data = trace.read(data_size)
                if kind in (Kind.LINK, Kind.RENAME):
                    data = self._from_root(data)
                events.append(Event(kind, bool(in_background), inode, number, path, data))
        assert len(events) == self.now()
        return events

    def _from_root(self, path):
        return PurePath(os.fsdecode(path)).relative_to(self.root)
