"""An HTTP client for the tests. It checks each response against the broker's OpenAPI document."""

import functools
import http.client
import json
import re
import socket
from dataclasses import dataclass
from urllib.parse import quote, urlencode

import jsonschema

from helpers.wire import DEADLINE_S

# The same in every broker, so it is fetched once.
DOCUMENT = {}


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @functools.cached_property
    def json(self):
        return json.loads(self.body)


def escape(name):
    return quote(name, safe="")


def resolve(item):
    if "$ref" not in item:
        return item
    return functools.reduce(dict.__getitem__, item["$ref"].split("/")[1:], DOCUMENT)


def operations_at(path):
    """By method, in lower case."""
    return next((methods for pattern, methods in DOCUMENT["paths"].items()
                 if re.fullmatch(re.escape(pattern).replace(r"\{name\}", ".*"), path)), {})


def check_against_document(method, path, response):
    operation = operations_at(path).get("get" if method == "HEAD" else method.lower())
    if response.status >= 400:
        declared = DOCUMENT["components"]["responses"]["Problem"]
        assert response.headers["Content-Type"] == "application/problem+json"
        assert operation or response.status in (404, 405)
    else:
        declared = operation["responses"][str(response.status)]

    schema = declared.get("content", {}).get(response.headers["Content-Type"], {}).get("schema")
    assert "content" in declared or not response.body
    if schema and method != "HEAD":
        validator = jsonschema.Draft202012Validator(schema | {"components": DOCUMENT["components"]})
        validator.validate(response.json)


class Web:
    """Keeps its connection for as long as the broker does."""

    def __init__(self, broker, token=None, context=None):
        self.broker = broker
        self.token = broker.token if token is None else token
        self.context = None if broker.plaintext else context or broker.tls_context()
        place = {"host": broker.host, "port": broker.http_port, "timeout": DEADLINE_S}
        self.connection = (http.client.HTTPSConnection(**place, context=self.context)
                           if self.context else http.client.HTTPConnection(**place))
        broker.clients.append(self.connection.close)
        if not DOCUMENT:
            self.connection.request("GET", "/v1/openapi.json")
            DOCUMENT.update(json.load(self.connection.getresponse()))

    def begin(self, method, path, body=None, headers=None, **query):
        """Sends a request, and returns the response with its body unread."""
        login = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        headers = login | (headers or {})
        if isinstance(body, (dict, list)):
            body, headers = json.dumps(body), {"Content-Type": "application/json"} | headers
        body = body.encode() if isinstance(body, str) else body
        self.connection.request(method, path + ("?" + urlencode(query) if query else ""), body,
                                headers)
        return self.connection.getresponse()

    def call(self, method, path, body=None, headers=None, status=None, **query):
        """Without a `status`, any success will do."""
        begun = self.begin(method, path, body, headers, **query)
        response = Response(begun.status, begun.headers, begun.read())
        assert response.status == status if status else response.status < 300, response
        check_against_document(method, path, response)
        return response

    get = functools.partialmethod(call, "GET")
    put = functools.partialmethod(call, "PUT")
    post = functools.partialmethod(call, "POST")
    patch = functools.partialmethod(call, "PATCH")
    delete = functools.partialmethod(call, "DELETE")

    def raw(self):
        """A new connection, for bytes of the test's own."""
        channel = socket.create_connection((self.broker.host, self.broker.http_port), DEADLINE_S)
        return self.broker.wrap(channel, self.context)

    def head_of(self, method, target, *lines):
        """The bytes of a request's head, with the token."""
        lines = (f"{method} {target} HTTP/1.1", "Host: test", *lines,
                 *([f"Authorization: Bearer {self.token}"] if self.token else []))
        return "".join(f"{line}\r\n" for line in (*lines, "")).encode()


def parse_metrics(text):
    """The value of each series."""
    return {series: float(value)
            for series, value in re.findall(r"^(\w.*) (\S+)$", text.decode(), re.M)}


def read_metrics(web, **query):
    return parse_metrics(web.get("/metrics", **query).body)


def read_response(connection):
    """The next response on a raw connection."""
    status = int(connection.read_line().split()[1])
    headers = http.client.parse_headers(connection.input)
    return Response(status, headers, connection.read_bytes(int(headers["Content-Length"] or 0)))
