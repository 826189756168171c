"""Keys, signatures and rights, and what a stranger or a broken client can send."""

import json
import contextlib
import re
import signal
import time

import pytest
from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from helpers.cli import EXIT_USAGE
from helpers.harness import BLOCKQ, BLOCKQD, KIB, MIB, wait_until
from helpers.sqs import Sqs, SqsError, arn, aws_variables, redrive_policy
from helpers.web import Web

RIGHTS = ("push", "consume", "read", "write", "monitor", "operate", "admin")


def assert_refused(error, code, words, status=403):
    assert (error.status, error.code, words in error.message) == (status, code, True), error


def replace_header(request, name, value):
    del request.headers[name]
    if value is not None:
        request.headers[name] = value
    return request


# Keys.

def test_a_shell_gets_the_variables_whatever_the_path_of_the_ca(new_broker, tmp_path, programs):
    (folder := tmp_path / "it's $(a) `b`").mkdir()
    broker = new_broker(folder / "data").start()
    script = f'eval "$({BLOCKQ} token aws)" && env | grep ^AWS_'
    lines = programs.run("sh", "-c", script, env={"BLOCKQ_CONFIG": broker.config}).stdout
    variables = aws_variables(broker)
    assert dict(line.split("=", 1) for line in lines.splitlines()).items() >= variables.items()
    assert re.fullmatch("[0-9a-f]{64}", variables.pop("AWS_SECRET_ACCESS_KEY"))
    assert variables == {"AWS_ENDPOINT_URL_SQS": broker.url, "AWS_ACCESS_KEY_ID": "admin",
                         "AWS_REGION": "us-east-1", "AWS_CA_BUNDLE": str(broker.ca)}
    assert (broker.data / "signing.key").stat().st_mode & 0o077 == 0


def test_a_key_is_no_native_login_and_outlasts_a_restart_and_the_admin_token(broker, queues):
    token = queues.new_token("app", "write", "")
    key = Web(broker, token).get("/v1/self/aws").json
    admin, proxy = Sqs.of(broker), Sqs.of(broker, token=token)
    proxy.credentials, app_key = admin.credentials, proxy.credentials
    proxy.call("ListQueues")
    proxy.credentials = Credentials("app", admin.credentials.secret_key)
    assert_refused(proxy.error("ListQueues"), "SignatureDoesNotMatch", "not match")
    for proxy.credentials in (admin.credentials, app_key):
        assert proxy.call("ListQueues") == {}
    for secret in (key["secret-access-key"], f"app.{key['secret-access-key']}"):
        assert queues.error("AUTH", secret).startswith("WRONGPASS")

    (broker.data / "admin.token").write_text("another-admin-token")
    broker.process.send_signal(signal.SIGHUP)
    broker.wait_for_log("admin.token has changed")
    assert_refused(Sqs(admin.variables).error("ListQueues"), "SignatureDoesNotMatch", "not match")
    app = Sqs.of(broker.restart(), token=token)
    assert (app.credentials.secret_key, app.call("ListQueues")) == (key["secret-access-key"], {})


def test_a_key_ends_with_its_token(timed, shimmed):
    clients = {name: Sqs.of(shimmed.broker, token=shimmed.call(
        "TOKEN.CREATE", name, "TTL", ttl, "GRANT", "consume", "").decode())
        for name, ttl in (("revoked", 10**6), ("replaced", 10**6), ("expired", 1000))}
    clients["revoked"].begin(
        clients["revoked"].signed("ReceiveMessage", timed.create("q"), WaitTimeSeconds=20))
    shimmed.wait_for_stats("q", waiters=1)

    shimmed.call("TOKEN.REVOKE", "revoked")
    shimmed.call("TOKEN.CREATE", "replaced", "REPLACE", "GRANT", "consume", "")
    shimmed.advance(1000)
    with pytest.raises(SqsError) as ended:
        clients["revoked"].finish("ReceiveMessage")
    assert_refused(ended.value, "InvalidClientTokenId", "revoked")
    assert_refused(clients["revoked"].error("ListQueues"), "InvalidClientTokenId", "revoked")
    assert_refused(clients["expired"].error("ListQueues"), "InvalidClientTokenId", "expired")
    assert_refused(clients["replaced"].error("ListQueues"), "SignatureDoesNotMatch", "not match")


def test_a_damaged_key_file_stops_the_start_and_a_missing_one_ends_the_secrets(broker):
    variables = aws_variables(broker)
    broker.stop()
    (broker.data / "signing.key").write_text("z" * 64)
    assert not broker.try_start()
    assert "signing.key must hold 64 hex digits" in broker.log()

    (broker.data / "signing.key").unlink()
    assert "no signing.key" in broker.start("--read-only").cli("token", "aws", status=None).stderr
    old = Sqs(variables | {"AWS_ENDPOINT_URL_SQS": broker.restart("--read-only=false").url})
    assert_refused(old.error("ListQueues"), "SignatureDoesNotMatch", "blockq token aws")
    assert aws_variables(broker)["AWS_SECRET_ACCESS_KEY"] != variables["AWS_SECRET_ACCESS_KEY"]


# Settings.

def test_a_setting_turns_the_api_off(broker):
    variables = aws_variables(broker)
    broker.restart("--sqs", "off")
    assert "'sqs' is off" in broker.cli("token", "aws", status=EXIT_USAGE).stderr
    error = Sqs(variables | {"AWS_ENDPOINT_URL_SQS": broker.url}).error("ListQueues")
    assert_refused(error, "AWS.SimpleQueueService.UnsupportedOperation", "'sqs' is off", 400)
    assert Web(broker).get("/v1/queues").json["queues"] == []
    assert "no HTTP port" in broker.restart("--http", "off").cli("token", "aws", status=None).stderr


def test_urls_are_public_or_plain_as_the_broker_is_set_up(new_broker, programs):
    plain = new_broker().start("--plaintext")
    variables = aws_variables(plain)
    assert (variables["AWS_ENDPOINT_URL_SQS"], "AWS_CA_BUNDLE" in variables) == (plain.url, False)
    assert Sqs(variables).call("CreateQueue", QueueName="q")["QueueUrl"].startswith(plain.url)

    public = "https://queues.example:8443"
    plain.restart("--plaintext", "--public-url", public + "/")
    assert json.loads(plain.cli("token", "aws", "--json").stdout)["AWS_ENDPOINT_URL_SQS"] == public
    listed = Sqs(variables | {"AWS_ENDPOINT_URL_SQS": plain.url}).call("ListQueues")
    assert listed["QueueUrls"] == [f"{public}/000000000000/q"]
    for url in ("queues.example", "https://", "https://h/path", "ftp://h", "https://u@h"):
        result = programs.run(BLOCKQD, "--check", "--public-url", url, status=None)
        assert result.returncode != 0 and "a URL without a path" in result.stderr


def test_a_read_only_broker_answers_only_what_changes_nothing(broker):
    sqs = Sqs.of(broker)
    sqs.send(sqs.create("q"), "x")
    reader = Sqs(sqs.variables | {"AWS_ENDPOINT_URL_SQS": broker.restart("--read-only").url})
    assert reader.counts("q") == (1, 0, 0)
    assert_refused(reader.error("ReceiveMessage", "q"), "AccessDenied", "read-only")


# Signatures.

def test_a_request_that_was_changed_or_has_a_wrong_secret_is_refused(sqs, broker):
    def signed():
        return sqs.signed("SendMessage", "q", MessageBody="original")

    sqs.create("q")
    body, path, query, host, method = (signed() for _ in range(5))
    body.data = body.data.replace(b"original", b"modified")
    path.url += "1/q"
    query.url += "?DelaySeconds=1"
    host.headers["Host"] = "other"
    method.method = "PUT"
    unsigned = sqs.request("SendMessage", {"QueueUrl": "q", "MessageBody": "x"})
    unsigned.headers["X-Amz-Content-SHA256"] = "UNSIGNED-PAYLOAD"
    requests = [body, path, query, host, method, sqs.sign(unsigned),
                replace_header(signed(), "Content-Type", "text/plain")]
    own, sqs.credentials = sqs.credentials, Credentials("admin", broker.token)
    for request in (*requests, signed()):
        assert_refused(sqs.refusal(request), "SignatureDoesNotMatch", "does not match")
        assert sqs.connection.sock is None

    sqs.credentials = own
    assert sqs.counts("q") == (0, 0, 0)
    assert "refused an SQS request" in broker.log() and own.secret_key not in broker.log()


def test_a_signature_lasts_for_fifteen_minutes_either_way(timed):
    now = timed.clock()
    for skew in (-900, 900):
        timed.clock = lambda: now + skew
        assert timed.call("ListQueues") == {}
    for skew, words in ((-901, "Signature expired"), (901, "Signature not yet current")):
        timed.clock = lambda: now + skew
        assert_refused(timed.error("ListQueues"), "SignatureDoesNotMatch", words)


def test_a_signature_that_lacks_something_says_what(sqs):
    def changed(pattern, replacement):
        request = sqs.signed("ListQueues")
        return replace_header(request, "Authorization",
                              re.sub(pattern, replacement, request.headers["Authorization"]))

    for request, code, words in (
        (sqs.request("ListQueues", {}), "MissingAuthenticationToken", "blockq token aws"),
        (changed("admin", "AKIAEXAMPLE"), "InvalidClientTokenId", "blockq token aws"),
        (sqs.sign(sqs.request("ListQueues", {}), service="sns"), "SignatureDoesNotMatch", "scoped"),
        (changed(r"/\d{8}/", "/20000101/"), "SignatureDoesNotMatch", "scoped"),
        (changed("us-east-1", "<"), "SignatureDoesNotMatch", "region"),
    ):
        assert_refused(sqs.refusal(request), code, words)
    for request, words in (
        (changed("HMAC", "ECDSA-P256"), "AWS4-HMAC-SHA256"),
        (changed(", Signature.*", ""), "lacks"),
        (changed("/.*?,", ","), "KEY/DAY"), (changed("host;", ""), "Host must be signed"),
        (changed("host;", "host;" * 65), "at most 64"),
        (replace_header(sqs.signed("ListQueues"), "X-Amz-Date", None), "X-Amz-Date"),
        (replace_header(sqs.signed("ListQueues"), "X-Amz-Date", "today"), "'today'"),
        (changed(";x-amz-target", "") if sqs.form == "json" else
         replace_header(sqs.signed("ListQueues"), "X-Amz-Target", "AmazonSQS.PurgeQueue"),
         "X-Amz-Target must be signed"),
    ):
        assert_refused(sqs.refusal(request), "IncompleteSignature", words, 400)


def test_odd_paths_queries_and_headers_are_signed_as_botocore_signs_them(broker):
    sqs = Sqs.of(broker, "query")
    for path in ("/1/a%20b/", "//1///q", "/?b=%2F&a-=1&a=~%C3%A9&c="):
        request = sqs.request("ListQueues", {}, path)
        request.headers["X-Spaces"] = "a  b \t c"
        request.headers["X-Empty"] = ""
        assert sqs.send_request("ListQueues", sqs.sign(request)) == {}


def test_a_presigned_url_works_for_its_time_and_its_parameters(timed, shimmed):
    def presigned(expires):
        request = AWSRequest("GET",
                             timed.url("q") + "?Action=SendMessage&MessageBody=a%20%2B%C3%A9")
        SigV4QueryAuth(timed.credentials, "sqs", "r", expires).add_auth(request)
        return request

    timed.create("q")
    hour, changed = presigned(3600), presigned(3600)
    changed.url = changed.url.replace("MessageBody=a", "MessageBody=b")
    assert_refused(timed.refusal(changed), "SignatureDoesNotMatch", "does not match")
    assert_refused(timed.refusal(presigned(604801)), "IncompleteSignature", "604800", 400)
    shimmed.advance(3000 * 1000)
    timed.send_request("SendMessage", hour)
    shimmed.advance(700 * 1000)
    assert_refused(timed.refusal(hour), "SignatureDoesNotMatch", "Signature expired")
    assert timed.bodies("q") == ["a +é"]


def begin_large(sqs, size):
    """Sends only a signed head, on a new connection, and returns the first line of the answer."""
    request = sqs.signed("ListQueues")
    head = {"Host": sqs.endpoint.partition("//")[2], "Content-Length": size,
            "Expect": "100-continue"} | dict(request.headers)
    client = Sqs(sqs.variables)
    client.connection.connect()
    lines = "".join(f"{name}: {value}\r\n" for name, value in head.items())
    client.connection.sock.sendall(f"POST / HTTP/1.1\r\n{lines}\r\n".encode())
    return client.connection, client.connection.sock.recv(KIB).partition(b"\r")[0].decode()


def test_little_is_read_from_a_stranger(new_broker):
    def takes_large_body():
        newcomer = Sqs(sqs.variables)
        with contextlib.closing(newcomer.connection):
            try:
                return bool(newcomer.send("q", "x" * 65 * KIB))
            except SqsError as error:
                assert error.status == 503
                return False

    sqs = Sqs.of(new_broker().start("--max-memory", "16MiB"))
    sqs.create("q")
    assert " 413 " in begin_large(sqs, 8 * MIB + 1)[1]
    holder, answer = begin_large(sqs, 8 * MIB)
    assert " 100 " in answer and takes_large_body()
    holder.sock.sendall(bytes(8 * MIB - 1))
    wait_until(lambda: not takes_large_body(), "the large body to take the room")
    sqs.send("q", "x" * MIB)
    holder.close()
    wait_until(takes_large_body, "the large body's room to be free")

    sqs.clock = lambda: time.time() - 1000
    assert " 403 " in begin_large(sqs, MIB)[1]
    sqs.clock, sqs.credentials = time.time, Credentials("stranger", "secret")
    assert " 403 " in begin_large(sqs, MIB)[1]


def test_a_malformed_body_gets_its_error_and_the_connection_goes_on(broker):
    def refusal(body, action="ListQueues"):
        sqs.form = "query" if isinstance(body, str) else "json"
        request = sqs.request(action, {})
        request.data = body.encode() if isinstance(body, str) else body
        return sqs.refusal(sqs.sign(request))

    sqs = Sqs.of(broker)
    sqs.create("q")
    channel = sqs.connection.sock
    for body, code, words in (
        *((body, "SerializationException", words) for body, words in (
            (b"[]", "an object"), (b'{"a":', "too soon"), (b"{}x", "after"), (b'{"a":1,}', "a key"),
            (b'{"a":"\xff"}', "UTF-8"), (b'{"MaxResults":{}}', "single value"))),
        (b'{"a":' + b"[" * 9, "InvalidParameterValue", "8 deep"),
        (b'{"a":[' + b"1," * 3000, "InvalidParameterValue", "2048 values"),
        ("a=%4", "MalformedQueryString", "two hex digits"),
        ("a=1&a=2", "MalformedQueryString", "'a' is given twice"),
        ("a=1&" * 3000, "InvalidParameterValue", "2048"),
        ("n" * 257 + "=v", "InvalidParameterValue", "over 256 bytes"),
        ("Tag.1.Value=v", "MissingParameter", "Tag.1.Key"),
        ("Version=2012-11-05", "MissingAction", "Action"),
        ("Action=%3C%26%00%EF%BF%BF", "InvalidAction", "action <&\\x00"),
    ):
        assert_refused(refusal(body), code, words, 400)
    assert_refused(refusal(b"{}", "Publish"), "InvalidAction", "action Publish", 400)
    assert sqs.connection.sock is channel


# Rights.

ANY = set(RIGHTS)
NEEDS = {
    "SendMessage": {"push", "write"}, "SendMessageBatch": {"push", "write"},
    **dict.fromkeys(["ReceiveMessage", "DeleteMessage", "DeleteMessageBatch",
                     "ChangeMessageVisibility", "ChangeMessageVisibilityBatch"], {"consume"}),
    **dict.fromkeys(["CreateQueue", "GetQueueUrl", "GetQueueAttributes", "ListQueueTags",
                     "ListDeadLetterSourceQueues", "ListMessageMoveTasks"], ANY),
    **dict.fromkeys(["TagQueue", "UntagQueue", "DeleteQueue"], {"write"}),
    **dict.fromkeys(["SetQueueAttributes", "AddPermission", "RemovePermission"], set()),
    "PurgeQueue": {"write", "operate"},
    **dict.fromkeys(["StartMessageMoveTask", "CancelMessageMoveTask"], {"consume", "operate"}),
}


@pytest.mark.parametrize("right", RIGHTS)
def test_each_action_needs_its_right_on_its_queue(broker, queues, right):
    def is_denied(action, name):
        request = sqs.signed(action, admin.create(name), QueueName=name, SourceArn=arn(name),
                             TaskHandle=f"{name}:1", DestinationArn=arn("free"))
        try:
            sqs.send_request(action, request)
        except SqsError as error:
            assert (error.status == 403) == (error.code == "AccessDenied")
            return error.status == 403
        return False

    admin = Sqs.of(broker)
    sqs = Sqs.of(broker, token=queues.new_token("t", right, "own", "write", "free"))
    assert len(NEEDS) + 1 == 23
    allowed = {action for action in NEEDS if not is_denied(action, "own")}
    assert allowed == {action for action, rights in NEEDS.items() if right in {*rights, "admin"}}
    assert all(is_denied(action, "other") for action in NEEDS)
    assert sqs.call("ListQueues") == {"QueueUrls": [sqs.url("own")]}

    result = sqs.call if right in ("write", "admin") else sqs.error
    created = result("CreateQueue", QueueName="own-new", Attributes={"DelaySeconds": "1"})
    assert isinstance(created, dict) or created.code == "AccessDenied"


def test_messages_go_only_where_the_token_may_write(broker, queues):
    admin = Sqs.of(broker)
    sqs = Sqs.of(broker, token=queues.new_token("t", "admin", "own"))
    policy = {"RedrivePolicy": redrive_policy(admin.create("other"), 1)}
    assert_refused(sqs.error("CreateQueue", QueueName="own", Attributes=policy), "AccessDenied",
                   "'other'")

    admin.set("other", RedrivePolicy=redrive_policy(sqs.create("own"), 1))
    admin.send("other", "x")
    assert [admin.bodies("other", VisibilityTimeout=0) for _ in range(2)] == [["x"], []]
    assert sqs.call("ListDeadLetterSourceQueues", "own") == {"queueUrls": []}
    error = sqs.error("StartMessageMoveTask", SourceArn=arn("own"), DestinationArn=arn("other"))
    assert_refused(error, "AccessDenied", "'other'")
    sqs.call("StartMessageMoveTask", SourceArn=arn("own"))
    wait_until(
        lambda: "may not move" in str(sqs.call("ListMessageMoveTasks", SourceArn=arn("own"))))
    assert (sqs.bodies("own"), admin.bodies("other")) == (["x"], [])
    assert re.search(r"audit: t at \S+ ran StartMessageMoveTask 'own'", broker.log())


def test_only_an_admin_makes_a_native_queue_give_up_its_dead_letters(broker, queues):
    sqs = Sqs.of(broker, token=queues.new_token("t", "write", "jobs"))
    policy = {"RedrivePolicy": redrive_policy("jobs", 1)}
    for limit in 0, 3:
        queues.call("QUEUE.SET", "jobs", "max-deliveries", limit)
        assert_refused(sqs.error("CreateQueue", QueueName="jobs-2", Attributes=policy),
                       "AccessDenied", "admin")
    assert queues.call("QUEUE.GET", "jobs")["max-deliveries"] == 3

    sqs.create("jobs-2", RedrivePolicy=redrive_policy(sqs.create("jobs-dead"), 1))
    Sqs.of(broker).create("jobs-3", **policy)
    assert queues.call("QUEUE.GET", "jobs")["max-deliveries"] == 0
