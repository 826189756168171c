"""One connection: redis-py's, with verified TLS and the broker's error words."""

import re
import socket
import ssl
from collections.abc import Sequence
from typing import Any

import redis
from redis import exceptions

from ._errors import Error
from ._settings import Address, Endpoint
from ._wire import Command

# Several commands are a transaction.
Request = Sequence[Command]

# redis-py takes these words off the message.
CODES: dict[type[Exception], str] = {exceptions.AuthenticationError: "WRONGPASS",
                                     exceptions.NoPermissionError: "NOPERM"}

# An aborted transaction counts as the error of the command that failed.
REFUSAL = re.compile(r"(?:command \d+ \(\S+\) failed: )?([A-Z]{4,}) (.*)", re.S)

ALERT = re.compile(r"ALERT_\w*(CERTIFICATE|UNKNOWN_CA|DECRYPT_ERROR)")


def to_error(refusal: Exception) -> Error:
    found = REFUSAL.fullmatch(str(refusal))
    if type(refusal) in CODES or not found:
        return Error(CODES.get(type(refusal), "ERR"), str(refusal))
    return Error(found[1], found[2])


def to_failure(error: Exception, code: str, what: str) -> Error:
    """In TLS 1.3 the broker refuses a client's certificate only after the handshake."""
    is_refusal = isinstance(error.__context__, ssl.SSLError) and ALERT.search(str(error))
    return Error("TLS" if is_refusal else code, f"{what}: {error}")


class Connection(redis.Connection):
    def __init__(self, endpoint: Endpoint, address: Address, timeout: float) -> None:
        super().__init__(host=address.host, port=address.port, password=endpoint.token,
                         socket_timeout=timeout, socket_connect_timeout=timeout)
        self.endpoint = endpoint
        self.address = address
        try:
            self.connect()
        except (exceptions.AuthenticationError, exceptions.ResponseError) as refusal:
            raise to_error(refusal) if endpoint.token else Error("NOAUTH", str(refusal)) from None
        except exceptions.RedisError as error:
            raise to_failure(error, "UNREACHABLE", f"cannot reach {address}") from None

    def _connect(self) -> socket.socket:
        """redis-py's own TLS can verify no other name than the host's."""
        self.channel: socket.socket = super()._connect()  # type: ignore[misc]
        if self.endpoint.tls is not None:
            name = (self.endpoint.server_name or self.address.host).removesuffix(".")
            try:
                self.channel = self.endpoint.tls.wrap_socket(self.channel, server_hostname=name)
            except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
                raise
            except (ssl.SSLError, ValueError) as error:
                raise Error("TLS", f"cannot secure the connection to {self.address}: {error}")
        return self.channel

    def is_open(self) -> bool:
        """A request on one that the broker has closed meanwhile would be in doubt for nothing."""
        try:
            return not self.can_read(timeout=0)
        except exceptions.RedisError:
            return False

    def exchange(self, requests: Sequence[Request], timeout: float) -> list[Any]:
        """Pipelines the requests. A refusal is a reply, unless the connection ends with it."""
        framed = [[["MULTI"], *request, ["EXEC"]] if len(request) > 1 else request
                  for request in requests]
        packed: Any = self.pack_commands([each for commands in framed for each in commands])
        try:
            self.channel.settimeout(timeout)
            self.send_packed_command(packed)
            return [[self.read_reply() for _ in commands][-1] for commands in framed]
        except exceptions.AuthenticationError as refusal:
            raise Error("NOAUTH", str(refusal)) from None
        except (exceptions.RedisError, OSError) as error:
            raise to_failure(error, "IN_DOUBT", f"lost the connection to {self.address}") from None

    def read_reply(self) -> Any:
        try:
            return self.read_response()
        except exceptions.ResponseError as refusal:
            error = to_error(refusal)
        if error.code == "NOTLEADER":
            raise error
        return error
