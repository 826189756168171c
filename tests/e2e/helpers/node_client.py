"""Valkey GLIDE, which asks every broker that it is given for its role."""

import json

from helpers.harness import ROOT

PROGRAM = """
import {readFileSync} from "node:fs";
import {GlideClient} from "@valkey/valkey-glide";

const [addresses, ca, password] = JSON.parse(process.argv[1]);
const client = await GlideClient.createClient({
    addresses, useTLS: true, credentials: {password}, requestTimeout: 60000,
    advancedConfiguration: {
        connectionTimeout: 60000, tlsAdvancedConfiguration: {rootCertificates: readFileSync(ca)}},
});
await client.customCommand(["QUEUE.PUSH", "q", "RECORDS", "one", "two"]);
const [block] = await client.customCommand(["QUEUE.LEASE", "q", "WAIT", "2000"]);
const lease = Object.fromEntries(block.map(({key, value}) => [key, value]));
await client.customCommand(["QUEUE.ACK", "q", lease.token]);
console.log(JSON.stringify(lease.records));
client.close();
"""


def push_lease_and_ack(programs, *brokers):
    """Returns the records that it leased."""
    addresses = [{"host": broker.host, "port": broker.port} for broker in brokers]
    settings = json.dumps([addresses, str(brokers[0].ca), brokers[0].token])
    result = programs.run("node", "--input-type=module", "--eval", PROGRAM, settings,
                          cwd=ROOT / "examples/node")
    return json.loads(result.stdout.splitlines()[-1])
