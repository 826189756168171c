"""Clients that know only one host name, which resolves to all the brokers."""

import json
import subprocess

from helpers.cluster.brokers import leading
from helpers.harness import BLOCKQ, ROOT
from helpers.packages import LANGUAGES, RemoteClient

NAME = "brokers.test"

MOUNT_AND_RUN = 'mount --bind "$0" /etc/hosts && exec "$@"'


class NamedClients:
    """Starts programs in the network's hub, with a hosts file in a private mount namespace."""

    def __init__(self, network, cluster, hosts):
        self.network = network
        self.hosts = cluster.folder / "hosts"
        self.hosts.write_text("".join(f"{host.address} {NAME}\n" for host in hosts))
        self.config = cluster.folder / "named.conf"
        self.config.write_text(f"address = {NAME}:{cluster.brokers[0].port}\n"
                               f"ca = {cluster.authority.ca}\ntoken-file = {cluster.token_file}\n")

    def spawn(self, *command, env=None, **options):
        env = {"BLOCKQ_CONFIG": self.config, "RESOLV_MULTI": "on"} | (env or {})
        return self.network.hub.spawn("unshare", "--mount", "sh", "-c", MOUNT_AND_RUN, self.hosts,
                                      *command, env=env, **options)

    def cli(self, *arguments, input=b""):
        process = self.spawn(BLOCKQ, *arguments, stdin=subprocess.PIPE)
        result = process.finish(15, input)  # half the client's own timeout
        assert result.returncode == 0, result.stderr
        return result.stdout


def test_every_client_gets_past_silent_addresses_and_a_silent_leader(network, bare_cluster):
    cluster = bare_cluster

    # In the resolver's order: one that drops packets, one that refuses, and the leader first.
    black_hole, dead, *hosts = (network.add_host() for _ in range(5))
    network.cut([black_hole], [network.clients])
    cluster.start_etcd(nodes=[network.add_host()])
    cluster.programs.run(ROOT / "tools" / "cluster-certificates", cluster.authority.folder,
                         *(f"{host.address},{NAME}" for host in hosts))
    cluster.add(node=hosts[0])
    leader = cluster.leader()
    for host in hosts[1:]:
        cluster.add(node=host)
    cluster.followers()
    named = NamedClients(network, cluster, [black_hole, dead, *hosts])

    def start_packages():
        return [RemoteClient(named, language, named.config) for language in LANGUAGES]

    def push_with(clients, record):
        for client in clients:
            client.send("push", "jobs", record)
        named.cli("push", "jobs", input=record.encode())
        for client in clients:
            assert "ids" in client.receive()

    # Only their probes take these from the stopped leader before the time to retry is over.
    running = [RemoteClient(named, language, named.config, retryFor=4900) for language in LANGUAGES]
    push_with(running, "first")
    leader.pause()
    push_with(running, "second")
    push_with(start_packages(), "third")

    assert sorted(leading(cluster).contents("jobs")) == \
        [[record] for record in (b"first", b"second", b"third") for _ in range(3)]
    assert json.loads(named.cli("ls", "--json"))["records"] == 9
