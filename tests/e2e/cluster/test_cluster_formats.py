"""What each release's cluster stored opens whole, and what a newer one stored stops a broker."""

import json
import shutil

import pytest

from helpers.cluster.brokers import exit_message
from helpers.cluster.etcd import encode
from helpers.folders import digest
from helpers.formats import content, samples
from helpers.formats.samples import xxh3
from helpers.harness import BLOCKQD, wait_until
from helpers.queues import Queues

RELEASED = samples.released("cluster")
MAP = "blockq/shared/map"
SHARD = "blockq/shards/main/"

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
            self.cluster.etcd.call("kv/put", key=encode(key), value=encode(value))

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


def test_a_cluster_writes_its_earlier_format_until_every_broker_reads_the_newest(cluster, tmp_path):
    sample = Sample(RELEASED[0], tmp_path, cluster)
    sample.fill_etcd()
    older = "blockq/directory/main/127.0.0.1:1"
    record = {"shard": "main", "address": "127.0.0.1:1", "http-port": 0, "version": "1.0.0",
              "id": 1, "role": "follower", "term": 0, "successor": "", "applied": 0,
              "checkpoint": 0, "log-bytes": 0, "full": False}
    cluster.etcd.call("kv/put", key=encode(older), value=encode(json.dumps(record)))
    leader = samples.lead(sample.replica)
    samples.lead(cluster.new("other"))
    for shard in ("main", "other"):
        cluster.add(shard)
        cluster.followers(shard)

    def formats():
        return (json.loads(cluster.etcd.get()[MAP.encode()])["format"],
                (leader.data / "format").read_text().split()[-1])

    queues = Queues(leader)
    assert "upgraded" in queues.error("ZONE.SET", "z/", "disk-quota", 10**6)
    assert formats() == (1, "1")
    cluster.etcd.ctl("del", older)
    wait_until(lambda: formats() == (2, "2"), "the format to be raised")
    queues.call("ZONE.SET", "z/", "disk-quota", 10**6)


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


def test_newer_tokens_in_etcd_leave_a_shard_with_those_that_it_has(newest):
    newest.keys["blockq/shared/tokens"] = b"tokens 999\n"
    newest.fill_etcd()
    other = samples.lead(newest.cluster.new("other"))
    other.wait_for_log("newer release")
    assert other.call("AUTH", newest.parts["folder/"]["secret"]) == "OK"


def test_a_newer_commit_in_the_log_stops_a_broker_before_it_keeps_any_of_it(newest):
    """The commit deletes every version, and then has an effect of a kind that no release knows."""
    effects = bytes.fromhex("03 03 0001 00000000 00" "ff 00 0001 00000000 00")
    commit, offset, origin, link = map(int, newest.keys[SHARD + "head"].split())
    link = xxh3(effects, link)
    newest.keys[f"{SHARD}log/{commit + 1:020}/{offset:020}/{link:020}"] = effects
    newest.keys[SHARD + "head"] = b"%d %d %d %d" % (commit + 1, offset + len(effects), origin, link)
    assert "newer release" in newest.refusal()
    assert "no damage" in newest.replica.cli("verify", "--data", newest.replica.data).stdout
