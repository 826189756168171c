// Counts the lines of each file that a record names, until it is stopped: node worker.js QUEUE
import {createReadStream, writeFileSync} from "node:fs";
import {call, connect, die, isStale} from "./broker.js";

/**
 * @typedef {{
 *     token: string, ttl: number, ordered: number, records: string[], indexes: number[]
 * }} Lease
 */

// Some clients take a longer silence for a lost connection.
const WAIT_MS = 2000;

// Only what will be started soon. The rest of a block stays ready for other workers.
const MAX_RECORDS = 10;

const STDOUT = 1;

/** @param {string} path */
async function countLines(path) {
    let lines = 0;
    for await (const text of createReadStream(path, "latin1")) {
        lines += text.split("\n").length - 1;
    }
    return lines;
}

/**
 * @param {string} queue
 * @param {Lease} lease
 */
async function workLease(queue, {token, ordered, records, indexes}) {
    for (const [position, path] of records.entries()) {
        const index = indexes[position];
        try {
            // Unlike console.log, this throws if the result cannot be written.
            writeFileSync(STDOUT, `${await countLines(path)} ${path}\n`);
        } catch (error) {
            const {code, message} = /** @type {NodeJS.ErrnoException} */ (error);
            if (code === "ENOENT") {
                // Hopeless, so this record goes to the dead letters now.
                await call("QUEUE.NACK", queue, token, "REASON", message, "DEAD", "RECORDS", index);
                continue;
            }
            // This record alone returns after the queue's back-off.
            await call("QUEUE.NACK", queue, token, "REASON", message, "RECORDS", index);
            if (ordered) {
                return; // the later ones went back with it, and must wait for it
            }
            continue;
        }
        // The result first, and then the ack: a crash between the two repeats work, but loses none.
        await call("QUEUE.ACK", queue, token, "RECORDS", index);
    }
}

/**
 * Extends the lease well before it runs out. If it is over, the next ack learns that too.
 * @param {string} queue
 * @param {Lease} lease
 */
function keepLease(queue, {token, ttl}) {
    const extend = () => call("QUEUE.EXTEND", queue, token).catch(() => clearInterval(timer));
    const timer = setInterval(extend, ttl / 3);
    return timer;
}

/** @param {unknown} error */
function throwUnlessStale(error) {
    if (!isStale(error)) {
        throw error;
    }
}

/** @param {string} queue */
async function main(queue) {
    await connect();
    for (;;) {
        // Without COUNT 1, the records could come as several leases, all to be extended.
        const leases =
            await call("QUEUE.LEASE", queue, "MAX", MAX_RECORDS, "COUNT", 1, "WAIT", WAIT_MS);
        for (const lease of leases) {
            const keeper = keepLease(queue, lease);
            try {
                await workLease(queue, lease);
            } catch (error) {
                throwUnlessStale(error);
                console.error("The lease is over, or its record was cancelled");

                // Any others, and their group, need not wait for the TTL.
                await call("QUEUE.RELEASE", queue, lease.token).catch(throwUnlessStale);
            } finally {
                clearInterval(keeper);
            }
        }
    }
}

if (process.argv.length !== 3) {
    die(new Error("Usage: node worker.js QUEUE"));
}
main(process.argv[2]).catch(die);
