// A connection to the broker that BLOCKQ_ADDRESS, BLOCKQ_CA and BLOCKQ_TOKEN describe.
import {readFileSync} from "node:fs";
import {setTimeout as sleep} from "node:timers/promises";
import {createClient, ErrorReply} from "redis";

const RESENDS = 30;
const RESEND_PAUSE_MS = 1000;

const {BLOCKQ_ADDRESS, BLOCKQ_CA, BLOCKQ_TOKEN} = process.env;
if (!BLOCKQ_ADDRESS || !BLOCKQ_CA || !BLOCKQ_TOKEN) {
    throw new Error("Set BLOCKQ_ADDRESS, BLOCKQ_CA and BLOCKQ_TOKEN");
}

export const client = createClient({
    url: `rediss://${BLOCKQ_ADDRESS}`,
    password: BLOCKQ_TOKEN,
    socket: {tls: true, ca: readFileSync(BLOCKQ_CA)},
});

/** A wrong setting shows at once. From then on the client reconnects by itself. */
export async function connect() {
    await client.connect();
    client.on("error", (error) => console.error(error.message));
}

/**
 * Resends what gets no answer, which a push's KEY and a lease's token make safe.
 * @param {(string | number)[]} words
 * @returns {Promise<any>}
 */
export async function call(...words) {
    for (let resends = 0; ; resends++) {
        try {
            return await client.sendCommand(words.map(String));
        } catch (error) {
            if (error instanceof ErrorReply || resends === RESENDS) {
                throw error;
            }
            await sleep(RESEND_PAUSE_MS);
        }
    }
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
