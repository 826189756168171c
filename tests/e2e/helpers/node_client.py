"""Runs clients/stock_client.js."""

import json

from helpers.packages import CLIENTS


def push_lease_and_ack(programs, client, *brokers):
    """Returns the records that it leased."""
    addresses = [{"host": broker.host, "port": broker.port} for broker in brokers]
    settings = json.dumps([addresses, str(brokers[0].ca), brokers[0].token])
    result = programs.run("node", CLIENTS / "stock_client.js", client, settings)
    return json.loads(result.stdout.splitlines()[-1])
