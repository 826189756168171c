"""Forwarding while a leader is lost, and by a broker that cannot serve itself."""

import json
import random
import resource

from helpers.cluster.brokers import add_second_shard, shard_status, wait_trimmed
from helpers.harness import file_size_limit, rlimit, wait_until
from helpers.queues import Queues
from helpers.sqs import aws_variables, boto_client
from helpers.web import Web

UNKNOWN = "may or may not have taken effect"


def test_only_reads_and_keyed_writes_are_sent_again(cluster):
    leader, follower = cluster.add_shard(count=2)
    unkeyed, keyed, reader, atomic, piped = (Queues(follower) for _ in range(5))
    plain_web, keyed_web = Web(follower), Web(follower)
    for queues in (unkeyed, keyed, reader, atomic, piped):
        queues.push("jobs", "first")
    for web in (plain_web, keyed_web):
        web.get("/v1/queues/jobs/stats")
    waiter = reader.waiter("idle")
    atomic.pipeline(["MULTI"], ["QUEUE.PUSH", "jobs", "RECORDS", "atomic"])

    leader.pause()
    unkeyed.connection.send("QUEUE.PUSH", "jobs", "RECORDS", "unkeyed")
    keyed.connection.send("QUEUE.PUSH", "jobs", "KEY", "k", "RECORDS", "keyed")
    reader.connection.send("BLOCK.READ", "jobs", 0)
    atomic.connection.send("EXEC")
    login = {"Authorization": f"Bearer {cluster.token}"}
    plain_web.connection.request("POST", "/v1/queues/jobs/push", "plain web", login)
    keyed_web.connection.request("POST", "/v1/queues/jobs/push", "keyed web",
                                 login | {"Idempotency-Key": "w"})
    newcomer = follower.connect(3)
    newcomer.send("QUEUE.PUSH", "jobs", "RECORDS", "held")
    *lost, after = piped.pipeline(*[["QUEUE.PUSH", "jobs", "RECORDS", "piped"]] * 3, ["PING"])

    lost += [unkeyed.connection.read(), atomic.connection.read(), waiter.read()]
    assert [(error.word, UNKNOWN in str(error)) for error in lost] == [("IOERR", True)] * 6
    assert (after, reader.connection.read()) == ("PONG", b"first")
    assert "block" in keyed.connection.read() and "block" in newcomer.read()
    response = plain_web.connection.getresponse()
    assert (response.status, UNKNOWN in json.load(response)["detail"]) == (502, True)
    assert keyed_web.connection.getresponse().status == 200

    for queues in (unkeyed, atomic):
        assert sorted(queues.contents("jobs")[5:]) == [[b"held"], [b"keyed"], [b"keyed web"]]


def test_a_handover_loses_no_forwarded_request(cluster):
    leader, first, second = cluster.add_shard()
    queues = Queues(second)
    waiters = [Queues(broker).waiter("idle") for broker in (leader, first, second)]
    queues.connection.send_bytes(b"QUEUE.PUSH jobs RECORDS x\r\n" * 300)
    assert Queues(second).call("CLUSTER.HANDOVER", "TO", first.address) == first.address.encode()

    assert [int(queues.connection.read()["block"]) for _ in range(300)] == list(range(300))
    queues.wait_for_stats("idle", waiters=3)
    queues.push_each("idle", ["a", "b", "c"])
    assert sorted(waiter.read()[0]["records"][0] for waiter in waiters) == [b"a", b"b", b"c"]


def test_a_leader_that_stops_leaves_no_request_in_doubt(cluster):
    leader, follower = cluster.add_shard(count=2)
    queues, web = Queues(follower), Web(follower)
    waiter = queues.waiter("idle")
    body = json.dumps({"wait": 600000})
    web.connection.request("POST", "/v1/queues/idle/lease", body,
                           {"Authorization": f"Bearer {cluster.token}"})
    queues.wait_for_stats("idle", waiters=2)

    leader.stop()
    cluster.leader()
    queues.push_each("idle", ["x", "x"])
    assert waiter.read()[0]["records"] == [b"x"]
    assert json.load(web.connection.getresponse())["leases"][0]["records"] == ["x"]


def test_stock_clients_at_a_follower_use_two_shards_through_failovers(cluster, monkeypatch):
    home, follower, _ = cluster.add_shard()
    far = add_second_shard(cluster, "far", count=2)
    run, names = cluster.programs.run, ("near", "far")
    sqs = boto_client(aws_variables(home) | {"AWS_ENDPOINT_URL_SQS": follower.url}, monkeypatch,
                      retries={"total_max_attempts": 3, "mode": "standard"})
    urls = [sqs.create_queue(QueueName=name)["QueueUrl"] for name in names]

    def curl(path, *options):
        return json.loads(run("curl", "-sS", "--fail-with-body", "--cacert", follower.ca, "-H",
                              f"Authorization: Bearer {cluster.token}", *options,
                              f"{follower.url}/v1/{path}").stdout)

    def redis_cli(*words):
        return json.loads(run("redis-cli", "--json", "-e", "--tls", "--cacert", follower.ca, "-h",
                              follower.host, "-p", follower.port, *words,
                              env={"REDISCLI_AUTH": cluster.token}).stdout)

    def push_with_each(when):
        for name, url in zip(names, urls):
            curl(f"queues/{name}/push", "--data-binary", f"curl {when}")
            redis_cli("QUEUE.PUSH", name, "RECORDS", f"redis-cli {when}")
            sqs.send_message(QueueUrl=url, MessageBody=f"boto3 {when}")

    push_with_each("before")
    home.kill()
    far.kill()
    push_with_each("after")

    assert sqs.list_queues()["QueueUrls"] == sorted(urls)
    assert [each["records"] for each in curl("queues")["queues"]] == [6, 6]
    assert [each["queue"] for each in redis_cli("QUEUE.LIST")["queues"]] == sorted(names)
    for name, url in zip(names, urls):
        lease, = redis_cli("QUEUE.LEASE", name)
        redis_cli("QUEUE.ACK", name, lease["token"])
        second, = curl(f"queues/{name}/lease", "-X", "POST")["leases"]
        curl(f"queues/{name}/ack", "--data-urlencode", f"token={second['token']}")
        rest = sqs.receive_message(QueueUrl=url, MaxNumberOfMessages=10)["Messages"]
        sqs.delete_message(QueueUrl=url, ReceiptHandle=rest[0]["ReceiptHandle"])
        assert lease["records"] + second["records"] + [each["Body"] for each in rest] == [
            f"{who} {when}" for when in ("before", "after")
            for who in ("curl", "redis-cli", "boto3")]
        assert redis_cli("QUEUE.STATS", name)["acked"] == 3


def test_idle_links_give_way_when_descriptors_run_out(cluster):
    """Of its 52, clients and links share 12."""
    leader, = cluster.add_shard(count=1)
    follower = cluster.add(preexec_fn=rlimit(resource.RLIMIT_NOFILE, 52))
    cluster.followers()
    clients = [Queues(follower) for _ in range(9)]
    assert [int(each.push("jobs", "x")["block"]) for each in clients * 2] == list(range(18))
    assert len(leader.call("ADMIN.CLIENTS")["clients"]) < len(clients)


def test_a_listing_needs_only_the_shards_that_can_hold_a_match(cluster):
    home, = cluster.add_shard("main", "--replicas", 1, count=1)
    add_second_shard(cluster, "far").stop()
    queues = Queues(home)
    queues.push("near", "x")
    assert len(queues.call("QUEUE.LIST", "PREFIX", "n")["queues"]) == 1
    assert "cannot reach a leader of the shard 'second'" in queues.error("QUEUE.LIST")


def test_a_joining_broker_forwards_until_there_is_no_leader(cluster):
    """It has no room for its copy. The leader goes by a name, which is looked up."""
    leader = cluster.new()
    cluster.authority.pair(f"localhost,{leader.host}")
    certificate, key = cluster.authority.pair("localhost")
    leader.start("--replicas", 1, "--advertise", f"localhost:{leader.port}",
                 "--tls-cert", certificate, "--tls-key", key)
    queues = Queues(cluster.leader())
    secret = queues.new_token("app", "write", "jobs")
    queues.push("ballast", random.randbytes(40 << 20))
    wait_trimmed(leader)
    joiner = cluster.add(preexec_fn=file_size_limit(36 << 20))
    joiner.wait_for_log("cannot copy the shard's data")

    connection = joiner.log_in(secret)
    assert connection.call("QUEUE.PUSH", "jobs", "RECORDS", "one")["block"] == b"0"
    assert "the token 'app' lacks" in connection.error("QUEUE.STATS", "ballast")
    assert Web(joiner, secret).post("/v1/queues/jobs/push", "two").json["block"] == "1"
    assert joiner.call("CLUSTER.STATUS")["role"] == b"joining"
    Web(joiner).get("/readyz", forward=1)

    leader.stop()
    wait_until(lambda: shard_status(joiner)["leader"] is None, "the leader to be gone")
    Web(joiner).get("/readyz", forward=1, status=503)
    assert "no leader of the shard" in connection.error("QUEUE.PUSH", "jobs", "RECORDS", "three")
    assert connection.read_to_end() == b""
