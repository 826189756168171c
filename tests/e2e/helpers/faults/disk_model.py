"""A trace of what a program does to a folder, and a disk that keeps no more than POSIX promises.

Each file and folder has a durable state, and the changes since then that no sync has covered. A
power cut affects each of those independently:

- A write is lost, kept, or torn into sectors, in any order. A torn sector is old or new, or in a
  garbling cut zeros or noise. A write within one sector is never garbled, which LMDB relies on.
- A file's growth is kept or lost apart from the bytes. What was never written reads as zeros.
- A new name, a rename or an unlink is kept or lost whole, and only a sync of the folder covers it.
"""

import copy
import enum
import os
import random
import struct
from pathlib import PurePath
from typing import NamedTuple

from helpers.folders import PAGE
from helpers.harness import preload, shared_numbers

EVENTS, SYNC_US, EVENTS_AT_SEND = range(3)
CONTROLS = struct.Struct(f"{EVENTS_AT_SEND + 65536}Q")
HEADER = struct.Struct("6Q")

# A sync takes a while, as on a disk, so that the broker's other thread gets on meanwhile.
USUAL_SYNC_US = 600

Kind = enum.Enum("Kind", "CREATE MKDIR LINK RENAME UNLINK WRITE RESIZE ALLOCATE SYNC SYNC_WRITE",
                 start=0)

SECTOR = 512
ZERO_PAGE = bytes(PAGE)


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
    """It is also a clock for Checker: a moment is the number of events so far."""

    def __init__(self, root, folder):
        self.root = root
        self.trace_path = folder / "trace"
        self.trace_path.write_bytes(b"")
        self.controls_path = folder / "controls"
        self.controls = shared_numbers(self.controls_path, CONTROLS.size)
        self.set_sync_us(USUAL_SYNC_US)

    def env(self, skip=None, postpone=None, refuse=None, still_timers=False):
        """`skip` takes out the syncs of the file of that name, or of "folders". `postpone` makes a
        file's sync count only after the next reply. For the file named by `refuse` the disk is
        full."""
        return preload("recorder", *["still_timers"] * still_timers) | {
            "RECORDER_ROOT": self.root,
            "RECORDER_TRACE": self.trace_path,
            "RECORDER_CONTROLS": self.controls_path,
            "RECORDER_SKIP": skip,
            "RECORDER_POSTPONE": postpone,
            "RECORDER_REFUSE": refuse,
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


class CutEffect(NamedTuple):
    """The chances that a change is kept, a write is torn, and a torn sector is garbled."""
    name: str
    kept: float
    torn: float = 0
    garbled: float = 0
    last_name_kept: bool = False  # each folder's latest change survives even if earlier ones do not


ALL_LOST = CutEffect("all lost", kept=0)
ALL_KEPT = CutEffect("all kept", kept=1)
REORDERED = CutEffect("reordered", kept=0.5)
TORN = CutEffect("torn", kept=0.5, torn=1)
NEARLY_WHOLE = CutEffect("nearly whole", kept=0.9, torn=0.5)
GARBLED = CutEffect("garbled", kept=0.6, torn=1, garbled=0.3)
LAST_NAME_KEPT = CutEffect("only the last name kept", kept=0, last_name_kept=True)
CUT_EFFECTS = (ALL_LOST, TORN, REORDERED, GARBLED, LAST_NAME_KEPT, NEARLY_WHOLE, ALL_KEPT)


class Change(NamedTuple):
    index: int  # of its event, counted over all the traces that the disk has been through
    kind: Kind
    number: int = 0
    data: bytes = b""
    names: tuple = ()  # pairs of a name and its new node, or None
    synced: bool = False


class File:
    def __init__(self):
        self.pages = {}  # by number; none is all zeros
        self.size = 0
        self.pending = []

    def apply(self, change):
        if change.kind == Kind.WRITE:
            self._write(change.number, change.data)
        elif change.kind == Kind.ALLOCATE:
            self.size = max(self.size, change.number)
        else:
            self._write(change.number, bytes(-change.number % PAGE))
            self.pages = {number: page for number, page in self.pages.items()
                          if number * PAGE < change.number}
            self.size = change.number

    def after_cut(self, effect, rng):
        left = File()
        left.pages, left.size = dict(self.pages), self.size
        for change in self.pending:
            if not change.synced and change.kind == Kind.WRITE and rng.random() < effect.torn:
                left._tear(change, effect, rng)
            elif change.synced or rng.random() < effect.kept:
                left.apply(change)
        return left

    def write_out(self, path):
        path.touch(0o600, exist_ok=False)
        with path.open("wb", buffering=0) as file:
            for number, page in self.pages.items():
                os.pwrite(file.fileno(), page, number * PAGE)
            file.truncate(self.size)

    def matches(self, path):
        with path.open("rb") as file:
            pages = enumerate(iter(lambda: file.read(PAGE), b""))
            return path.stat().st_size == self.size and all(
                page.ljust(PAGE, b"\0") == self.pages.get(number, ZERO_PAGE)
                for number, page in pages)

    def holds(self, content):
        return content in b"".join(page for _, page in sorted(self.pages.items()))

    def _write(self, offset, data):
        self.size = max(self.size, offset + len(data))
        for start, piece in pieces(offset, data, PAGE):
            number, within = divmod(start, PAGE)
            if len(piece) < PAGE:
                old = self.pages.get(number, ZERO_PAGE)
                piece = old[:within] + piece + old[within + len(piece):]
            if piece == ZERO_PAGE:
                self.pages.pop(number, None)
            else:
                self.pages[number] = piece

    def _tear(self, change, effect, rng):
        if rng.random() < effect.kept:
            self.size = max(self.size, change.number + len(change.data))
        garbled = effect.garbled if len(change.data) > SECTOR else 0
        for offset, page in pieces(change.number, change.data, PAGE):
            if page == ZERO_PAGE and offset // PAGE not in self.pages:
                continue
            for start, sector in pieces(offset, page, SECTOR):
                if rng.random() < garbled:
                    self._write(start, rng.choice([bytes, rng.randbytes])(len(sector)))
                elif rng.random() < effect.kept:
                    self._write(start, sector)


class Folder:
    def __init__(self):
        self.nodes = {}  # by name
        self.pending = []

    def apply(self, change):
        self.nodes = {name: node for name, node in (self.nodes | dict(change.names)).items()
                      if node is not None}

    def listing(self, is_kept=lambda change: True):
        listing = copy.copy(self)
        for change in self.pending:
            if is_kept(change):
                listing.apply(change)
        return listing.nodes

    def after_cut(self, effect, rng):
        left = Folder()
        listing = self.listing(lambda change: rng.random() < effect.kept
                               or (effect.last_name_kept and change is self.pending[-1]))
        left.nodes = {name: node.after_cut(effect, rng) for name, node in listing.items()}
        return left

    def write_out(self, path):
        path.mkdir(0o700)
        for name, node in self.nodes.items():
            node.write_out(path / name)

    def walk(self, path):
        """Each path that a program would see, with its node."""
        yield path, self
        for name, node in self.listing().items():
            yield from node.walk(path / name) if isinstance(node, Folder) else [(path / name, node)]


def pieces(offset, data, unit):
    """The data, split where the disk's units end, each piece with its offset."""
    for boundary in range(offset - offset % unit, offset + len(data), unit):
        start = max(boundary, offset)
        yield start, data[start - offset:boundary + unit - offset]


def node_of(path):
    """What a real file or folder holds, as if all of it were durable."""
    if path.is_dir():
        node = Folder()
        node.nodes = {each.name: node_of(each) for each in path.iterdir()}
    else:
        node = File()
        node.apply(Change(0, Kind.WRITE, data=path.read_bytes()))
    return node


class Disk:
    def __init__(self, root=None):
        self.root = root or Folder()
        self.by_inode = {}
        self.events = 0
        self.trace_start = 0

    def copy(self):
        """What SIGKILL leaves: all can be read, and what was not synced is still at risk."""
        return copy.deepcopy(self)

    def after_cut(self, effect, rng):
        return Disk(self.root.after_cut(effect, rng))

    def mount(self, path):
        """Makes a real folder of it, and gets ready for a trace of what is done there."""
        self._cached().write_out(path)
        self.by_inode = {each.stat().st_ino: node for each, node in self.root.walk(path)}
        self.trace_start = self.events

    def differences(self, path):
        """The paths at which the real folder is not what the disk holds."""
        nodes = dict(self._cached().walk(path))
        return sorted(set(nodes) ^ {path, *path.rglob("*")}) or [
            each for each, node in nodes.items()
            if isinstance(node, File) and not node.matches(each)]

    def files_with(self, content, path):
        return [each for each, node in self._cached().walk(path)
                if isinstance(node, File) and node.holds(content)]

    def play(self, event):
        if event.kind in (Kind.WRITE, Kind.RESIZE, Kind.ALLOCATE):
            change = Change(self.events, event.kind, event.number, event.data)
            self.by_inode[event.inode].pending.append(change)
        elif event.kind == Kind.SYNC:
            self._sync(self.by_inode[event.inode], self.trace_start + event.number)
        elif event.kind == Kind.SYNC_WRITE:
            pending = self.by_inode[event.inode].pending
            assert pending[-1].index == self.trace_start + event.number
            pending[-1] = pending[-1]._replace(synced=True)
        else:
            names = tuple(self._new_names(event).items())
            change = Change(self.events, event.kind, names=names)
            self._find(event.path.parent).pending.append(change)
        self.events += 1

    def _new_names(self, event):
        if event.kind in (Kind.CREATE, Kind.MKDIR):
            self.by_inode[event.inode] = File() if event.kind == Kind.CREATE else Folder()
            return {event.path.name: self.by_inode[event.inode]}
        if event.kind == Kind.UNLINK:
            return {event.path.name: None}
        assert event.data.parent == event.path.parent, "a move between folders is not modelled"
        old_name = {event.path.name: None} if event.kind == Kind.RENAME else {}
        return old_name | {event.data.name: self._find(event.path)}

    def _find(self, path):
        node = self.root
        for name in path.parts:
            node = node.listing()[name]
        return node

    def _cached(self):
        return self.root.after_cut(ALL_KEPT, random.Random(0))

    @staticmethod
    def _sync(node, covered):
        for change in node.pending:
            if change.index < covered:
                node.apply(change)
        node.pending = [change for change in node.pending if change.index >= covered]
