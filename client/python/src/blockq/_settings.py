"""Finds the broker as the command line does: arguments, then variables, then client.conf."""

import codecs
import os
import re
import ssl
from dataclasses import dataclass, field
from typing import NamedTuple

from ._errors import Error

Settings = dict[str, str]

PATH_KEYS = ("ca", "token-file", "cert", "key")
FILE_KEYS = ("address", *PATH_KEYS, "server-name", "plaintext")
FLAGS = {"1": True, "true": True, "yes": True, "on": True,
         "0": False, "false": False, "no": False, "off": False}

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 7411
ADDRESSES_MAX = 32
FILE_BYTES_MAX = 1024 * 1024
TOKEN_BYTES_MAX = 1024

ADDRESS = re.compile(r"(?:\[([\w:.%]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::(\d{1,5}))?", re.A)
ENTRY = re.compile(r"""([^\s=:]+)\s*[=:]\s*(?:"([^"]*)"|'([^']*)'|([^\s"'#;].*?|))"""
                   r"""(?:\s*(?<=[\s"'=:])[#;].*)?""")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Endpoint:
    addresses: list[Address]
    token: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    server_name: str | None


def parse_address(text: str) -> Address:
    found = ADDRESS.fullmatch(text.strip())
    if not found or int(found[3] or 0) > 65535:
        shown = "a URL" if "@" in text or "/" in text else repr(text)  # it may hold a token
        raise Error("CONFIG", f"an address is HOST:PORT or [IPV6]:PORT, not {shown}")
    return Address((found[1] or found[2]).lower(), int(found[3] or DEFAULT_PORT))


def parse_addresses(text: str) -> list[Address]:
    addresses = [parse_address(item) for item in text.removesuffix(",").split(",")]
    if len(addresses) > ADDRESSES_MAX:
        raise Error("CONFIG", f"a client takes at most {ADDRESSES_MAX} addresses")
    return addresses


def read_text(path: str) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(FILE_BYTES_MAX + 1)
        if len(content) > FILE_BYTES_MAX:
            raise Error("CONFIG", f"{path} is larger than 1 MiB")
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
        if "\0" not in text:
            return text
    except OSError as error:
        raise Error("CONFIG", f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        pass
    raise Error("CONFIG", f"{path} is not UTF-8; save the file as UTF-8")


def read_config(path: str) -> Settings:
    settings: Settings = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", read_text(path)), 1):
        if line.strip()[:1] in ("", "#", ";"):
            continue
        found = ENTRY.fullmatch(line.strip())
        if not found or found[1] not in FILE_KEYS:
            raise Error("CONFIG", f"{path}:{number}: expected 'key = value', with one of the keys "
                                  + ", ".join(FILE_KEYS))
        key, value = found[1], found[2] or found[3] or found[4] or ""
        if value and key in PATH_KEYS:
            value = os.path.join(os.path.dirname(path), os.path.expanduser(value))
        settings[key] = value
    return {key: value for key, value in settings.items() if value}


def read_environment() -> Settings:
    names = {key: "BLOCKQ_" + key.upper().replace("-", "_")
             for key in ("config", "token", *FILE_KEYS)}
    return {key: value for key, name in names.items() if (value := os.environ.get(name))}


def inherit(upper: Settings, lower: Settings) -> Settings:
    """A way to log in, or a sign that TLS is expected, hides what a lower source says of that."""
    hidden = set()
    if "token-file" in upper:
        hidden |= {"token"}
    if "cert" in upper:
        hidden |= {"token", "token-file"}
    if "cert" in upper and "cert" in lower:
        hidden |= {"key"}
    if "cert" in upper or "ca" in upper:
        hidden |= {"plaintext"}
    return {key: value for key, value in lower.items() if key not in hidden} | upper


def is_elsewhere(settings: Settings, file: Settings) -> bool:
    """Whether the settings have an address that the file does not."""
    def addresses(source: Settings) -> set[Address]:
        listed = parse_addresses(source["address"]) if "address" in source else []
        return {Address(DEFAULT_HOST if host == "localhost" else host, port)
                for host, port in listed}

    return not addresses(settings) <= addresses(file)


def add_config(settings: Settings) -> Settings:
    """The default file's admin token never goes to another broker."""
    state = os.environ.get("XDG_STATE_HOME", "")
    state = state if os.path.isabs(state) else os.path.expanduser("~/.local/state")
    path = settings.get("config", os.path.join(state, "blockq", "client.conf"))
    is_optional = "address" in settings and "config" not in settings
    try:
        file = read_config(path)
    except Error:
        if is_optional:
            return settings
        if os.path.exists(path):
            raise
        raise Error("UNREACHABLE", f"found no broker: there is no {path}; start blockqd, or set "
                                   "BLOCKQ_ADDRESS or BLOCKQ_CONFIG") from None

    if is_elsewhere(settings, file):
        if is_optional:
            return settings
        file.pop("plaintext", None)
    return inherit(settings, file)


def find_token(settings: Settings) -> str | None:
    if "token" not in settings and "token-file" not in settings:
        return None
    token = (settings.get("token") or read_text(settings["token-file"])).strip()
    if not token.isprintable() or not 0 < len(token.encode()) <= TOKEN_BYTES_MAX:
        source = "the setting" if "token" in settings else settings["token-file"]
        raise Error("CONFIG", f"{source} holds no token: one line of 1 to {TOKEN_BYTES_MAX} bytes")
    return token


def read_ca(path: str) -> str:
    """It may be indented, as when it was pasted from YAML."""
    pem = "\n".join(line.strip() for line in read_text(path).splitlines())
    if "CERTIFICATE-----" not in pem:  # an empty one would stand for the system's CAs
        raise Error("CONFIG", f"cannot use {path}: it holds no certificate in PEM")
    return pem.encode("ascii", "ignore").decode()


def make_tls(settings: Settings) -> ssl.SSLContext | None:
    is_plaintext = FLAGS.get(settings.get("plaintext", "0").lower())
    if is_plaintext is None:
        raise Error("CONFIG", f"plaintext must be 1 or 0, not {settings['plaintext']!r}")
    if "key" in settings and "cert" not in settings:
        raise Error("CONFIG", f"the key {settings['key']} has no certificate; set BLOCKQ_CERT too")
    if is_plaintext and "cert" in settings:
        raise Error("CONFIG", f"the certificate {settings['cert']} needs TLS, but plaintext is set")
    if is_plaintext:
        return None

    try:
        ca = read_ca(settings["ca"]) if "ca" in settings else None
        tls = ssl.create_default_context(cadata=ca)
        # Python 3.13 refuses some CAs that the command line takes.
        tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if "cert" in settings:
            tls.load_cert_chain(settings["cert"], settings.get("key"), password="")
    except OSError as error:
        paths = " or ".join(settings[key] for key in ("ca", "cert", "key") if key in settings)
        raise Error("CONFIG", f"cannot use {paths}: {error}") from None
    return tls


def find_endpoint(given: Settings) -> Endpoint:
    """Reads every file anew, so that a token or a certificate can be rotated."""
    settings = add_config(inherit(given, read_environment()))
    return Endpoint(parse_addresses(settings.get("address", DEFAULT_HOST)), find_token(settings),
                    make_tls(settings), settings.get("server-name"))
