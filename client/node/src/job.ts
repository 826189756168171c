/** A leased record, as its handler sees it. */
import {makePush, type Push, type Records, type ResultOptions} from "./push.js";
import {toAttributes, toMap, toText} from "./wire.js";

/** What the records of one lease have in common. */
export interface Delivery {
    queue: string;
    block: string;
    deliveries: number;
    isLast: boolean;
    priority: number;
    group: Buffer | null;
}

/** One delivery of one record. */
export class Job {
    readonly data: Buffer;
    readonly queue: string;
    readonly id: string;
    /** Counts this one. */
    readonly deliveries: number;
    /** Whether a failure now sends the record to the dead-letter queue. */
    readonly isLast: boolean;
    readonly priority: number;
    readonly group: string | undefined;
    readonly attributes: Record<string, string>;

    readonly #group: Buffer | undefined;
    readonly #attributes: unknown;
    #results: Push[] = [];
    #controller: AbortController | undefined;

    /** @internal */
    constructor(delivery: Delivery, index: number, data: Buffer, attributes: unknown) {
        this.data = data;
        this.queue = delivery.queue;
        this.id = `${delivery.block}-${index}`;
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

    /** The attributes' bytes, for values that are not UTF-8. */
    get rawAttributes(): Record<string, Buffer> {
        return toMap(this.#attributes);
    }

    /** Aborts if its time is up or its lease is lost. Its outcome is then dropped. */
    get signal(): AbortSignal {
        return (this.#controller ??= new AbortController()).signal;
    }

    json<Value = unknown>(): Value {
        return JSON.parse(this.text) as Value;
    }

    /**
     * Adds results, which are stored with the ack: exactly once, and only if the job succeeds.
     * By default they keep the job's priority and group.
     */
    push(queue: string, records: Records, options: ResultOptions = {}): void {
        const {priority = this.priority, group = this.#group} = options;
        const scheduling = {priority: priority || undefined, group: group || undefined};
        this.#results.push(makePush(queue, records, {...options, ...scheduling}));
    }

    /** @internal */
    takeResults(): Push[] {
        return this.#results.splice(0);
    }

    /** @internal */
    abort(why: string): void {
        (this.#controller ??= new AbortController()).abort(new Error(why));
    }
}
