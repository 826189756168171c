/** One connection: node-redis's, with verified TLS, a timeout and the broker's error words. */
import {isIP} from "node:net";
import {checkServerIdentity, type PeerCertificate} from "node:tls";
import {createClient, ErrorReply, RESP_TYPES} from "@redis/client";

import {BlockqError} from "./errors.js";
import type {Address, Endpoint} from "./settings.js";
import type {Command} from "./wire.js";

/** Several commands are a transaction. */
export type Request = Command[];

// An aborted transaction counts as the error of the command that failed.
const REFUSAL = /^(?:EXECABORT command \d+ \(\S+\) failed: )?([A-Z]+) (.*)$/s;

// The codes of OpenSSL's and Node's complaints about a handshake or a certificate.
const TLS_FAILURE = /^ERR_(SSL|TLS)_|CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$/;

const WATCH_MS = 100;

function toError(refusal: Error): BlockqError {
    const [, code = "ERR", message = refusal.message] = REFUSAL.exec(refusal.message) ?? [];
    return new BlockqError(code, message);
}

function socketOptions({tls, serverName}: Endpoint, address: Address) {
    const colon = address.lastIndexOf(":");
    const host = address.slice(0, colon).replace(/[[\]]/g, "");
    const plain = {host, port: Number(address.slice(colon + 1)), reconnectStrategy: false as const};
    const name = (serverName ?? host).replace(/\.$/, "");
    return !tls ? plain : {
        ...plain,
        tls: true as const,
        secureContext: tls,
        rejectUnauthorized: true,
        servername: isIP(name) ? undefined : name,
        checkServerIdentity: (_: string, peer: PeerCertificate) => checkServerIdentity(name, peer),
    };
}

/** Requests can share one. While it has none, it lets the process end. */
export class Connection {
    /** Resolves with the reply to CLUSTER.MAP. */
    readonly opening: Promise<unknown>;
    readonly #client;
    #users = 0;
    #isBroken = false;
    #isSilent = false;

    constructor(endpoint: Endpoint, readonly address: Address, timeout: number) {
        this.#client = createClient({
            RESP: 2,
            socket: {...socketOptions(endpoint, address), connectTimeout: timeout},
            password: endpoint.token,
            disableClientInfo: true,
            disableOfflineQueue: true,
            commandOptions: {timeout: undefined, typeMapping: {[RESP_TYPES.BLOB_STRING]: Buffer}},
        });
        this.#client.on("error", () => this.#isBroken = true);
        this.opening = this.#open(timeout);
    }

    get isBroken(): boolean {
        return this.#isBroken;
    }

    close(): void {
        this.#isBroken = true;
        if (this.#client.isOpen) {
            this.#client.destroy();
        }
    }

    /** Pipelines the requests. A refusal is a reply, unless the connection ends with it. */
    async exchange(requests: Request[], timeout: number): Promise<unknown[]> {
        await this.opening;
        if (this.#isBroken) {
            throw new BlockqError("UNREACHABLE", `lost the connection to ${this.address}`);
        }
        const framed = requests.map((commands) =>
            commands.length > 1 ? [["MULTI"], ...commands, ["EXEC"]] : commands);
        try {
            const replies = await this.#watch(timeout, Promise.all(framed.map((commands) =>
                Promise.all(commands.map((command) => this.#send(command))))));
            return replies.map((each) => each.at(-1));
        } catch (error) {
            this.close();
            throw error instanceof BlockqError ? error : new BlockqError(
                "IN_DOUBT", `lost the connection to ${this.address}: ${this.#cause(error)}`);
        }
    }

    /** In TLS 1.3 the broker refuses a client's certificate only in place of its first reply. */
    async #open(timeout: number): Promise<unknown> {
        try {
            await this.#watch(timeout, this.#client.connect());
            return await this.#watch(timeout, this.#send(["CLUSTER.MAP"]));
        } catch (error) {
            this.close();
            if (error instanceof ErrorReply || error instanceof BlockqError) {
                throw error instanceof BlockqError ? error : toError(error);
            }
            const cause = `${this.address}: ${this.#cause(error)}`;
            throw TLS_FAILURE.test((error as {code?: string}).code ?? "")
                ? new BlockqError("TLS", `cannot secure the connection to ${cause}`)
                : new BlockqError("UNREACHABLE", `cannot reach ${cause}`);
        }
    }

    #send(command: Command): Promise<unknown> {
        return this.#client.sendCommand(command).catch((error: Error) => {
            const refusal = error instanceof ErrorReply && toError(error);
            if (!refusal || refusal.code === "NOTLEADER" || refusal.code === "NOAUTH") {
                throw refusal || error;
            }
            return refusal;
        });
    }

    /** It counts ticks, so that a blocked event loop is not taken for a silent broker. */
    async #watch<Result>(timeout: number, work: Promise<Result>): Promise<Result> {
        const timer = setInterval(() => {
            timeout -= WATCH_MS;
            if (timeout <= 0) {
                this.#isSilent = true;
                this.close();
            }
        }, WATCH_MS);
        this.#users++;
        this.#client.ref();
        try {
            return await work;
        } finally {
            clearInterval(timer);
            if (--this.#users === 0) {
                this.#client.unref();
            }
        }
    }

    #cause(error: unknown): string {
        const {message, code} = error as NodeJS.ErrnoException;
        return this.#isSilent ? "it is silent" : message.trim() || String(code);
    }
}
