// Pushes, leases and acks with a stock Redis client. Only GLIDE takes several addresses.
import {readFileSync} from "node:fs";
import {createRequire} from "node:module";

const require = createRequire(import.meta.url);
const [addresses, caPath, password] = JSON.parse(process.argv[3]);
const ca = readFileSync(caPath);

const clients = {
    async redis() {
        const socket = {...addresses[0], tls: true, ca};
        const client = await require("@redis/client").createClient({socket, password}).connect();
        return {send: (...words) => client.sendCommand(words), toMap: (map) => map};
    },

    async ioredis() {
        const client = new (require("ioredis").Redis)({...addresses[0], password, tls: {ca}});
        const toMap = (list) =>
            Object.fromEntries(list.flatMap((key, at) => at % 2 ? [] : [[key, list[at + 1]]]));
        return {send: (...words) => client.call(...words), toMap};
    },

    async glide() {
        const client = await require("@valkey/valkey-glide").GlideClient.createClient({
            addresses, useTLS: true, credentials: {password}, requestTimeout: 60000,
            advancedConfiguration: {
                connectionTimeout: 60000, tlsAdvancedConfiguration: {rootCertificates: ca}},
        });
        const toMap = (pairs) => Object.fromEntries(pairs.map(({key, value}) => [key, value]));
        return {send: (...words) => client.customCommand(words), toMap};
    },
};

clients[process.argv[2]]().then(async ({send, toMap}) => {
    await send("QUEUE.PUSH", "q", "RECORDS", "one", "two");
    const [lease] = (await send("QUEUE.LEASE", "q", "WAIT", "2000")).map(toMap);
    await send("QUEUE.ACK", "q", lease.token);
    console.log(JSON.stringify(lease.records));
    process.exit();
});
