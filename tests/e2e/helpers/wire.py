"""A small RESP2 and RESP3 client, for tests of pipelining and of the bytes on the wire."""

import contextlib
import socket
import ssl
import struct

# Every wait in the tests ends here. It is generous, because it only matters when a test fails.
DEADLINE_S = 60


class ReplyError(Exception):
    """An error reply. `word` is its first word, such as STALE."""

    @property
    def word(self):
        return str(self).split(" ", 1)[0]


def encode(*arguments):
    """The bytes of one request. Whatever is not bytes is sent as its text."""
    parts = [b"*%d\r\n" % len(arguments)]
    for argument in arguments:
        content = argument if isinstance(argument, bytes) else str(argument).encode()
        parts += [b"$%d\r\n" % len(content), content, b"\r\n"]
    return b"".join(parts)


def as_map(reply):
    """A map reply of either protocol, as a dict with str keys."""
    if isinstance(reply, dict):
        return reply
    return {key.decode(): value for key, value in zip(reply[::2], reply[1::2], strict=True)}


class Connection:
    """Simple strings are read as str, bulks as bytes, and RESP3 maps as dicts with str keys."""

    def __init__(self, channel):
        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = channel
        self.input = channel.makefile("rb")

    def send_bytes(self, content):
        self.socket.sendall(content)

    def send_what_fits(self, content):
        """To a broker that may have stopped reading."""
        self.socket.settimeout(0.05)
        with contextlib.suppress(TimeoutError):
            self.send_bytes(content)

    def send(self, *arguments):
        self.send_bytes(encode(*arguments))

    def read_bytes(self, count):
        content = self.input.read(count)
        if len(content) < count:
            raise EOFError(f"the broker closed the connection after {content!r}")
        return content

    def read_line(self):
        """One line, without its CRLF."""
        line = self.input.readline()
        if not line.endswith(b"\r\n"):
            raise EOFError(f"the broker closed the connection after {line!r}")
        return line[:-2]

    def read(self):
        """The next reply. An error is returned as a ReplyError, not raised."""
        line = self.read_line()
        kind, rest = line[:1], line[1:]
        if line in (b"_", b"$-1", b"*-1"):
            return None
        if kind == b"+":
            return rest.decode()
        if kind == b"-":
            return ReplyError(rest.decode())
        if kind == b":":
            return int(rest)
        if kind == b"$":
            content = self.read_bytes(int(rest))
            assert self.read_bytes(2) == b"\r\n"
            return content
        if kind == b"*":
            return [self.read() for _ in range(int(rest))]
        assert kind == b"%", f"not RESP: {line!r}"
        return as_map([self.read() for _ in range(2 * int(rest))])

    def call(self, *arguments):
        """Sends a request and returns its reply. An error is raised."""
        self.send(*arguments)
        reply = self.read()
        if isinstance(reply, ReplyError):
            raise reply
        return reply

    def error(self, *arguments):
        """Sends a request that must fail, and returns the error's text."""
        self.send(*arguments)
        reply = self.read()
        assert isinstance(reply, ReplyError), f"expected an error, got {reply!r}"
        return str(reply)

    def pipeline(self, *requests):
        """Sends the requests in one write, and returns their replies, as read() does."""
        self.send_bytes(b"".join(encode(*request) for request in requests))
        return [self.read() for _ in requests]

    def transact(self, *requests):
        """Sends the requests between MULTI and EXEC, and returns the reply to EXEC."""
        return self.pipeline(["MULTI"], *requests, ["EXEC"])[-1]

    def read_to_end(self):
        """All that comes until the broker closes or resets the connection."""
        received = b""
        try:
            while piece := self.input.read1():
                received += piece
        except (ConnectionResetError, ssl.SSLEOFError):
            pass
        return received

    def leave(self, how):
        """With "reset", "half-close", or else a plain close."""
        if how == "reset":
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if how == "half-close":
            socket.socket.shutdown(self.socket, socket.SHUT_WR)
        else:
            self.close()

    def close(self):
        self.input.close()
        self.socket.close()
