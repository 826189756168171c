/** Keeps connections, and chooses the broker to ask: in a cluster, a shard's leader. */
import {setTimeout as sleep} from "node:timers/promises";

import {Connection, type Request} from "./connection.js";
import {BlockqError, isOutage} from "./errors.js";
import {type Address, findEndpoint, parseAddress, type Settings} from "./settings.js";
import {toMap} from "./wire.js";

const CONNECT_MS = 2000;
const HANDSHAKE_MS_MAX = 10_000;
const NEW_LOGIN_MS = 5000;
export const SILENCE_MS = 5000;
const SILENCE_MS_MAX = 60_000;
const PAUSE_MS_MIN = 5;
const PAUSE_MS_MAX = 500;

const IDLE_CONNECTIONS_MAX = 64;
const REDIRECTS_MAX = 4096;

/** Paces the attempts at one request. */
export class Attempts {
    readonly #started = performance.now();
    failures = 0;

    get elapsed(): number {
        return performance.now() - this.#started;
    }

    /** It doubles after each silence, since the broker may only be slow. */
    timeout(first = SILENCE_MS): number {
        return Math.min(first + this.elapsed, SILENCE_MS_MAX);
    }

    pause(): Promise<void> {
        const longest = Math.min(PAUSE_MS_MIN * 2 ** this.failures++, PAUSE_MS_MAX);
        return sleep(longest * (1 + Math.random()) / 2);
    }
}

/** Requests share one connection to each broker, except those that wait there. */
export class Brokers {
    readonly #shared = new Map<Address, Connection>();
    readonly #redirects = new Map<string, Address>();
    readonly #all = new Set<Connection>();
    #idle: Connection[] = [];
    #usual: Address | undefined; // for the queues that have no redirect
    #members: Address[] = [];
    #addressCount = 1;
    #turn = 0;
    #hasConnected = false;
    #isClosed = false;
    #refusedSince: number | undefined;
    readonly #settings: Settings;

    constructor(settings: Settings, private readonly retryFor: number | undefined) {
        this.#settings = settings;
    }

    /** After a failure. Unless the program has set a time, each address gets a first try. */
    givesUp(attempts: Attempts, onceConnected: number, wait = 0): boolean {
        if (this.retryFor !== undefined || this.#hasConnected) {
            return attempts.elapsed >= wait + (this.retryFor ?? onceConnected);
        }
        return attempts.elapsed >= CONNECT_MS && attempts.failures + 1 >= this.#addressCount;
    }

    /** Makes one attempt. After a failure, the next goes to the likeliest broker. */
    async send(queue: string, requests: Request[], timeout: number, wait = 0): Promise<unknown[]> {
        if (this.#isClosed) {
            throw new BlockqError("CLOSED", "the client is closed");
        }
        let connection;
        try {
            connection = this.#choose(queue, wait > 0, Math.min(timeout, HANDSHAKE_MS_MAX));
            const replies = await connection.exchange(requests, timeout + wait);
            this.#refusedSince = undefined;
            if (wait > 0 && this.#idle.push(connection) > IDLE_CONNECTIONS_MAX) {
                this.#idle.shift()?.close();
            }
            return replies;
        } catch (error) {
            throw error instanceof BlockqError
                ? this.#learnFrom(error, queue, connection?.address) : error;
        }
    }

    close(): void {
        this.#isClosed = true;
        this.#all.forEach((connection) => connection.close());
        this.#all.clear();
    }

    #choose(queue: string, isOwn: boolean, timeout: number): Connection {
        const address = this.#redirects.get(queue) ?? this.#usual;
        const fits = (each: Connection) => each.address === address && !each.isBroken;
        const found = isOwn ? this.#idle.find(fits) : this.#shared.get(address ?? "");
        const connection = found && fits(found) ? found : this.#connect(address, timeout);
        if (isOwn) {
            this.#idle = this.#idle.filter((each) => each !== connection && !each.isBroken);
        } else {
            this.#shared.set(connection.address, connection);
        }
        return connection;
    }

    #connect(address: Address | undefined, timeout: number): Connection {
        const endpoint = findEndpoint(this.#settings);
        this.#addressCount = endpoint.addresses.length;
        const known = [...new Set([...endpoint.addresses, ...this.#members])];
        address ??= this.#usual = known[this.#turn % known.length]!;
        const connection = new Connection(endpoint, address, timeout);
        this.#all.forEach((each) => each.isBroken && this.#all.delete(each));
        this.#all.add(connection);

        // If this fails, so does the request that waits for it.
        connection.opening.then((map) => this.#learnMembers(map)).catch(() => {});
        return connection;
    }

    #learnMembers(map: unknown): void {
        this.#hasConnected = true;
        if (!(map instanceof BlockqError)) {
            this.#members = toMap<{shards: unknown[]}>(map).shards
                .flatMap((shard) => toMap<{brokers: Buffer[]}>(shard).brokers)
                .flatMap((member) => parseAddress(member.toString()) ?? []);
        }
    }

    /** Returns the error for the caller, to whom all that may pass is an outage. */
    #learnFrom(error: BlockqError, queue: string, address: Address | undefined): BlockqError {
        this.#redirects.delete(queue);
        const leader = error.code === "NOTLEADER" && parseAddress(error.message);
        if (leader) {
            if (this.#redirects.size >= REDIRECTS_MAX) {
                this.#redirects.clear();
            }
            this.#redirects.set(queue, leader);
            return new BlockqError("UNREACHABLE", `${address} refers to ${leader}`);
        }

        if (address === this.#usual) {
            this.#usual = undefined;
            this.#turn++;
        }
        if (error.code === "NOTLEADER") {
            return new BlockqError("UNREACHABLE", `${address} does not lead: ${error.message}`);
        }
        if (isOutage(error) || !this.#hasConnected) {
            return error;
        }

        // A token or a certificate that worked before may be in the middle of its rotation.
        this.#refusedSince ??= performance.now();
        const mayPass = performance.now() < this.#refusedSince + NEW_LOGIN_MS;
        return mayPass ? new BlockqError("UNREACHABLE", `${error.code} ${error.message}`) : error;
    }
}
