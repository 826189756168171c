"""Documents over HTTP."""

import gzip
import hashlib
import http.client
import random
import time

import pytest

from helpers.folders import flip
from helpers.harness import LONG, MIB, SANITIZED, wait_until
from helpers.web import Web, escape, read_response

DOC = "/v1/files/doc"


def test_a_document_is_stored_read_replaced_and_deleted(web, broker):
    text = "Grüße\n".encode("latin-1")
    first = web.put(DOC, text, {"Content-Type": "text/plain; charset=ISO-8859-1"}, status=201,
                    **{"meta.owner": "ada & co"})
    read = web.get(DOC)
    assert (read.body, read.headers["ETag"]) == (text, first.headers["ETag"])
    assert read.headers["Content-Type"] == "text/plain; charset=ISO-8859-1"
    assert broker.cli("cat", "doc", "--text").stdout == "Grüße\n"
    assert {key: value["value"] for key, value in web.get("/v1/meta/doc").json.items()} == {
        "content-type": "text/plain", "encoding": "ISO-8859-1", "owner": "ada & co"}

    head = web.call("HEAD", DOC)
    assert (head.headers["Content-Length"], head.body) == (str(len(text)), b"")

    packed = gzip.compress(b"second")
    assert web.put(DOC, packed, {"Content-Encoding": "gzip"}, status=200).json["version"] == 1
    read = web.get(DOC)
    assert (read.body, read.headers["Content-Encoding"]) == (packed, "gzip")
    assert read.headers["Content-Type"] == "application/octet-stream"

    versions = web.get("/v1/versions/doc").json["versions"]
    assert [version["state"] for version in versions] == ["deleted", "live"]
    assert web.get(DOC, at=versions[0]["published"]).body == text

    web.delete(DOC, status=204)
    assert web.get(DOC, status=404).json["code"] == "NOTFOUND"
    web.delete(DOC, status=404)
    web.put(DOC, b"", status=201)
    assert web.get(DOC).body == b""


@pytest.mark.parametrize("name", [
    "a/b c/ü 日本+?#%.txt", "/", "a//../b/", "x/push", '"\\<b>', "é" * 200,
], ids=ascii)
def test_any_legal_name_works(web, name):
    web.put("/v1/files/" + escape(name), name)
    assert [file["name"] for file in web.get("/v1/files").json["files"]] == [name]
    assert web.get("/v1/files/" + escape(name).replace("%2F", "/")).body.decode() == name
    assert web.get("/v1/files/", name=name).body.decode() == name
    assert web.get(f"/v1/queues/{escape(name).replace('%2F', '/')}/stats").json["records"] == 1


@pytest.mark.parametrize("name, message", [
    ("", "name"), ("a%00b", "control"), ("%ff", "UTF-8"), ("100%", "%25"), ("%zz", "%25"),
])
def test_an_illegal_name_is_refused(web, name, message):
    assert message in web.put("/v1/files/" + name, "x", status=400).json["detail"]


def test_conditions_let_one_of_two_writers_win(web):
    web.put(DOC, "no", {"If-Match": "*"}, status=412)
    tag = web.put(DOC, "one", {"If-None-Match": "*"}, status=201).headers["ETag"]
    web.put(DOC, "no", {"If-None-Match": "*"}, status=412)
    assert web.get(DOC, None, {"If-None-Match": f'"x", W/{tag}'}, status=304).headers["ETag"] == tag
    web.put(DOC, "no", {"If-Match": f"W/{tag}"}, status=412)

    newer = web.put(DOC, "two", {"If-Match": f'"x", {tag}'}, status=200).headers["ETag"]
    assert newer in web.put(DOC, "no", {"If-Match": tag}, status=412).json["detail"]
    web.delete(DOC, None, {"If-Match": tag}, status=412)
    web.get(DOC, None, {"If-Match": tag}, status=412)
    assert web.get(DOC, None, {"If-None-Match": tag}, status=200).body == b"two"

    web.post("/v1/blocks/doc", "+", status=201)
    web.delete(DOC, None, {"If-Match": newer}, status=412)
    web.delete(DOC, None, {"If-Match": web.get(DOC).headers["ETag"]}, status=204)


def test_a_condition_holds_to_the_end_of_a_large_upload(web, queues):
    """They are stored in steps, side by side."""
    queues.call("ZONE.SET", "", "block-size", 4096)
    size = 16 * 1024 * 1024
    writers = [web.raw() for _ in range(3)]
    for writer in writers:
        head = web.head_of("PUT", DOC, "If-None-Match: *", f"Content-Length: {size}")
        writer.send_bytes(head + bytes(size - 1))
    for writer in writers:
        writer.send_bytes(b"x")

    assert sorted(read_response(writer).status for writer in writers) == [201, 412, 412]
    assert len(web.get("/v1/versions/doc", staged=1).json["versions"]) == 1
    assert web.get(DOC).body == bytes(size - 1) + b"x"


def test_a_condition_or_a_part_is_never_passed_over(web):
    web.put(DOC, "whole")
    web.patch("/v1/meta/doc", {"k": "v"}, {"If-Match": '"x"'}, status=400)
    web.put(DOC, "part", {"Content-Range": "bytes 0-3/10"}, status=400)
    assert (web.get(DOC).body, web.get("/v1/meta/doc").json) == (b"whole", {})


@pytest.mark.parametrize("compression", ["none", "zstd"])
def test_ranges_cross_blocks(web, queues, compression):
    queues.call("ZONE.SET", "", "block-size", 1000, "compression", compression)
    content = random.randbytes(300_000).hex().encode()
    tag = web.put(DOC, content).headers["ETag"]
    assert web.get("/v1/info/doc").json["blocks"] == 600

    for header, part in [("0-0", slice(1)), ("999-1000", slice(999, 1001)), ("-5", slice(-5, None)),
                         ("555555-", slice(555555, None)), ("7-999999999", slice(7, None)),
                         ("-999999999", slice(None))]:
        response = web.get(DOC, None, {"Range": f"bytes={header}", "If-Range": tag}, status=206)
        first, end, _ = part.indices(len(content))
        assert response.body == content[part]
        assert response.headers["Content-Range"] == f"bytes {first}-{end - 1}/{len(content)}"

    for header in ["bytes=600000-", "bytes=-0"]:
        refusal = web.get(DOC, None, {"Range": header}, status=416)
        assert refusal.headers["Content-Range"] == "bytes */600000"
    for headers in [{"Range": "bytes=0-1,5-6"}, {"Range": "bytes=5-1"}, {"Range": "lines=0-1"},
                    {"Range": "bytes=0-1", "If-Range": '"old"'}]:
        assert web.get(DOC, None, headers, status=200).body == content


def test_a_past_state_of_very_many_blocks_is_measured_first(web, queues):
    queues.push("doc", "x")
    for _ in range(17):
        queues.call("BLOCK.COPY", "doc", "doc")
    then = queues.stats("doc", "time")
    queues.push("doc", "later")
    assert web.get("/v1/info/doc", at=then).json["size"] is None
    part = web.get(DOC, None, {"Range": "bytes=-3"}, at=then, status=206)
    assert (part.body, part.headers["Content-Range"]) == (b"xxx", "bytes 131069-131071/131072")


def test_properties_blocks_and_listings(web):
    for name in "abc":
        web.put(f"/v1/files/dir/{name}", name)
    page = web.get("/v1/files", prefix="dir/", count=2, meta="true").json
    assert ([file["name"] for file in page["files"]], page["next"]) == (["dir/a", "dir/b"], "dir/c")
    assert web.get("/v1/files", **{"from": page["next"]}).json["next"] is None

    web.patch("/v1/meta/dir/a", {"x": "1", "y": 2})
    assert list(web.patch("/v1/meta/dir/a", {"x": None, "z": ""}).json) == ["y", "z"]
    web.patch("/v1/meta/dir/a", {"y": None, "z": None}, status=400)

    assert web.put("/v1/block/dir/a", b"\xff", id=5).json == {"replaced": 0}
    assert web.get("/v1/block/dir/a", id=5).body == b"\xff"
    blocks = web.get("/v1/blocks/dir/a", data=1).json["blocks"]
    assert [block["data"] for block in blocks] == ["a", {"base64": "/w=="}]
    web.delete("/v1/block/dir/a", id=5, status=204)
    web.get("/v1/block/dir/a", id=5, status=404)
    web.delete("/v1/block/dir/a", id=5, status=404)


def test_a_body_past_the_limit_is_refused_unread_and_goes_through_a_staged_version(web):
    connection = web.raw()
    connection.send_bytes(web.head_of("PUT", DOC, f"Content-Length: {64 * MIB + 1}",
                                      "Expect: 100-continue"))
    refusal = read_response(connection)
    assert refusal.status == 413 and "staged" in refusal.json["detail"]

    tag = web.put(DOC, "old").headers["ETag"]
    version = web.post("/v1/versions/doc", staged=1, replace=1, status=201,
                       **{"meta.content-type": "video/mp4"}).json["version"]
    parts = [random.randbytes(64 * MIB), b"end"]
    for number, part in enumerate(parts):
        web.put("/v1/block/doc", part, version=version, id=number)
    assert web.get(DOC).body == b"old"
    web.post("/v1/publish/doc", None, {"If-Match": '"other"'}, version=version, status=412)
    web.post("/v1/publish/doc", None, {"If-Match": tag}, version=version)
    read = web.get(DOC)
    assert read.body == b"".join(parts) and read.headers["Content-Type"] == "video/mp4"


def test_a_put_that_fails_leaves_nothing(web, queues):
    queues.call("ZONE.SET", "", "block-size", 10, "quota", 50)
    web.put(DOC, "kept")
    assert web.put(DOC, "x" * 100, status=507).json["code"] == "FULL"
    assert web.get(DOC).body == b"kept"
    assert len(web.get("/v1/versions/doc", staged=1).json["versions"]) == 1


def test_a_stored_page_is_inert_and_a_property_cannot_add_a_header(web, queues):
    web.put(DOC, "<script>alert(1)</script>", {"Content-Type": "text/html"})
    headers = web.get(DOC).headers
    assert headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")
    assert headers["X-Content-Type-Options"] == "nosniff"

    for key in ("content-type", "encoding", "content-encoding"):
        queues.call("FILE.META", "doc", "SET", key, "a\r\nSet-Cookie: b")
    headers = web.get(DOC).headers
    assert (headers["Set-Cookie"], headers["Content-Type"]) == (None, "application/octet-stream")


def make_large(queues, size):
    """Of copies, which take no space. Returns the bytes that repeat."""
    pattern = random.randbytes(8 * MIB)
    for start in range(0, len(pattern), MIB):
        queues.call("BLOCK.APPEND", "pattern", "DATA", pattern[start:start + MIB])
    for _ in range(size // len(pattern)):
        queues.call("BLOCK.COPY", "pattern", "doc")
    return pattern


def test_a_large_download_to_a_slow_client_leaves_memory_flat(web, queues):
    size = (2048 if LONG else 128) * MIB
    pattern = make_large(queues, size)
    queues.restart()
    web = Web(queues.broker)
    before = queues.broker.anonymous_memory()

    response = web.begin("GET", DOC)
    readings = []
    for _ in range(size // len(pattern)):
        time.sleep(0.05)
        readings.append(queues.broker.anonymous_memory() - before)
        assert response.read(len(pattern)) == pattern
    assert response.read() == b""
    print(f"the most that the download added: {max(readings) / MIB:.1f} MiB")
    assert SANITIZED or max(readings) < 16 * MIB


def test_a_download_is_of_one_state_and_lets_go_of_it(web, queues):
    queues.call("ZONE.SET", "", "keep-versions", 0)
    pattern = make_large(queues, 64 * MIB)
    response = web.begin("GET", DOC)
    Web(queues.broker).put(DOC, "new")
    queues.call("ADMIN.COLLECT")
    assert hashlib.sha256(response.read()).digest() == hashlib.sha256(pattern * 8).digest()
    web.get("/healthz")
    queues.call("ADMIN.COLLECT")
    assert len(queues.call("FILE.VERSIONS", "doc")["versions"]) == 1


def test_a_client_that_leaves_a_download_leaves_no_pin(web, queues):
    make_large(queues, 64 * MIB)
    web.begin("GET", DOC).close()
    web.connection.close()
    wait_until(lambda: queues.call("ADMIN.HEALTH")["clients"] == 1, "the client to be gone")
    queues.call("FILE.DELETE", "doc")
    queues.call("ADMIN.COLLECT")
    assert queues.call("FILE.VERSIONS", "doc")["versions"] == []


@pytest.mark.parametrize("lead", [0, MIB])
def test_damage_is_an_error_or_a_short_response(web, broker, lead):
    web.put(DOC, random.randbytes(lead) + b"a marker in the document")
    broker.stop()
    flip(broker.data / "store.mdb", b"a marker in the")
    web = Web(broker.start())
    if lead == 0:
        assert web.get(DOC, status=500).json["code"] == "CORRUPT"
    else:
        with pytest.raises(http.client.IncompleteRead):
            web.get(DOC)
