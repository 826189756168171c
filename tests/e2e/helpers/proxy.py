"""A TCP proxy for a server on loopback, which loses what the test tells it to."""

import contextlib
import math
import select
import socket
import threading

from helpers.harness import LOOPBACK


class Proxy:
    def __init__(self, port):
        self.port = port
        self.listener = socket.create_server((LOOPBACK, 0))
        self.address = f"{LOOPBACK}:{self.listener.getsockname()[1]}"
        self.flags = ("--address", self.address, "--plaintext")
        self.accepted = 0
        self.forgotten = 0
        self.command = None
        self.drops_left = 0
        self.dropped = 0
        self.counted_command = None
        self.counted = 0
        self.mute_after = math.inf
        self.idle_s = None
        self.replacements = {}
        threading.Thread(target=self.accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)

    def drop_answers(self, command, count=1):
        """Passes that command on, and hangs up in place of its answer."""
        self.command, self.drops_left = command, count

    def count_sends_with(self, command):
        """Counts the round trips that have that command, however many they pipeline."""
        self.counted_command = command

    def mute_after_bytes(self, count):
        """The first connection to send that many more bytes stays open, and gets nothing back."""
        self.mute_after = count

    def forget_connections(self):
        """As a NAT does: those that are open carry nothing more, and are not closed."""
        self.forgotten = self.accepted

    def accept(self):
        with contextlib.suppress(OSError), self.listener:
            while True:
                client, _ = self.listener.accept()
                self.accepted += 1
                threading.Thread(target=self.relay, args=[client, self.accepted],
                                 daemon=True).start()

    def relay(self, client, number):
        upstream = socket.create_connection((LOOPBACK, self.port))
        drops, is_muted, counted, is_answered = False, False, 0, True
        with contextlib.suppress(OSError), client, upstream:
            while True:
                ready = select.select([client, upstream], [], [], self.idle_s)[0]
                data = ready and ready[0].recv(65536)
                if not data:
                    return
                source = ready[0]
                if number <= self.forgotten:
                    continue
                if source is upstream and (drops or is_muted):
                    self.dropped += 1
                    if drops:
                        return
                    continue
                if source is client and self.drops_left > 0 and self.command in data:
                    self.drops_left -= 1
                    drops = True
                if source is upstream:
                    is_answered = True
                elif is_answered and self.counted_command and self.counted_command in data:
                    self.counted += 1
                    is_answered = False
                counted += len(data) if source is client and self.mute_after < math.inf else 0
                if counted >= self.mute_after:
                    is_muted, self.mute_after = True, math.inf
                for old, new in self.replacements.items():
                    data = data.replace(old, new)
                (upstream if source is client else client).sendall(data)
