/** What the package throws, and what a handler throws to choose its record's outcome. */
import {checkOptions, optional, toMs} from "./wire.js";

/**
 * A request failed. `code` is the broker's error word, such as FULL or CONFLICT, or one of these:
 *
 * - CONFIG: a setting, or a file that one names, is unusable.
 * - TLS: the broker's certificate failed verification, or the handshake was refused.
 * - UNREACHABLE: no broker took the request, so it changed nothing.
 * - IN_DOUBT: its answer was lost, so it may have taken effect.
 * - CLOSED: the program has closed the client.
 */
export class BlockqError extends Error {
    override name = "BlockqError";

    constructor(readonly code: string, message: string) {
        super(message);
    }
}

export function isOutage(error: BlockqError): boolean {
    return error.code === "UNREACHABLE" || error.code === "IN_DOUBT";
}

/** The record failed. It returns after `delay` milliseconds, or else the queue's back-off. */
export class Retry extends Error {
    override name = "Retry";
    readonly delay: number | undefined;

    constructor(reason = "", options: {delay?: number} = {}) {
        super(reason);
        checkOptions(options, ["delay"]);
        this.delay = optional(options.delay, (delay) => Number(toMs("delay", delay)));
    }
}

/** The record returns after `delay` milliseconds, and this delivery is not counted. */
export class Snooze extends Error {
    override name = "Snooze";
    readonly delay: number;

    constructor(delay: number) {
        super(`for ${delay} ms`);
        this.delay = Number(toMs("delay", delay));
    }
}

/** The record will never succeed, and goes to the dead-letter queue now. */
export class DeadLetter extends Error {
    override name = "DeadLetter";
}
