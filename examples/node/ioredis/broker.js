// A connection to the broker that BLOCKQ_ADDRESS, BLOCKQ_CA and BLOCKQ_TOKEN describe.
import {once} from "node:events";
import {readFileSync} from "node:fs";
import {Redis} from "ioredis";

const {BLOCKQ_ADDRESS, BLOCKQ_CA, BLOCKQ_TOKEN} = process.env;
if (!BLOCKQ_ADDRESS || !BLOCKQ_CA || !BLOCKQ_TOKEN) {
    throw new Error("Set BLOCKQ_ADDRESS, BLOCKQ_CA and BLOCKQ_TOKEN");
}

export const client = new Redis(`rediss://${BLOCKQ_ADDRESS}`, {
    password: BLOCKQ_TOKEN,
    tls: {ca: readFileSync(BLOCKQ_CA)},
});

/** A wrong setting shows at once. From then on the client reconnects by itself. */
export async function connect() {
    await once(client, "ready");
    client.on("error", (error) => console.error(error.message));
}

/**
 * The client resends what gets no answer, which a push's KEY and a lease's token make safe.
 * @param {string} command
 * @param {(string | number)[]} words
 * @returns {Promise<any>}
 */
export function call(command, ...words) {
    return client.call(command, ...words);
}

/**
 * ioredis gives a map's keys and values as one array.
 * @param {unknown[]} reply
 * @returns {any}
 */
export function asMap(reply) {
    const pairs = [];
    for (let i = 0; i < reply.length; i += 2) {
        pairs.push([reply[i], reply[i + 1]]);
    }
    return Object.fromEntries(pairs);
}

/**
 * Whether the lease is over, or a record that the command named was cancelled.
 * @param {unknown} error
 */
export function isStale(error) {
    return error instanceof Error && error.message.startsWith("STALE ");
}

/**
 * Ends the program with the message alone: the rest of an error can hold records or the token.
 * @param {Error} error
 */
export function die(error) {
    console.error(error.message);
    process.exit(1);
}
