"""A few of libblockq's calls, for measurements in which its own reconnecting counts."""

import ctypes
import functools
from collections.abc import Sequence
from ctypes import POINTER, byref, c_char_p, c_int, c_size_t, c_uint64, c_void_p
from pathlib import Path
from typing import Any

from .context import Context, Failure

CLIENT_CONFIG = 0
CLIENT_ISOLATED = 5
ALL_RECORDS = c_size_t(-1)


class Record(ctypes.Structure):
    _fields_ = [("bytes", c_char_p), ("size", c_size_t)]


# The result and the arguments of each.
SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "client_new": (c_void_p, []),
    "client_free": (None, [c_void_p]),
    "client_message": (c_char_p, [c_void_p]),
    "client_set_text": (c_int, [c_void_p, c_int, c_char_p]),
    "client_set_number": (c_int, [c_void_p, c_int, c_uint64]),
    "queue_push": (c_int, [c_void_p, c_char_p, c_char_p, POINTER(Record), c_size_t, c_void_p]),
    "queue_lease": (c_int, [c_void_p, c_char_p, c_uint64, c_uint64, POINTER(c_void_p)]),
    "queue_ack": (c_int, [c_void_p, c_char_p, c_char_p, c_void_p, c_size_t, c_void_p]),
    "lease_token": (c_char_p, [c_void_p]),
    "lease_free": (None, [c_void_p]),
}


@functools.cache
def load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    for name, (result, arguments) in SIGNATURES.items():
        function = getattr(library, f"blockq_{name}")
        function.restype, function.argtypes = result, arguments
    return library


def block_of(records: Sequence[bytes]) -> ctypes.Array[Record]:
    return (Record * len(records))(*(Record(record, len(record)) for record in records))


class Client:
    """With the library's defaults. Other threads run during a call."""

    def __init__(self, context: Context, config: Path) -> None:
        self.library = load(context.build / "libblockq.so")
        self.handle = self.library.blockq_client_new()
        self.check(self.library.blockq_client_set_number(self.handle, CLIENT_ISOLATED, 1))
        self.check(self.library.blockq_client_set_text(self.handle, CLIENT_CONFIG, bytes(config)))

    def close(self) -> None:
        self.library.blockq_client_free(self.handle)

    def check(self, status: int) -> None:
        if status != 0:
            raise Failure(self.library.blockq_client_message(self.handle).decode())

    def push(self, queue: bytes, block: ctypes.Array[Record]) -> None:
        self.check(
            self.library.blockq_queue_push(self.handle, queue, None, block, len(block), None))

    def take(self, queue: bytes, wait_ms: int) -> None:
        """Leases a block and acks it. An ack that is resent after a failover may be refused."""
        lease = c_void_p()
        self.check(self.library.blockq_queue_lease(self.handle, queue, 0, wait_ms, byref(lease)))
        if lease:
            token = self.library.blockq_lease_token(lease)
            self.library.blockq_queue_ack(self.handle, queue, token, None, ALL_RECORDS, None)
            self.library.blockq_lease_free(lease)
