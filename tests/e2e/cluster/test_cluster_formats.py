"""What each release's cluster stored opens whole, and what a newer one stored stops a broker."""

import json
import re
import shutil
import socket
import ssl

import pytest

from helpers.cluster.brokers import exit_message
from helpers.folders import digest
from helpers.formats import content, samples
from helpers.formats.samples import xxh3
from helpers.harness import BLOCKQD, LOOPBACK, wait_until
from helpers.queues import NEW_WORDS, Queues
from helpers.wire import DEADLINE_S

RELEASED = samples.released("cluster")
MAP = "blockq/shared/map"
TOKENS = "blockq/shared/tokens"
SHARD = "blockq/shards/main/"
HEAD = SHARD + "head"
OLDER_MEMBER = "blockq/directory/main/127.0.0.1:1"

each_release = pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)


class Sample:
    def __init__(self, path, folder, cluster):
        self.folder = folder
        self.cluster = cluster
        notes = samples.unpack(path, folder)
        self.parts = notes["parts"]
        self.keys = {key: bytes.fromhex(value)
                     for key, value in json.loads((folder / "etcd.json").read_text()).items()}
        self.replica = cluster.new(data=folder / "data")
        samples.stop_clocks(self.replica, notes["clocks"])

    def fill_etcd(self):
        for key, value in self.keys.items():
            self.cluster.etcd.put(key, value)

    def refusal(self):
        """The log of the replica, which must exit and leave what etcd holds as it is."""
        self.fill_etcd()
        exit_message(self.replica)
        assert self.replica.runs[-1].returncode == 1
        held = self.cluster.etcd.get()
        assert {key: held.get(key.encode()) for key in self.keys} == self.keys
        return self.replica.log()


@pytest.fixture
def newest(cluster, tmp_path):
    return Sample(RELEASED[-1], tmp_path, cluster)


def check_whole(sample):
    sample.fill_etcd()
    leader = samples.lead(sample.replica)

    # The other shard has nothing but its log.
    other = samples.lead(sample.cluster.new("other"))
    assert Queues(other).contents("far/jobs") == [[b"far"]]
    samples.wait_for_login(other, sample.parts["log/"]["secret"])
    wait_until(lambda: all(shard["leader"] for shard in leader.call("CLUSTER.MAP")["shards"]),
               "both leaders to be known")
    content.check_whole(Queues(leader), sample.parts)


@each_release
def test_a_replica_and_its_etcd_open_whole(path, cluster, tmp_path):
    check_whole(Sample(path, tmp_path, cluster))


@each_release
def test_a_replica_alone_founds_its_shard_again_with_the_map(path, cluster, tmp_path):
    sample = Sample(path, tmp_path, cluster)
    sample.replica.start("--seed")
    cluster.add()
    leader = cluster.leader()
    zones = leader.call("CLUSTER.MAP")["zones"]
    assert {zone["prefix"]: zone["shard"] for zone in zones} == {b"": b"main", b"far/": b"other"}
    queues = Queues(leader)
    content.check_lasting(queues, "folder/", sample.parts["folder/"])
    assert queues.call("FILE.LIST", "PREFIX", "log/")["files"] == []


@each_release
def test_a_cluster_s_configuration_is_accepted(path, bare_cluster, programs, tmp_path):
    samples.unpack(path, tmp_path)
    certificate, key = bare_cluster.authority.pair("127.0.0.1")
    for name, source in {"broker.pem": certificate, "broker.key": key,
                         "ca.pem": bare_cluster.authority.ca,
                         "clients.pem": bare_cluster.authority.ca,
                         "admin.token": bare_cluster.token_file}.items():
        shutil.copy(source, tmp_path / name)
    programs.run(BLOCKQD, "--config", tmp_path / "blockqd.conf", "--check")


def test_a_sample_can_still_be_made(cluster, tmp_path):
    made = samples.make_cluster(cluster, tmp_path / "made")
    cluster.etcd.ctl("del", "--prefix", "blockq/")
    check_whole(Sample(made, tmp_path / "sample", cluster))


@pytest.fixture
def mixed(cluster, tmp_path):
    """The first release's cluster, in which a broker of that release seems to run."""
    sample = Sample(RELEASED[0], tmp_path, cluster)
    sample.keys[OLDER_MEMBER] = json.dumps({
        "shard": "main", "address": "127.0.0.1:1", "http-port": 0, "version": "1.0.0", "id": 1,
        "role": "follower", "term": 0, "successor": "", "applied": 0, "checkpoint": 0,
        "log-bytes": 0, "full": False})
    return sample


def folder_format(broker):
    return int((broker.data / "format").read_text().split()[-1])


def formats(leader):
    """Of the map, the leader's folder, a copy of that, and the log once it has a new commit."""
    leader.call("QUEUE.PUSH", "probe", "RECORDS", "x")
    held = leader.cluster.etcd.get()
    _, is_labelled, number = held[HEAD.encode()].split()[0].partition(b"=")
    return {"map": json.loads(held[MAP.encode()])["format"], "folder": folder_format(leader),
            "copy": leader.call("CLUSTER.COPY")["format"], "log": int(number) if is_labelled else 1}


def test_a_cluster_writes_its_earlier_format_until_every_broker_reads_the_newest(cluster, mixed):
    mixed.fill_etcd()
    leader = samples.lead(mixed.replica)
    samples.lead(cluster.new("other"))
    for shard in ("main", "other"):
        cluster.add(shard)
        cluster.followers(shard)

    queues = Queues(leader)
    assert "upgraded" in queues.error("ZONE.SET", "z/", "disk-quota", 10**6)
    for request in NEW_WORDS:
        assert re.match("INVALID .*upgraded", queues.error(*request)), request
    assert set(formats(leader).values()) == {1}
    cluster.etcd.ctl("del", OLDER_MEMBER)
    wait_until(lambda: set(formats(leader).values()) == {2}, "the format to be raised")
    queues.call("ZONE.SET", "z/", "disk-quota", 10**6)
    assert queues.lease("log/jobs", "MAX", 1)["indexes"] == [0]
    queues.broker.cli("verify")


def test_a_replica_goes_by_its_log_s_format_before_it_has_seen_the_new_map(cluster, mixed):
    """The second one joins by a copy, with an empty folder of the first release."""
    mixed.keys[HEAD] = b"format=2 " + mixed.keys[HEAD]
    mixed.fill_etcd()
    leader = samples.lead(mixed.replica)
    assert formats(leader) == {"map": 1, "folder": 2, "copy": 2, "log": 2}

    joiner = cluster.new()
    joiner.start("--etcd", f"https://{LOOPBACK}:{cluster.loopback.reserve_port()}").stop()
    (joiner.data / "format").write_text("blockq data format 1\n")
    joiner.start("--shard", "main")
    joiner.wait_for_log("and now follows")
    assert folder_format(joiner) == 2


def test_a_seed_gives_its_shard_the_format_of_its_folder(cluster, mixed, queues):
    queues.push("far/seeded", "x")
    queues.broker.stop()
    mixed.keys = {key: mixed.keys[key] for key in (MAP, OLDER_MEMBER)}
    mixed.fill_etcd()
    cluster.add("other", "--seed", data=queues.broker.data)
    head, = wait_until(lambda: cluster.etcd.get("blockq/shards/other/head"), "its log").values()
    assert head.startswith(b"format=2 ")


def with_newer_format(document):
    return json.dumps(json.loads(document) | {"format": 999}).encode()


def test_a_newer_map_in_etcd_stops_a_broker(newest):
    newest.keys[MAP] = with_newer_format(newest.keys[MAP])
    saved = digest(newest.replica.data / "cluster-map.json")
    assert "newer release" in newest.refusal()
    assert digest(newest.replica.data / "cluster-map.json") == saved


def test_a_newer_map_in_the_folder_stops_a_broker(newest):
    saved = newest.replica.data / "cluster-map.json"
    newer = with_newer_format(saved.read_bytes())
    saved.write_bytes(newer)
    assert "newer release" in newest.refusal()
    assert saved.read_bytes() == newer


def test_newer_tokens_in_etcd_stay_and_leave_each_shard_with_those_that_it_has(newest):
    newest.keys[TOKENS] = b"tokens 999\n"
    newest.fill_etcd()
    for member in (newest.replica, newest.cluster.new("other")):
        samples.lead(member).wait_for_log("newer release")
        assert member.call("AUTH", newest.parts["folder/"]["secret"]) == "OK"
    assert newest.cluster.etcd.get(TOKENS) == {TOKENS.encode(): b"tokens 999\n"}


def last_commit(broker):
    """Of a broker that has stopped by itself."""
    return re.findall(r"stopping at group (\d+)", broker.log())[-1]


def test_a_newer_log_stops_a_broker_before_it_reads_any_of_it(newest):
    """The sample's folder lacks the last commits of its log."""
    commit, *rest = newest.keys[HEAD].split()[-4:]
    newest.keys[HEAD] = b" ".join([b"format=999", commit, *rest])
    assert "the shard's log is in data format 999" in newest.refusal()
    assert int(last_commit(newest.replica)) < int(commit)


def test_a_newer_copy_stops_a_broker_before_it_keeps_any_of_it(cluster):
    """The test plays the leader of a shard whose log is trimmed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*cluster.authority.pair(LOOPBACK))
    with socket.create_server((LOOPBACK, 0)) as listener:
        listener.settimeout(DEADLINE_S)
        for key, value in {"head": "5 0 1 0", "base": "5 0 0",
                           "leader": f"{LOOPBACK}:{listener.getsockname()[1]}"}.items():
            cluster.etcd.put(SHARD + key, value)
        joiner = cluster.add()
        leader = joiner.wrap(context.wrap_socket(listener.accept()[0], server_side=True), None)

    assert leader.read()[0] == b"HELLO"
    leader.send_bytes(b"%1\r\n+server\r\n+blockq\r\n")
    assert leader.read() == [b"CLUSTER.COPY"]
    leader.send_bytes(b"%3\r\n+origin\r\n$1\r\n1\r\n+group\r\n:5\r\n+format\r\n:999\r\n")
    assert joiner.wait() == 1
    assert "the leader's copy is in data format 999" in joiner.log()
    assert last_commit(joiner) == "0" and not (joiner.data / "store.new").exists()


def test_a_newer_commit_in_the_log_stops_a_broker_before_it_keeps_any_of_it(newest):
    """The commit deletes every version, and then has an effect of a kind that no release knows."""
    effects = bytes.fromhex("03 03 0001 00000000 00" "ff 00 0001 00000000 00")
    commit, offset, origin, link = map(int, newest.keys[HEAD].split()[-4:])
    link = xxh3(effects, link)
    newest.keys[f"{SHARD}log/{commit + 1:020}/{offset:020}/{link:020}"] = effects
    newest.keys[HEAD] = b"%d %d %d %d" % (commit + 1, offset + len(effects), origin, link)
    assert "newer release" in newest.refusal()
    assert "no damage" in newest.replica.cli("verify", "--data", newest.replica.data).stdout
