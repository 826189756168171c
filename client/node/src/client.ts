/** Pushes records, and looks them up, cancels and awaits them. */
import {randomUUID} from "node:crypto";

import {Attempts, Brokers} from "./brokers.js";
import {BlockqError, isOutage} from "./errors.js";
import {type Data, makePush, type Records, RESULT_OPTIONS, type ResultOptions} from "./push.js";
import {withoutEmpty} from "./settings.js";
import {
    checkOptions, type Command, optional, toAttributes, toMap, toMs, toText, toWord,
} from "./wire.js";

const RECONNECT_MS = 60_000;
const IDS_MAX = 1000;

// How long one request of `wait` waits for a block, and for a record whose block may take longer.
const BLOCK_WAIT_MS = 10_000;
const RECORD_WAIT_MS = 200;

/** What is not given comes from the BLOCKQ_* variables, and then from client.conf. */
export interface ClientOptions {
    /** HOST:PORT; of a cluster, several with commas. */
    address?: string;
    /** The path of a client.conf. */
    config?: string;
    /** The path of the CA to trust. */
    ca?: string;
    token?: string;
    tokenFile?: string;
    /** The paths of a client certificate and its key. */
    cert?: string;
    key?: string;
    /** The name to verify in the broker's certificate. */
    serverName?: string;
    plaintext?: boolean;
    /** Milliseconds to resend for: by default 2,000 before the first connection, then 60,000. */
    retryFor?: number;
}

export interface PushOptions extends ResultOptions {
    /** An idempotency key: a second push with it stores nothing. By default a random one. */
    key?: Data;
    /** The push fails unless one with this key came before. */
    after?: Data;
    version?: number;
    compress?: "none" | "zstd";
}

/** The block that a push made. If it is a `duplicate`, an earlier push with its key did. */
export interface Pushed {
    version: number;
    block: string;
    duplicate: boolean;
    readonly ids: string[];
}

/** Counts of records. Both are 0 once all are done or cancelled. */
export interface Progress {
    unfinished: number;
    dead: number;
}

/** Without the right to read the queue, it has no data, attributes or reason. */
export interface RecordInfo {
    id: string;
    state: "ready" | "leased" | "delayed" | "blocked" | "parked" | "dead" | "finished";
    deliveries: number;
    /** Milliseconds until its lease or delay ends. */
    due: number;
    data: Buffer | undefined;
    attributes: Record<string, string>;
    reason: string | undefined;
    priority: number;
    group: string | undefined;
    originId: string | undefined;
    deadLetter: string | undefined;
    deadId: string | undefined;
}

type InfoReply = Record<"deliveries" | "due" | "priority", number> & Record<
    "state" | "record" | "attributes" | "reason" | "group" | "origin-id" | "dead-letter" |
    "dead-id", Buffer | null>;

/** A connection to a broker or a cluster. It connects when first used. */
export class Client {
    /** @internal */
    readonly brokers: Brokers;

    constructor(options: ClientOptions | string = {}) {
        const given = typeof options === "string" ? {address: options} : options;
        checkOptions(given, ["address", "config", "ca", "token", "tokenFile", "cert", "key",
                             "serverName", "plaintext", "retryFor"]);
        const {address, config, ca, token, tokenFile, cert, key, retryFor} = given;
        if (token === "" || tokenFile === "") { // as from a secret that was never set
            throw new RangeError(
                "the token is empty; leave it out to use the variables and client.conf");
        }
        if (retryFor !== undefined && retryFor !== Infinity) {
            toMs("retryFor", retryFor);
        }
        this.brokers = new Brokers(withoutEmpty({
            address, config, ca, token, cert, key, "token-file": tokenFile,
            "server-name": given.serverName, "plaintext": optional(given.plaintext, String),
        }), retryFor);
    }

    /** Ends its connections and its requests. An idle client does not keep the process running. */
    close(): void {
        this.brokers.close();
    }

    /** Stores one record, or many as one block, and resolves once they are on disk. */
    async push(queue: string, records: Records, options: PushOptions = {}): Promise<Pushed> {
        checkOptions(options, [...RESULT_OPTIONS, "key", "after", "version", "compress"]);
        const key = optional(options.key, (word) => toWord("a key", word));
        const {head, body, count} = makePush(queue, records, options, {
            KEY: key ?? randomUUID(),
            AFTER: optional(options.after, (word) => toWord("a key", word)),
            VERSION: optional(options.version, String),
            COMPRESS: optional(options.compress, String),
        });
        const reply = toMap<{version: number, block: Buffer, duplicate: number}>(
            await this.#call(queue, head.concat(body)));
        const {version} = reply;
        const block = reply.block.toString();
        const ids = Array.from({length: count}, (_, index) => `${version}-${block}-${index}`);
        return {version, block, duplicate: key !== undefined && reply.duplicate === 1, ids};
    }

    /** Looks a record up. */
    async info(queue: string, id: string): Promise<RecordInfo> {
        const reply = toMap<InfoReply>(
            await this.#call(queue, ["RECORD.INFO", queue, toWord("an id", id)]));
        return {
            id,
            state: toText(reply.state) as RecordInfo["state"],
            deliveries: reply.deliveries,
            due: reply.due,
            data: reply.record ?? undefined,
            attributes: toAttributes(reply.attributes),
            reason: toText(reply.reason),
            priority: reply.priority,
            group: toText(reply.group),
            originId: toText(reply["origin-id"]),
            deadLetter: toText(reply["dead-letter"]),
            deadId: toText(reply["dead-id"]),
        };
    }

    /** Deletes records, and tells how many were unfinished. A running handler goes on. */
    async cancel(queue: string, ids: string | string[]): Promise<number> {
        if (arguments.length > 2) {
            throw new TypeError("cancel takes several ids as one array");
        }
        const words = [ids].flat().map((id) => toWord("an id", id));
        let cancelled = 0;
        for (let start = 0; start < words.length; start += IDS_MAX) {
            const command = ["RECORD.DELETE", queue, ...words.slice(start, start + IDS_MAX)];
            cancelled += await this.#call(queue, command) as number;
        }
        return cancelled;
    }

    /**
     * Waits until a push's records, or the one with that id, have left the queue. After `timeout`
     * milliseconds it resolves with some still `unfinished`.
     */
    async wait(
        queue: string, what: Pushed | string, options: {timeout?: number} = {},
    ): Promise<Progress> {
        checkOptions(options, ["timeout"]);
        if (typeof what !== "string" && typeof what?.block !== "string") {
            throw new TypeError("wait takes the result of a push, or an id");
        }
        const {timeout = Infinity} = options;
        if (typeof timeout !== "number" || Number.isNaN(timeout)) {
            throw new TypeError(`timeout must be a number of milliseconds, not ${typeof timeout}`);
        }
        const deadline = performance.now() + timeout;
        for (let wait = 0, dead = 0; ;) {
            const progress = typeof what === "string"
                ? await this.#awaitRecord(queue, what, wait)
                : await this.#awaitBlock(queue, [String(what.version), what.block], wait);
            dead = Math.max(dead, progress.dead);
            wait = Math.min(deadline - performance.now(), BLOCK_WAIT_MS);
            if (progress.unfinished === 0 || wait <= 0) {
                return {unfinished: progress.unfinished, dead};
            }
        }
    }

    async #awaitBlock(queue: string, block: string[], wait: number): Promise<Progress> {
        const command = ["QUEUE.AWAIT", queue, ...block, "WAIT", toMs("wait", wait)];
        return toMap<Progress>(await this.#call(queue, command, wait));
    }

    async #awaitRecord(queue: string, id: string, wait: number): Promise<Progress> {
        if (wait > 0) {
            await this.#awaitBlock(queue, id.split("-", 2), Math.min(wait, RECORD_WAIT_MS));
        }
        const {state} = await this.info(queue, id);
        return {unfinished: Number(state !== "dead" && state !== "finished"),
                dead: Number(state === "dead")};
    }

    async #call(queue: string, command: Command, wait = 0): Promise<unknown> {
        toWord("a queue's name", queue);
        const attempts = new Attempts();
        let isInDoubt = false;
        let reply;
        for (;;) {
            try {
                if (isInDoubt && command[0] === "QUEUE.PUSH") {
                    await this.#checkDedupWindow(queue, attempts);
                }
                [reply] = await this.brokers.send(queue, [[command]], attempts.timeout(), wait);
                break;
            } catch (error) {
                if (!(error instanceof BlockqError)) {
                    throw error;
                }
                isInDoubt ||= error.code === "IN_DOUBT";
                if (!isOutage(error) || this.brokers.givesUp(attempts, RECONNECT_MS, wait)) {
                    throw new BlockqError(isInDoubt ? "IN_DOUBT" : error.code, error.message);
                }
            }
            await attempts.pause();
        }
        if (reply instanceof BlockqError) {
            throw reply;
        }
        return reply;
    }

    /** A resend is safe only while the broker remembers the key. A new queue has no keys. */
    async #checkDedupWindow(queue: string, attempts: Attempts): Promise<void> {
        const request = [["QUEUE.GET", queue]];
        const [reply] = await this.brokers.send(queue, [request], attempts.timeout());
        if (reply instanceof BlockqError) {
            if (reply.code !== "NOTFOUND") {
                throw reply;
            }
        } else if (2 * attempts.elapsed >= toMap<{"dedup-window": number}>(reply)["dedup-window"]) {
            throw new BlockqError("CONFIG", "the answer to a push was lost, and the dedup-window " +
                                            `of ${JSON.stringify(queue)} is too short to resend`);
        }
    }
}
