"""The HTTP port itself: framing, logins, limits and the routes' description."""

import contextlib
import json
import re
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers.certificates import make_certificate, reload
from helpers.harness import BLOCKQD, LOOPBACK, MIB, ROOT, SANITIZED, wait_until
from helpers.queues import Queues
from helpers.shim import SYNC_NORMAL
from helpers.web import DOCUMENT, Web, read_response, resolve

ROUTE = re.compile(r'"([A-Z]+)",\s+.path = "(.*)"')


def test_requests_may_be_pipelined_chunked_and_split_anywhere(web):
    stream = (web.head_of("PUT", "/v1/files/a", "Transfer-Encoding: chunked") +
              b"2;x=y\r\nhe\r\n3\r\nllo\r\n0\r\nIf-Match: \"trailer\"\r\n\r\n" +
              web.head_of("PUT", "/v1/files/b", "Content-Length: 2", "Expect: 100-continue") +
              b"hi" + web.head_of("GET", "/nowhere") +
              web.head_of("GET", "https://test/v1/files/a", "Connection: close"))
    for size in (1, len(stream)):
        connection = web.raw()
        for start in range(0, len(stream), size):
            connection.send_bytes(stream[start:start + size])
        responses = [read_response(connection) for _ in range(5)]
        assert [response.status // 100 for response in responses] == [2, 1, 2, 4, 2]
        assert (responses[-1].body, connection.read_to_end()) == (b"hello", b"")


def test_what_is_not_plain_http_is_refused_and_ends_the_connection(web, queues):
    smuggled = web.head_of("PUT", "/v1/files/smuggled", "Content-Length: 0")
    for request, status in [
        (b"*1\r\n$4\r\nPING\r\n", 400), (b"GET / HTTP/1.1\r\n\r\n", 400),
        (b"GET / HTTP/2.0\r\nHost: a\r\n\r\n", 505),
        (web.head_of("GET", "/", "X: " + "x" * 20000), 431),
        (web.head_of("GET", "/v1/files/" + "x" * 20000), 431),
        (web.head_of("GET", "/v1/files", f"Content-Length: {len(smuggled)}"), 400),
        (web.head_of("PUT", "/nowhere", f"Content-Length: {len(smuggled)}"), 404),
        *((web.head_of("PUT", "/v1/files/a", *lines), status) for lines, status in [
            (["Content-Length: 0", "Content-Length: 5"], 400), (["Content-Length: -1"], 400),
            (["Content-Length : 5"], 400), (["Transfer-Encoding: gzip, chunked"], 501),
            (["Content-Length: 0", "Transfer-Encoding: chunked"], 400),
            (["Transfer-Encoding: chunked"], 400)]),
        (web.head_of("PUT", "/v1/files/a", "Transfer-Encoding: chunked") + b"4000001\r\n", 413),
    ]:
        connection = web.raw()
        connection.send_bytes(request + smuggled)
        response = read_response(connection)
        assert (response.status, response.json["status"]) == (status, status), request[:80]
        assert connection.read_to_end() == b""
    assert queues.call("FILE.LIST")["files"] == []


def test_an_upload_that_breaks_off_stores_nothing(web, queues):
    connection = web.raw()
    connection.send_bytes(web.head_of("PUT", "/v1/files/a", "Content-Length: 10",
                                      "Expect: 100-continue") + b"short")
    assert read_response(connection).status == 100
    connection.close()
    web.connection.close()
    wait_until(lambda: queues.call("ADMIN.HEALTH")["clients"] == 1, "the client to be gone")
    assert queues.call("FILE.VERSIONS", "a", "STAGED")["versions"] == []


def test_each_request_needs_its_own_token(web):
    for credentials in ["", "Bearer wrong", f"Basic {web.token}", "Bearer"]:
        web.get("/v1/self")
        refusal = web.get("/v1/self", None, {"Authorization": credentials}, status=401)
        assert refusal.headers["WWW-Authenticate"].startswith("Bearer")
    assert "wrong token" in web.broker.log()


def test_rights_hold_and_a_revoked_token_ends_a_long_poll(web, queues):
    secret = queues.new_token("w", "write,consume", "in/")
    writer = Web(web.broker, secret)
    writer.put("/v1/files/in/a", "x")
    web.put("/v1/files/out/a", "x")
    assert writer.get("/v1/files/in/a", status=403).json["code"] == "NOPERM"
    writer.put("/v1/files/out/a", "y", status=403)
    writer.patch("/v1/queues/in/a/settings", {"paused": 1}, status=403)
    assert [file["name"] for file in writer.get("/v1/files").json["files"]] == ["in/a"]

    connection = writer.raw()
    connection.send_bytes(writer.head_of("POST", "/v1/queues/in/q/lease?wait=600000"))
    queues.wait_for_stats("in/q", waiters=1)
    queues.call("TOKEN.REVOKE", "w")
    assert read_response(connection).status == 401


def test_a_certificate_logs_in_a_program_but_no_browser(new_broker, programs, tmp_path):
    pair = make_certificate(programs, tmp_path, "robot")
    broker = new_broker().start("--client-ca", pair[0])
    broker.connect().call("TOKEN.CREATE", "robot", "GRANT", "write", "")
    context = broker.tls_context()
    context.load_cert_chain(*pair)
    robot = Web(broker, "", context)

    assert robot.get("/v1/self").json["name"] == "robot"
    robot.post("/v1/queues/q/push", "x", {"Origin": "https://elsewhere.test"}, status=401)
    robot.get("/v1/self", None, {"Sec-Fetch-Site": "same-origin"}, status=401)


def test_nothing_is_confirmed_before_its_sync(shimmed):
    web = Web(shimmed.broker)
    connection = web.raw()
    with shimmed.shim.holding_next_sync():
        connection.send_bytes(web.head_of("PUT", "/v1/files/a", "Content-Length: 1") + b"x")
    connection.socket.settimeout(0.2)
    with pytest.raises(TimeoutError):
        connection.socket.recv(1)

    shimmed.shim.set_syncs(SYNC_NORMAL)
    connection.socket.settimeout(None)
    assert read_response(connection).status == 201


def test_the_deadline_for_a_login_spares_the_response_to_an_only_request(web, queues):
    """Python's urllib sends such requests. The second connection waits out the deadline."""
    queues.push("large", bytes(12 * MIB))
    connection = web.raw()
    connection.send_bytes(web.head_of("GET", "/v1/block/large?id=0", "Connection: close"))
    assert web.raw().read_to_end() == b""
    assert read_response(connection).body == bytes(12 * MIB)


def test_strangers_cannot_make_the_broker_hold_their_bodies(new_broker):
    broker = new_broker().start("--max-memory", "16MiB")
    web = Web(broker)
    before = broker.anonymous_memory()

    def intrude(token):
        stranger = Web(broker, token)
        connection = stranger.raw()
        with contextlib.suppress(OSError):
            connection.send_bytes(stranger.head_of("PUT", "/v1/files/a",
                                                   f"Content-Length: {60 * MIB}") + bytes(8 * MIB))
        added = broker.anonymous_memory() - before
        connection.close()
        return added

    with ThreadPoolExecutor(16) as pool:
        assert max(pool.map(intrude, ["", "wrong"] * 16)) < 16 * MIB or SANITIZED
    assert web.get("/v1/files").json["files"] == []


def test_uploads_share_the_memory_budget_and_lose_nothing(new_broker):
    queues = Queues(new_broker().start("--max-memory", "16MiB"))
    web = Web(queues.broker)
    stalled = web.raw()
    stalled.send_bytes(web.head_of("PUT", "/v1/files/stalled", f"Content-Length: {9 * MIB}") +
                       bytes(6 * MIB))

    def upload(number):
        client = Web(queues.broker)
        content = bytes([number]) * (4 * MIB)
        client.put(f"/v1/files/{number}", content)
        return client.get(f"/v1/files/{number}").body == content

    wait_until(lambda: queues.info("request_bytes") >= 10**6, "the body to count")
    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(upload, range(6)))
    assert "does not finish its request" in queues.broker.log()


def test_the_document_has_every_route_and_no_other(web):
    table = (ROOT / "broker/http/routes/table.c").read_text()
    routes = {(path, method) for method, path in re.findall(ROUTE, table)}
    described = {(path, method.upper()): operation for path, methods in DOCUMENT["paths"].items()
                 for method, operation in methods.items()}
    assert set(described) == routes and len(routes) > 30
    assert len({operation["operationId"] for operation in described.values()}) == len(routes)
    for reference in re.findall(r'"\$ref": "(.*?)"', json.dumps(DOCUMENT)):
        assert resolve({"$ref": reference})

    manual = (ROOT / "docs/http.md").read_text()
    stranger = Web(web.broker, "")
    for (pattern, method), operation in described.items():
        assert re.search(rf"`[A-Z, ]*{method}[A-Z, ]* {pattern.replace('{name}', 'NAME')}`", manual)
        path = pattern.replace("{name}", "index.html")
        allowed = web.call("OPTIONS", path, status=405).headers["Allow"].split(", ")
        assert set(allowed) - {"HEAD"} == {each.upper() for each in DOCUMENT["paths"][pattern]}
        if "security" in operation:
            stranger.call(method, path)
            continue

        stranger.call(method, path, status=401)
        taken = web.call(method, path, unheard="of", status=400).json["detail"].split(":")[1]
        taken = taken.replace("meta.KEY", "properties").replace("attribute.KEY", "attributes")
        assert set(taken.split()) - {"none"} == {
            parameter["name"] for parameter in map(resolve, operation["parameters"])
            if parameter["in"] == "query"}


def free_pair():
    """Two bound sockets on ports in a row. A broker can listen there, and nobody gets them."""
    while True:
        pair = [socket.socket(), socket.socket()]
        for each in pair:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        pair[0].bind((LOOPBACK, 0))
        with contextlib.suppress(OSError, OverflowError), socket.socket() as probe:
            probe.bind((LOOPBACK, pair[0].getsockname()[1] + 1))
            probe.close()
            pair[1].bind((LOOPBACK, pair[0].getsockname()[1] + 1))
            return pair
        for each in pair:
            each.close()


def test_the_port_follows_the_main_one_and_can_be_off(new_broker, programs):
    main, beside = free_pair()
    with main, beside:
        port = main.getsockname()[1]
        broker = new_broker()
        broker.chooses_http = False
        broker.start("--listen", f"{LOOPBACK}:{port}")
        assert broker.http_port == port + 1
        assert b"http_port:%d\r" % (port + 1) in broker.connect().call("INFO")

        broker.restart("--listen", f"{LOOPBACK}:{port}", "--http", "off")
        assert b"http_port:0\r" in broker.connect().call("INFO")

        beside.listen()
        broker.restart("--listen", f"{LOOPBACK}:{port}")
        assert "HTTP is off: cannot listen" in broker.log()
        broker.stop()
        for address, status, message in [(f"{LOOPBACK}:{port + 1}", 1, "--http"),
                                         (LOOPBACK, 2, "HOST:PORT or off")]:
            assert message in programs.run(BLOCKQD, "--data", broker.data, "--listen",
                                           f"{LOOPBACK}:0", "--http", address,
                                           status=status).stderr


def test_plaintext_is_refused_unless_it_is_asked_for(web, broker):
    with socket.create_connection((broker.host, broker.http_port)) as plain:
        plain.sendall(web.head_of("GET", "/healthz"))
        answer = plain.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 400") and b"https://" in answer
    assert Web(broker.restart("--plaintext")).get("/v1/self").json["name"] == "admin"


def test_the_certificate_covers_its_host_and_follows_a_reload(new_broker):
    broker = new_broker().start("--http", "127.0.0.2:0")
    place = ("127.0.0.2", broker.http_port)
    context = broker.tls_context()
    with context.wrap_socket(socket.create_connection(place), server_hostname=place[0]):
        first = ssl.get_server_certificate(place)
    (broker.data / "tls/server.pem").unlink()
    reload(broker)
    assert first != ssl.get_server_certificate(place) == \
        ssl.get_server_certificate((broker.host, broker.port))
