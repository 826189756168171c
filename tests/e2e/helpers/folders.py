"""Looking into data folders and damaging them, for the tests of backups and repairs."""

import hashlib
import os

from helpers.queues import Queues

PAGE = 4096
PIECE = 16 * PAGE


def places_of(path, marker):
    """It reads in pieces, as fresh memory for a whole store costs far more than the search."""
    places, start = [], 0
    with path.open("rb") as file:
        while piece := os.pread(file.fileno(), PIECE + len(marker) - 1, start):
            position = piece.find(marker)
            while position >= 0:
                places.append(start + position)
                position = piece.find(marker, position + len(marker))
            start += PIECE
    return places


def overwrite(path, offset, content):
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), content, offset)


def flip(path, marker, shift=0):
    """Flips a bit `shift` bytes into every copy of the marker in the file."""
    places = places_of(path, marker)
    assert places
    with path.open("r+b") as file:
        for place in places:
            byte, = os.pread(file.fileno(), 1, place + shift)
            os.pwrite(file.fileno(), bytes([byte ^ 1]), place + shift)


def files_with(folder, marker):
    return [path.name for path in folder.iterdir() if path.is_file() and places_of(path, marker)]


def digest(path):
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def digests(folder):
    return {path.name: (digest(path), path.stat().st_mtime_ns)
            for path in folder.iterdir() if path.is_file()}


def tree_state(folder):
    """It differs once anything in or below the folder was written, made or removed."""
    return {path: (path.stat().st_mtime_ns, path.is_file() and digest(path))
            for path in [folder, *folder.rglob("*")]}


def serve(new_broker, folder):
    """A broker on a folder that was restored or salvaged, and has passed a check."""
    queues = Queues(new_broker(folder).start())
    queues.broker.cli("verify")
    return queues


def all_blocks(queues, *place):
    """The id, time and bytes of each block of each name's current version."""
    found = {}
    for file in queues.call("FILE.LIST", "COUNT", 1000, *place)["files"]:
        blocks, start = found.setdefault(file["name"].decode(), []), 0
        while start is not None:
            page = queues.call("BLOCK.LIST", file["name"], *place, "FROM", start, "COUNT", 1000,
                               "DATA")
            blocks += [(block["block"], block["time"], block["data"]) for block in page["blocks"]]
            start = page["next"]
    return found
