"""Any broker serves: it passes each request on to the right leader, as its own client's."""

import contextlib
import random
import secrets

import pytest

from helpers.certificates import make_certificate, reload
from helpers.cluster.brokers import add_second_shard
from helpers.harness import strict_tls, wait_until
from helpers.queues import Queues, all_pages
from helpers.sqs import Sqs, SqsError, aws_variables
from helpers.web import Web, read_metrics, read_response
from helpers.wire import ReplyError, as_map, encode

MIB = 1 << 20


@pytest.fixture(scope="module")
def certificate(shared_cluster):
    return make_certificate(shared_cluster.programs, shared_cluster.folder, "crawler")


@pytest.fixture(scope="module")
def brokers(shared_cluster, certificate):
    """The leader and the follower of the home shard, and the leader of the one that holds b."""
    flags = ("--client-ca", certificate[0], "--max-memory", "48MiB")
    leader, follower = shared_cluster.add_shard("main", "--replicas", 2, *flags, count=2)
    return leader, follower, add_second_shard(shared_cluster, "b", *flags)


@pytest.fixture
def follower(brokers):
    return brokers[1]


def known_token(broker, name, *grants):
    """The secret of a new token, once every broker takes it."""
    def is_known_to(other):
        return not isinstance(other.connect(login=False).pipeline(["AUTH", secret])[0], ReplyError)

    secret = Queues(broker).new_token(name, *grants)
    wait_until(lambda: all(map(is_known_to, broker.cluster.running())), "the token to spread")
    return secret


def sqs_at(broker, token=None):
    client = Sqs(aws_variables(broker, token) | {"AWS_ENDPOINT_URL_SQS": broker.url})
    broker.clients.append(client.connection.close)
    return client


@pytest.mark.parametrize("protocol", [2, 3])
def test_each_broker_gives_the_reply_of_the_leader(brokers, protocol):
    for number, broker in enumerate(brokers):
        connection = broker.connect(protocol)
        for name, owner in ((f"a{protocol}{number}", brokers[0]),
                            (f"b{protocol}{number}", brokers[2])):
            connection.call("QUEUE.PUSH", name, "RECORDS", "one", "")
            direct = owner.connect(protocol)
            for request in (["QUEUE.PEEK", name], ["BLOCK.READ", name, 9], ["QUEUE.ACK", name, 1]):
                assert repr(connection.pipeline(request)) == repr(direct.pipeline(request))
            lease = as_map(connection.call("QUEUE.LEASE", name)[0])
            connection.call("QUEUE.ACK", name, lease["token"])
            assert owner.call("QUEUE.STATS", name)["acked"] == 2


def test_a_pipeline_keeps_its_order_across_shards_and_shares_commits(brokers):
    leader, follower, _ = brokers
    connection = follower.connect(3)
    mixed = [request for n in range(20) for request in (
        ["QUEUE.PUSH", "a-mixed", "RECORDS", n], ["ECHO", n],
        ["QUEUE.PUSH", "b-mixed", "RECORDS", n], ["QUEUE.PUSH", "b-mixed", "NONSENSE"],
        ["BLOCK.READ", "b-mixed", n])]
    replies = connection.pipeline(*mixed)
    for n in range(20):
        near, echo, far, bad, read = replies[5 * n:5 * n + 5]
        assert (near["block"], echo, far["block"], read) == (b"%d" % n,) * 4
        assert bad.word == "INVALID"

    before = leader.call("CLUSTER.COPY")["group"]
    replies = connection.pipeline(*(["QUEUE.PUSH", "a-long", "RECORDS", n] for n in range(2000)))
    assert [int(reply["block"]) for reply in replies] == list(range(2000))
    assert leader.call("CLUSTER.COPY")["group"] - before < 500


def test_a_transaction_is_forwarded_whole(follower):
    queues = Queues(follower)
    push = ["QUEUE.PUSH", "b-atomic", "RECORDS", "x"]
    pushed, pong, stats = queues.transact(push, ["PING"], ["QUEUE.STATS", "b-atomic"])
    assert (pushed["block"], pong, stats["records"]) == (b"0", "PONG", 1)
    assert queues.transact(push, ["QUEUE.ACK", "b-atomic", "x"]).word == "EXECABORT"
    assert "across shards" in str(queues.transact(push, ["QUEUE.PUSH", "a", "RECORDS", "x"]))

    listed, _ = queues.transact(["QUEUE.LIST", "PREFIX", "b-atomic"], push)
    assert listed["queues"][0]["records"] == 1
    assert queues.stats("b-atomic", "records") == 2


@pytest.mark.parametrize("how", ["close", "reset", "half-close"])
def test_a_lease_waits_at_the_leader_until_its_client_leaves(follower, how):
    queues, name = Queues(follower), f"b-wait-{how}"
    leaving, staying = queues.waiter(name), queues.waiter(name)
    leaving.leave(how)
    queues.wait_for_stats(name, waiters=1)
    if how == "half-close":
        assert leaving.read() == []

    queues.push(name, "one")
    lease, = staying.read()
    assert (lease["records"], lease["deliveries"]) == ([b"one"], 1)


def test_the_leader_sees_the_callers_token_and_name(brokers):
    leader, follower, far = brokers
    admin = Queues(follower)
    admin.call("TOKEN.LIST")
    connection = follower.log_in(known_token(follower, "narrow", "write,consume", "b-mine"))
    connection.call("CLIENT", "SETNAME", "first")
    connection.call("QUEUE.PUSH", "b-mine", "RECORDS", "x")
    for request in (["QUEUE.PUSH", "b-other", "RECORDS", "x"], ["QUEUE.STATS", "a"], ["TOKEN.LIST"],
                    ["CLUSTER.RELAY", "RESP3", "admin", bytes(32), "peer", "name", ""]):
        assert "the token 'narrow' lacks" in connection.error(*request)
    assert [each["queue"] for each in connection.call("QUEUE.LIST")["queues"]] == [b"b-mine"]

    connection.call("CLIENT", "SETNAME", "second")
    connection.call("QUEUE.LEASE", "b-mine")
    assert b"second" in far.call("ADMIN.LEASES", "QUEUE", "b-mine")["leases"][0].values()
    connection.call("FILE.DELETE", "b-mine")
    port = connection.socket.getsockname()[1]
    far.wait_for_log(f"audit: narrow at 127.0.0.1:{port} ran FILE.DELETE")

    admin.call("AUTH", known_token(follower, "narrower", "read", "a-none"))
    assert "the token 'narrower' lacks" in admin.error("TOKEN.LIST")
    leader.call("TOKEN.REVOKE", "narrow")
    assert connection.read_to_end().startswith(b"-NOAUTH the token 'narrow' was revoked")


def test_only_a_broker_can_relay_and_only_for_a_token_that_it_knows(brokers):
    leader = brokers[0]
    admin = Queues(leader)
    relay = ["CLUSTER.RELAY", "RESP3", "deputy", bytes(32), "peer", "name", ""]
    assert "is for brokers" in leader.log_in(admin.new_token("deputy", "admin", "")).error(*relay)
    assert admin.error(*relay) == "NOTFOUND it does not have the token 'deputy'"
    assert "is for brokers" in admin.error(*relay[:3])


def test_a_follower_knows_a_new_token_and_refuses_a_wrong_one(brokers):
    leader, follower, _ = brokers
    assert follower.connect(login=False).error("QUEUE.STATS", "a").startswith("NOAUTH")
    key = aws_variables(leader) | {"AWS_ENDPOINT_URL_SQS": follower.url}
    forger = Sqs(key | {"AWS_SECRET_ACCESS_KEY": "wrong"})

    # A follower that is slow to read the log answers NOTLEADER.
    wait_until(lambda: forger.error("ListQueues").code == "SignatureDoesNotMatch", "a refusal")
    wait_until(lambda: "WRONGPASS" in follower.connect(login=False).error("AUTH", "x"), "a refusal")

    def is_served_if_created_meanwhile():
        name = f"new-{secrets.token_hex(4)}"
        create = ["TOKEN.CREATE", name, "SECRET", secrets.token_hex(16), "GRANT", "read", ""]
        admin.call(*create)
        secret = leader.log_in(create[3]).call("TOKEN.AWS")["secret-access-key"].decode()
        admin.call("TOKEN.REVOKE", name)
        revoked = leader.call("CLUSTER.COPY")["group"]
        wait_until(lambda: follower.call("CLUSTER.COPY")["group"] >= revoked, "the follower")

        early = Sqs(key | {"AWS_ACCESS_KEY_ID": name, "AWS_SECRET_ACCESS_KEY": secret})
        with contextlib.closing(early.connection), contextlib.suppress(SqsError):
            early.begin(early.signed("ListQueues"))
            admin.call(*create)
            return [early.finish("ListQueues")]

    admin = Queues(leader)
    wait_until(is_served_if_created_meanwhile, "a request to wait for its token")


def test_a_certificate_logs_in_through_a_follower(follower, certificate):
    known_token(follower, "crawler", "write", "b-crawled")
    context = strict_tls(follower.ca)
    context.load_cert_chain(*certificate)

    connection = follower.wrap(follower.dial(), context)
    connection.call("QUEUE.PUSH", "b-crawled", "RECORDS", "x")
    assert "the token 'crawler' lacks" in connection.error("QUEUE.PUSH", "b", "RECORDS", "x")
    web = Web(follower, token="", context=context)
    assert web.post("/v1/queues/b-crawled/push", "x").json["block"] == "1"
    web.post("/v1/queues/b/push", "x", status=403)


def test_http_requests_keep_their_bodies_and_headers(follower):
    web, content = Web(follower), random.randbytes(3 * MIB)
    pieces = (content[start:start + 100000] for start in range(0, len(content), 100000))
    tag = web.put("/v1/files/b-doc", pieces, {"Content-Type": "image/png"}).headers["ETag"]
    response = web.get("/v1/files/b-doc")
    assert (response.body == content, response.headers["Content-Type"]) == (True, "image/png")
    assert web.call("HEAD", "/v1/files/b-doc").headers["Content-Length"] == str(len(content))
    assert web.get("/v1/files/b-doc", None, {"Range": "bytes=5-9"}, 206).body == content[5:10]
    web.get("/v1/files/b-doc", None, {"If-None-Match": tag}, 304)
    web.delete("/v1/files/b-doc", None, {"If-Match": '"0-0"'}, 412)
    web.delete("/v1/files/b-doc", None, {"If-Match": tag}, 204)
    web.put("/v1/files/b-empty", iter(()), status=201)

    raw = web.raw()
    raw.send_bytes(web.head_of("POST", "/v1/queues/a-http/push?format=lines", "Content-Length: 4",
                               "Expect: 100-continue", "X-Empty:"))
    assert read_response(raw).status == 100
    raw.send_bytes(b"1\n2\n" + web.head_of("POST", "/v1/queues/a-http/lease", "Connection: close"))
    assert read_response(raw).json["block"] == "0"
    assert read_response(raw).json["leases"][0]["records"] == ["1", "2"]
    assert raw.read_to_end() == b""


def test_large_replies_stay_within_the_followers_memory_budget(follower):
    """Of the 48 MiB, replies have 16, a reserve of 8, and a little for each reader."""
    queues, record = Queues(follower), random.randbytes(12 * MIB)
    queues.push("b-large", record)
    readers = [follower.connect() for _ in range(4)]
    for reader in readers:
        reader.send_bytes(encode("BLOCK.READ", "b-large", 0) * 3)

    def is_holding_back():
        assert queues.info("reply_bytes") <= 36 * MIB
        return queues.info("held_back_clients") > 0

    wait_until(is_holding_back, "a reader to be held back")
    assert queues.call("BLOCK.READ", "b-large", 0) == record
    for reader in readers:
        reader.close()


def test_leaders_that_are_short_of_memory_forward_to_each_other(brokers):
    leader, _, far = brokers
    pairs = [(leader.connect(3), "b-crossed"), (far.connect(3), "a-crossed")]
    request = {name: encode("QUEUE.PUSH", name, "RECORDS", bytes(18 * MIB)) for _, name in pairs}
    for broker, (connection, name) in zip((leader, far), pairs):
        connection.send_bytes(request[name][:-2])
        wait_until(lambda: Queues(broker).info("request_bytes") >= 18 * MIB, "the request")
    for connection, _ in pairs:
        connection.send_bytes(b"\r\n")
    assert [connection.read()["block"] for connection, _ in pairs] == [b"0", b"0"]


def test_a_check_goes_on_over_its_link(follower):
    connection = follower.connect()
    assert "no backup or check under way" in connection.error("ADMIN.NEXT")
    connection.call("ADMIN.VERIFY")
    connection.call("QUEUE.LIST")
    wait_until(lambda: as_map(connection.call("ADMIN.NEXT")[1])["finished"], "the check to end")


@pytest.fixture(scope="module")
def listed(brokers):
    """Names that interleave between the shards, for a token that sees only them."""
    admin = Queues(brokers[1])
    names = ["a-list-1", "a-list-2", "b-list-1", "b-list-2", "b-list-3", "c-list-1"]
    secret = known_token(brokers[1], "lister", "admin", "a-list", "admin", "b-list", "admin",
                         "c-list")
    for name in names:
        admin.push(name, "x")
        admin.lease(name, "TTL", 600000)
        admin.call("ZONE.SET", name, "paused", 0)
    return names, secret


@pytest.mark.parametrize("command, items, key", [
    ("QUEUE.LIST", "queues", "queue"), ("FILE.LIST", "files", "name"),
    ("ZONE.LIST", "zones", "prefix"), ("ADMIN.LEASES", "leases", "queue")])
def test_a_listing_spans_the_shards(brokers, listed, command, items, key):
    names, secret = listed
    for broker in brokers:
        connection = broker.log_in(secret)
        for count in (1, 4, 100):
            found = [item[key].decode() for item in all_pages(connection.call, items, command,
                                                              "COUNT", count)]
            assert (sorted(found) if items == "leases" else found) == names
    assert connection.error(command, "COUNT", 0).startswith("INVALID")


def test_http_and_sqs_listings_span_the_shards_and_metrics_do_not(brokers, listed):
    leader, follower, _ = brokers
    names, secret = listed
    page = Web(follower, secret).get("/v1/queues", count=3, **{"from": "a-list-2"}).json
    assert ([each["queue"] for each in page["queues"]], page["next"]) == (names[1:4], names[4])

    sqs = sqs_at(follower, secret)
    first = sqs.call("ListQueues", MaxResults=4)
    rest = sqs.call("ListQueues", MaxResults=4, NextToken=first["NextToken"])
    assert (first["QueueUrls"], rest) == ([sqs.url(name) for name in names[:4]],
                                          {"QueueUrls": [sqs.url(name) for name in names[4:]]})
    assert len(sqs.call("ListQueues", QueueNamePrefix="b")["QueueUrls"]) == 3
    assert {name for name in names if name in str(read_metrics(Web(leader, secret)))} == \
        {"a-list-1", "a-list-2", "c-list-1"}


def test_a_search_spans_the_shards(follower):
    web, names = Web(follower), ["a-text-1", "b-text-1", "b-text-2"]
    queues = Queues(follower)
    for name in names:
        web.put(f"/v1/files/{name}", "a rare walrus", {"Content-Type": "text/plain"})
        queues.call("FILE.INDEX", name)
    hits = all_pages(queues.call, "hits", "FILE.SEARCH", "walrus", "COUNT", 2, "WAIT", 30000)
    assert sorted(hit["name"].decode() for hit in hits) == names
    assert len(web.get("/v1/search", q="walrus", prefix="b").json["hits"]) == 2


def test_a_client_that_reads_the_map_gets_redirects_and_one_shard(brokers, listed):
    leader, _, far = brokers
    names, secret = listed
    for opting_out in (["CLUSTER.MAP"], ["CLUSTER.FORWARD", 0]):
        connection = leader.log_in(secret)
        connection.call(*opting_out)
        assert len(connection.call("QUEUE.LIST")["queues"]) == 3
        connection.call("CLUSTER.FORWARD", 1)
        assert len(connection.call("QUEUE.LIST")["queues"]) == len(names)
        connection.call(*opting_out)
        assert connection.error("QUEUE.STATS", "b-list-1") == f"NOTLEADER {far.address}"
        assert connection.read_to_end() == b""


def test_the_library_talks_to_the_leader_itself(brokers, listed):
    _, follower, far = brokers
    names, secret = listed
    found = follower.cli("ls", "--address", follower.address, env={"BLOCKQ_TOKEN": secret}).stdout
    assert [name for name in found.split() if "-list-" in name] == names

    token = known_token(follower, "direct", "consume", "b-direct")
    worker = follower.spawn("work", "b-direct", "--address", follower.address, "--", "true",
                            env={"BLOCKQ_TOKEN": token})
    Queues(far).wait_for_stats("b-direct", waiters=1)
    assert (b"direct", b"QUEUE.LEASE") not in [
        (each["login"], each["command"]) for each in follower.call("ADMIN.CLIENTS")["clients"]]
    worker.terminate()
    worker.finish()


def test_without_forwarding_each_protocol_is_told_its_own_port(cluster, tmp_path):
    settings = tmp_path / "blockqd.conf"
    settings.write_text("forward = off\n")
    leader, follower = cluster.add_shard("main", "--config", settings, count=2)
    connection = follower.connect()
    assert connection.error("QUEUE.STATS", "jobs") == f"NOTLEADER {leader.address}"
    for path, query in (("/v1/queues/jobs/stats", {}), ("/readyz", {"forward": 1})):
        problem = Web(follower).get(path, status=503, **query).json
        assert (problem["code"], f"https://{problem['detail']}") == ("NOTLEADER", leader.url)
    error = sqs_at(follower).error("ListQueues")
    assert (error.status, f"https://{error.message.split()[-1]}") == (503, leader.url)

    settings.write_text("forward = on\n")
    reload(follower)
    assert Queues(follower).stats("jobs", "records") == 0
