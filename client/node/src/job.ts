/** A leased record, as its handler sees it. */
import {makePush, type Push, type Records, RESULT_OPTIONS, type ResultOptions} from "./push.js";
import {checkOptions, toAttributes, toMap, toText} from "./wire.js";

/** One delivery of one record. */
export interface Job {
    readonly data: Buffer;
    readonly text: string;
    json<Value = unknown>(): Value;

    readonly queue: string;
    readonly id: string;
    /** When it entered the queue, in microseconds since 1970. */
    readonly time: number;
    /** Counts this one. */
    readonly deliveries: number;
    /** Whether a failure now sends the record to the dead-letter queue. */
    readonly isLast: boolean;
    readonly priority: number;
    readonly group: string | undefined;
    readonly attributes: Record<string, string>;
    /** The attributes' bytes, for values that are not UTF-8. */
    readonly rawAttributes: Record<string, Buffer>;

    /** Aborts if its time is up or its lease is lost. Its outcome is then dropped. */
    readonly signal: AbortSignal;

    /**
     * Adds results, which are stored with the ack: exactly once, and only if the job succeeds.
     * By default they keep the job's priority and group.
     */
    push(queue: string, records: Records, options?: ResultOptions): void;
}

/** What the records of one lease have in common. */
interface Delivery extends Pick<Job, "queue" | "time" | "deliveries" | "isLast" | "priority"> {
    block: string;
    group: Buffer | null;
}

export class LeasedJob implements Job {
    readonly queue;
    readonly id;
    readonly time;
    readonly deliveries;
    readonly isLast;
    readonly priority;
    readonly group;
    readonly attributes;

    readonly #group: Buffer | undefined;
    readonly #attributes: unknown;
    #results: Push[] | undefined = [];
    #controller: AbortController | undefined;

    constructor(delivery: Delivery, index: number, readonly data: Buffer, attributes: unknown) {
        this.queue = delivery.queue;
        this.id = `${delivery.block}-${index}`;
        this.time = delivery.time;
        this.deliveries = delivery.deliveries;
        this.isLast = delivery.isLast;
        this.priority = delivery.priority;
        this.group = toText(delivery.group);
        this.attributes = attributes ? toAttributes(attributes) : {};
        this.#group = delivery.group ?? undefined;
        this.#attributes = attributes;
    }

    get text(): string {
        return this.data.toString();
    }

    get rawAttributes(): Record<string, Buffer> {
        return toMap(this.#attributes);
    }

    get signal(): AbortSignal {
        return (this.#controller ??= new AbortController()).signal;
    }

    json<Value = unknown>(): Value {
        return JSON.parse(this.text) as Value;
    }

    push(queue: string, records: Records, options: ResultOptions = {}): void {
        if (!this.#results && !this.signal.aborted) {
            throw new Error("a job takes no results after its handler has returned");
        }
        checkOptions(options, [...RESULT_OPTIONS]);
        const {priority = this.priority, group = this.#group} = options;
        const scheduling = {priority: priority || undefined, group: group || undefined};
        this.#results?.push(makePush(queue, records, {...options, ...scheduling}));
    }

    /** Returns its results. */
    end(): Push[] {
        const results = this.#results ?? [];
        this.#results = undefined;
        return results;
    }

    abort(why: string): void {
        (this.#controller ??= new AbortController()).abort(new Error(why));
    }
}
