"""The nodes of a test's cluster: this machine, or a private network that can be partitioned.

Each host is a network namespace on a bridge in one more, the hub, and none has a way out. A
namespace is held by a process that does nothing else. So it goes when that process does, links and
rules and all, and the process goes with the test, or as soon as its standard input closes.
"""

import contextlib
import itertools
import os
import shutil
import socket
import subprocess
import sys
import threading

import pytest

from helpers.harness import LOOPBACK, hold_port, wait_until
from helpers.wire import DEADLINE_S

# Reserved for documentation, so no real machine has one of these.
SUBNET = "192.0.2."
FIRST_PORT = 7000

# A user's PATH often lacks the folders of ip and nft.
TOOL_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])

# A socket stays in the namespace that it was made in. This is how the test gets into the hub.
SOCKET_MAKER = """
import socket
requests = socket.socket(fileno=0)
print("ready", flush=True)
while requests.recv(1):
    with socket.socket() as made:
        socket.send_fds(requests, [b"."], [made.fileno()])
"""

RULES = """
table ip faults {
    set cut { type ipv4_addr; }
    chain arriving { type filter hook input priority 0; ip saddr @cut drop; }
}
"""


class Loopback:
    """This machine. `programs` run on the node, and the test reaches it with dial()."""

    address = LOOPBACK

    def __init__(self, programs):
        self.programs = programs
        self.holders = []

    def reserve_port(self):
        self.holders.append(hold_port())
        return self.holders[-1].getsockname()[1]

    def dial(self, port, timeout=DEADLINE_S):
        return socket.create_connection((self.address, port), timeout)

    def close(self):
        for holder in self.holders:
            holder.close()


class Namespace:
    """Runs programs in it, as Programs does."""

    def __init__(self, programs, holder):
        wait_until(lambda: holder.output() or holder.poll() is not None, "a network namespace")
        if not holder.output():
            pytest.skip(f"cannot make a network namespace here: {holder.errors().strip()}")
        as_user = () if os.geteuid() == 0 else ("--user", "--preserve-credentials")
        self.inside = ("nsenter", "--target", holder.pid, "--net", *as_user)
        self.outside = programs
        self.pid = holder.pid

    def spawn(self, *command, **options):
        return self.outside.spawn(*self.inside, *command, **options)

    def run(self, *command, **options):
        return self.outside.run(*self.inside, *command, **options)

    def ip(self, *lines, **options):
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n",
                        env={"PATH": TOOL_PATH}, **options)

    def nft(self, script, **options):
        return self.run("nft", "--file", "-", input=script + "\n", env={"PATH": TOOL_PATH},
                        **options)


class Host:
    """A node in a Network, with the methods of Loopback."""

    def __init__(self, network, namespace, address):
        self.network = network
        self.programs = namespace
        self.address = address
        self.ports = itertools.count(FIRST_PORT)

    def reserve_port(self):
        return next(self.ports)

    def dial(self, port, timeout=DEADLINE_S):
        with contextlib.ExitStack() as on_failure:
            channel = on_failure.enter_context(self.network.new_socket())
            channel.settimeout(timeout)
            channel.connect((self.address, port))
            on_failure.pop_all()
        return channel


class Network:
    def __init__(self, programs):
        """Skips the test where namespaces, bridges or nftables are not available."""
        for tool in ("unshare", "nsenter", "ip", "nft"):
            if shutil.which(tool, path=TOOL_PATH) is None:
                pytest.skip(f"cannot make a network without {tool}")

        self.lock = threading.Lock()
        self.maker, makers_end = socket.socketpair()
        as_root = () if os.geteuid() == 0 else ("--map-root-user",)
        with makers_end:
            self.hub = Namespace(programs, programs.spawn(
                "unshare", "--net", *as_root, sys.executable, "-c", SOCKET_MAKER, stdin=makers_end))

        self.clients = Host(self, self.hub, f"{SUBNET}1")  # where the test's connections come from
        self.hosts = [self.clients]
        self.cut_off = set()
        for result in (self.hub.nft(RULES, status=None),
                       self.hub.ip("link add name hub up type bridge",
                                   f"address add {self.clients.address}/24 dev hub",
                                   "link add name trial type veth", "link delete trial",
                                   status=None)):
            if result.returncode != 0:
                pytest.skip(f"cannot make a network here: {result.stderr.strip()}")

    def add_host(self):
        number = len(self.hosts) + 1
        holder = self.hub.spawn("unshare", "--net", "sh", "-c", "echo ready && exec cat",
                                stdin=subprocess.PIPE)
        host = Host(self, Namespace(self.hub.outside, holder), f"{SUBNET}{number}")
        self.hub.ip(f"link add name host{number} type veth peer name wire netns {holder.pid}",
                    f"link set host{number} master hub up")
        host.programs.ip("link set lo up", "link set wire up",
                         f"address add {host.address}/24 dev wire")
        host.programs.nft(RULES)
        self.hosts.append(host)
        return host

    def new_socket(self):
        with self.lock:
            self.maker.sendall(b".")
            _, (descriptor,), _, _ = socket.recv_fds(self.maker, 1, 1)
        return socket.socket(fileno=descriptor)

    def cut(self, these, those):
        """Packets between the two sides vanish, with no reset or error to say so."""
        for side, others in ((these, those), (those, these)):
            addresses = ", ".join(other.address for other in others)
            for host in side:
                host.programs.nft(f"add element ip faults cut {{ {addresses} }}")
                self.cut_off.add(host)

    def heal(self):
        while self.cut_off:
            self.cut_off.pop().programs.nft("flush set ip faults cut")

    def close(self):
        self.maker.close()
