/**
 * One lease: the state of its records, what to tell the broker of them, and what its answers mean.
 *
 *     waiting -> running -> unsent -> in an update -> answered
 *        `-- given back ------^  ^---- refused --'
 *
 * It does no I/O.
 */
import {inspect} from "node:util";

import {type BlockqError, DeadLetter, Retry, Snooze} from "./errors.js";
import {type Job, LeasedJob} from "./job.js";
import type {Push} from "./push.js";
import {type Command, keywords, optional, toMap, toText} from "./wire.js";

export type Logger = Pick<Console, "warn" | "error">;

export interface Outcome {
    verb: string;
    reason?: string;
    delay?: number;
    isDead?: boolean;
}

export const ACK: Outcome = {verb: "QUEUE.ACK"};
export const RELEASE: Outcome = {verb: "QUEUE.RELEASE"};
const EXTEND: Outcome = {verb: "QUEUE.EXTEND"};

// A shorter lease could run out before its extension is confirmed, again and again.
export const TTL_MS_MIN = 100;

const REASON_LENGTH_MAX = 1024;
const MERGED_BYTES_MAX = 4 * 1024 * 1024;
export const REFUSAL_PAUSE_MS = 500;

interface LeaseReply {
    name?: Buffer;
    token: Buffer;
    version: number;
    block: Buffer;
    time: number;
    deliveries: number;
    ttl: number;
    last: number;
    ordered: number;
    expired: number;
    priority: number;
    group: Buffer | null;
    records: Buffer[];
    indexes: number[];
    attributes?: unknown[];
}

interface Ended {
    job: Job;
    results: Push[];
}

export interface Update {
    lease: Lease;
    outcome: Outcome;
    ended: Ended[];
}

export function nack(reason: string): Outcome {
    return {verb: "QUEUE.NACK", reason: reason.slice(0, REASON_LENGTH_MAX)};
}

export function describe(job: Job): string {
    return `record ${job.id} of ${JSON.stringify(job.queue)}`;
}

export function outcomeOf(job: Job, error: unknown, logger: Logger): Outcome {
    if (error instanceof Snooze) {
        return {...RELEASE, delay: error.delay};
    }
    if (error instanceof DeadLetter) {
        return {...nack(error.message), isDead: true};
    }
    if (error instanceof Retry) {
        return {...nack(error.message), delay: error.delay};
    }
    if (!job.signal.aborted) {
        logger.error("blockq: %s failed:", describe(job), error);
    }
    return nack(error instanceof Error ? String(error) : inspect(error));
}

/** An ack comes before its results, so a resend of what has worked pushes nothing. */
export function commandsOf({lease, outcome, ended}: Update): Command[] {
    const head = [outcome.verb, lease.queue, lease.token];
    if (outcome === EXTEND) {
        return [[...head, "TTL", String(lease.ttl)]];
    }
    const options = keywords({REASON: outcome.reason, DELAY: optional(outcome.delay, String)});
    const indexes = ended.map(({job}) => job.id.slice(lease.block.length + 1));
    const commands: Command[] =
        [[...head, ...options, ...outcome.isDead ? ["DEAD"] : [], "RECORDS", ...indexes]];

    // Results that follow one another with the same options become one block.
    let block = {head: "", size: 0};
    for (const push of ended.flatMap(({results}) => results)) {
        const pushHead = JSON.stringify(push.head);
        if (pushHead !== block.head || block.size + push.size > MERGED_BYTES_MAX) {
            commands.push([...push.head]);
            block = {head: pushHead, size: 0};
        }
        push.body.forEach((word) => commands.at(-1)!.push(word));
        block.size += push.size;
    }
    return commands;
}

export class Lease {
    readonly queue: string;
    readonly token: string;
    readonly block: string;
    readonly ttl: number;
    readonly isOrdered: boolean;
    /** It may have killed a worker. */
    readonly isSuspect: boolean;
    readonly size: number;
    readonly leasedAt = performance.now();

    /** The next comes last. */
    readonly waiting: LeasedJob[];
    unfinished: number;
    expiresAt = 0;
    /** An outcome waits for room. */
    isRefused = false;
    isLost = false;

    readonly #unsent = new Map<Outcome, Ended[]>();
    #batchMax: number;
    #extendAt = 0;
    #resumeAt = 0;
    #isInDoubt = false;

    constructor(reply: unknown, queue: string, askedAt: number, private readonly logger: Logger) {
        const fields = toMap<LeaseReply>(reply);
        this.queue = toText(fields.name) ?? queue;
        this.token = fields.token.toString();
        this.block = `${fields.version}-${fields.block.toString()}`;
        this.ttl = Math.max(fields.ttl, TTL_MS_MIN);
        this.isOrdered = fields.ordered === 1;
        this.isSuspect = fields.last === 1 && fields.expired === 1;
        this.size = fields.records.reduce((sum, record) => sum + record.length, 0);

        const {time, deliveries, priority, group, indexes, attributes} = fields;
        const delivery = {queue: this.queue, block: this.block, time, deliveries,
                          isLast: fields.last === 1, priority, group};
        this.waiting = fields.records
            .map((data, at) => new LeasedJob(delivery, indexes[at]!, data, attributes?.[at]))
            .reverse();
        this.unfinished = this.#batchMax = this.waiting.length;
        this.#renew(askedAt, fields.ttl);
    }

    /** In order, a record waits until the broker has answered for the one before it. */
    mayStart(now: number): boolean {
        const isItsTurn = !this.isOrdered || this.waiting.length === this.unfinished;
        return this.waiting.length > 0 && isItsTurn && now < this.expiresAt;
    }

    report(job: Job, outcome: Outcome, results: Push[]): void {
        if (this.isOrdered && outcome !== ACK && !outcome.isDead) {
            this.giveBack();
        }
        this.#add(outcome, {job, results: outcome === ACK ? results : []});
    }

    giveBack(outcome = RELEASE, keep = 0): void {
        for (const job of this.waiting.splice(0, this.waiting.length - keep)) {
            this.#add(outcome, {job, results: []});
        }
    }

    takeUpdates(now: number): Update[] {
        const updates: Update[] = [];
        if (now >= this.#resumeAt && !this.#isInDoubt) {
            this.#unsent.forEach((all, outcome) => {
                for (const ended of this.#batches(all)) {
                    updates.push({lease: this, outcome, ended});
                }
            });
            this.#unsent.clear();
        }
        if (now >= this.#extendAt) {
            updates.push({lease: this, outcome: EXTEND, ended: []});
        }
        return updates;
    }

    /** Any outcome can be sent again: if the first took effect, the second is STALE. */
    undo({ended, outcome}: Update, instead = outcome): void {
        ended.forEach(({job, results}) => this.report(job, instead, results));
    }

    confirm({ended, outcome}: Update, sentAt: number): void {
        this.unfinished -= ended.length;
        if (outcome === EXTEND) {
            this.#renew(sentAt, this.ttl);
        } else {
            this.isRefused = false;
        }
    }

    /** Throws the error if the worker cannot go on. */
    refuse(update: Update, error: BlockqError, isStopping: boolean): void {
        const {ended, outcome} = update;
        const {code, message} = error;
        const hasResults = ended.some(({results}) => results.length > 0);
        if (code === "STALE" && outcome === EXTEND) {
            this.isLost = true;
        } else if (code === "STALE") {
            // The lease is over, or one of these has left it. An extension tells which.
            this.#isInDoubt = true;
            this.isRefused = false;
            this.#extendAt = this.expiresAt = 0;
            this.#divide(update);
        } else if (hasResults && ended.length > 1) {
            this.#divide(update);
        } else if (outcome.isDead && code !== "IOERR") {
            this.logger.warn(`blockq: cannot dead-letter ${describe(ended[0]!.job)}: ${message}`);
            this.undo(update, {...outcome, isDead: false});
        } else if (hasResults && code === "FULL" && isStopping) {
            this.undo(update, RELEASE);
        } else if (code === "FULL" || code === "IOERR") {
            this.#postpone(update, message);
        } else if (hasResults && (code === "INVALID" || code === "TOOBIG")) {
            const {job} = ended[0]!;
            this.logger.error(`blockq: the results of ${describe(job)} failed: ${message}`);
            this.undo(update, nack(`its results were refused: ${code} ${message}`));
        } else if (hasResults) {
            this.undo(update, RELEASE);
            throw error;
        } else {
            this.isLost = true;
            throw error;
        }
    }

    #renew(askedAt: number, ttl: number): void {
        this.#extendAt = askedAt + ttl / 3;
        this.expiresAt = askedAt + ttl;
        this.#isInDoubt = false;
    }

    #add(outcome: Outcome, ended: Ended): void {
        if (!this.#unsent.get(outcome)?.push(ended)) {
            this.#unsent.set(outcome, [ended]);
        }
    }

    * #batches(all: Ended[]): Iterable<Ended[]> {
        let start = 0;
        let size = 0;
        for (const [end, {results}] of all.entries()) {
            const own = results.reduce((sum, push) => sum + push.size, 0);
            if (end > start && (end - start === this.#batchMax || size + own > MERGED_BYTES_MAX)) {
                yield all.slice(start, end);
                [start, size] = [end, 0];
            }
            size += own;
        }
        yield all.slice(start);
    }

    /** Halves a refused batch to find the record at fault, which needs no further answer. */
    #divide(update: Update): void {
        if (update.ended.length === 1) {
            this.unfinished--;
        } else {
            this.#batchMax = Math.min(this.#batchMax, Math.floor(update.ended.length / 2));
            this.undo(update);
        }
    }

    #postpone(update: Update, why: string): void {
        if (!this.isRefused) {
            this.logger.warn(`blockq: a refused request will be tried again: ${why}`);
        }
        if (update.outcome === EXTEND) {
            this.#extendAt = performance.now() + Math.min(REFUSAL_PAUSE_MS, this.ttl / 4);
        } else {
            this.isRefused = true;
            this.#resumeAt = performance.now() + REFUSAL_PAUSE_MS;
            this.undo(update);
        }
    }
}
