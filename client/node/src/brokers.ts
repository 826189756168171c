/** Keeps connections, and chooses the broker to ask: in a cluster, a shard's leader. */
import {setTimeout as sleep} from "node:timers/promises";

import {Connection, type Request} from "./connection.js";
import {BlockqError, isOutage} from "./errors.js";
import {type Address, findEndpoint, parseAddress, type Settings} from "./settings.js";
import {toMap} from "./wire.js";

const CONNECT_MS = 2000;
const HANDSHAKE_MS_MAX = 10_000;
const MEMBER_HANDSHAKE_MS = 500; // with one of a cluster's brokers; each failure adds as much
const NEW_LOGIN_MS = 5000;
export const SILENCE_MS = 5000;
const SILENCE_MS_MAX = 60_000;
const PAUSE_MS_MIN = 5;
const PAUSE_MS_MAX = 500;

// Most failovers end within this time, in which the pauses stay short.
const FAILOVER_MS = 2000;
const FAILOVER_PAUSE_MS_MAX = 50;

const IDLE_CONNECTIONS_MAX = 64;
const REDIRECTS_MAX = 4096;

interface ShardMap {
    shard: string; // of the broker that gave it
    leaders: Map<string, Address | undefined>;
    members: Address[];
}

/** Nothing from a single broker. A cluster's broker forwards nothing for a client that asks. */
function toShardMap(reply: unknown): ShardMap | undefined {
    if (reply instanceof BlockqError) {
        return undefined;
    }
    const map = toMap<{shard: Buffer, shards: unknown[]}>(reply);
    const shards = map.shards.map(toMap<{name: Buffer, leader: Buffer | null, brokers: Buffer[]}>);
    return {
        shard: map.shard.toString(),
        leaders: new Map(shards.map(({name, leader}) =>
            [name.toString(), leader ? parseAddress(leader.toString()) : undefined])),
        members: shards.flatMap(({brokers}) => brokers)
            .flatMap((member) => parseAddress(member.toString()) ?? []),
    };
}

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
        const longest = Math.min(PAUSE_MS_MIN * 2 ** this.failures++,
                                 this.elapsed < FAILOVER_MS ? FAILOVER_PAUSE_MS_MAX : PAUSE_MS_MAX);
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
    #failures = 0; // since the last answer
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
            const replies = await connection.exchange(requests, timeout, wait);
            this.#failures = 0;
            this.#refusedSince = undefined;
            if (wait > 0 && this.#idle.push(connection) > IDLE_CONNECTIONS_MAX) {
                this.#idle.shift()?.close();
            }
            return replies;
        } catch (error) {
            const outcome = error instanceof BlockqError
                ? this.#learnFrom(error, queue, connection?.address) : error;
            if (connection?.successor !== undefined) {
                this.#redirect(queue, connection.successor);
            }
            throw outcome;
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
        if (this.#members.length > 1) {
            timeout = Math.min(timeout, MEMBER_HANDSHAKE_MS * (1 + this.#failures));
        }
        const connection =
            new Connection(endpoint, address, timeout, Math.floor(this.#turn / known.length));
        this.#all.forEach((each) => each.isBroken && this.#all.delete(each));
        this.#all.add(connection);

        // If this fails, so does the request that waits for it.
        connection.opening.then((reply) => this.#learnMap(connection, reply)).catch(() => {});
        return connection;
    }

    #learnMap(connection: Connection, reply: unknown): void {
        this.#hasConnected = true;
        const map = toShardMap(reply);
        if (map !== undefined) {
            const {address} = connection;
            const broker = map.members.includes(address) ? address : map.leaders.get(map.shard);
            this.#members = map.members;
            connection.probe = () => this.#findSuccessor(map.shard, broker).catch(() => undefined);
        }
    }

    /** Asks one of the other brokers whether the shard has a new leader. */
    async #findSuccessor(shard: string, silent: Address | undefined): Promise<Address | undefined> {
        const others = this.#members.filter((member) => member !== silent);
        const other = others[Math.floor(Math.random() * others.length)];
        if (silent === undefined || other === undefined) {
            return undefined;
        }
        const probe = new Connection(findEndpoint(this.#settings), other, MEMBER_HANDSHAKE_MS, 0);
        const reply = await probe.opening;
        probe.close();
        const leader = toShardMap(reply)?.leaders.get(shard);
        return leader === silent ? undefined : leader;
    }

    #redirect(queue: string, leader: Address): void {
        if (this.#redirects.size >= REDIRECTS_MAX) {
            this.#redirects.clear();
        }
        this.#redirects.set(queue, leader);
    }

    /** Returns the error for the caller, to whom all that may pass is an outage. */
    #learnFrom(error: BlockqError, queue: string, address: Address | undefined): BlockqError {
        this.#redirects.delete(queue);
        const leader = error.code === "NOTLEADER" && parseAddress(error.message);
        if (leader) {
            this.#redirect(queue, leader);
            return new BlockqError("UNREACHABLE", `${address} refers to ${leader}`);
        }

        this.#failures++;
        this.#redirects.forEach((each, name) => each === address && this.#redirects.delete(name));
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
