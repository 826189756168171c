"""The package's service."""

import json

CONFIG = "/etc/blockq/blockqd.conf"
BLOCKQ = "blockq --config /var/lib/blockq/client.conf"


def state(machine, name):
    return machine.as_root(f"systemctl show blockqd --value --property {name}").strip()


def records(machine, queue):
    return json.loads(machine.as_root(f"{BLOCKQ} stats {queue} --json --retry-for 0"))["records"]
