/** Builds a QUEUE.PUSH, for a client and for a handler's results. */
import {BlockqError} from "./errors.js";
import {traceAttributes} from "./tracing.js";
import {keywords, optional, toMs, toWord, type Word} from "./wire.js";

export type Data = string | Uint8Array;
export type Attributes = Record<string, Data>;

/** A record with attributes of its own. */
export interface Entry {
    data: Data;
    attributes?: Attributes;
}

export type Records = Data | Entry | Iterable<Data | Entry>;

export interface ResultOptions {
    /** For each of the records. */
    attributes?: Attributes;
    /** Milliseconds before they can be leased. */
    delay?: number;
    /** From 0 to 255; higher goes first. */
    priority?: number;
    /** Groups take turns, and by default each keeps its order. */
    group?: Data;
}

export interface Push {
    head: Word[];
    body: Word[];
    count: number;
    size: number;
}

// The broker hangs up on a longer request, which would look like an outage.
const REQUEST_BYTES_MAX = 96 * 1024 * 1024;
const REQUEST_WORDS_MAX = 1_048_640;
const WORD_OVERHEAD = 14;
const HEAD_BYTES = 2048;

const IGNORED_MAX = 16;

/** An object with further keys is a mistake, and they would be lost. */
function isEntry(item: unknown): item is Entry {
    return typeof item === "object" && item !== null && "data" in item &&
        Object.keys(item).every((key) => key === "data" || key === "attributes");
}

function toEntry(item: unknown, shared: Attributes): Word[] {
    const pairs = Object.entries(isEntry(item) ? {...shared, ...item.attributes} : shared);
    return [String(pairs.length), ...pairs.flat().map((word) => toWord("an attribute", word)),
            toWord("a record", isEntry(item) ? item.data : item)];
}

export function makePush(
    queue: string, records: Records, options: ResultOptions,
    more: Record<string, Word | undefined> = {},
): Push {
    const isList = typeof records === "object" && !ArrayBuffer.isView(records) &&
        Symbol.iterator in Object(records);
    const items: unknown[] = isList ? [...records as Iterable<unknown>] : [records];
    if (items.length === 0) {
        throw new RangeError("a push needs at least one record");
    }

    const trace = traceAttributes();
    const shared = {...trace, ...options.attributes};
    const hasAttributes = Object.keys(shared).length > 0 || items.some(isEntry);
    const body = hasAttributes ? items.flatMap((item) => toEntry(item, shared))
                               : items.map((item) => toWord("a record", item));

    const head = ["QUEUE.PUSH", toWord("a queue's name", queue), ...keywords({
        ...more,
        "KEY-IGNORES": more.KEY && Object.keys(trace).slice(0, IGNORED_MAX).join() || undefined,
        "DELAY": optional(options.delay, (delay) => toMs("delay", delay)),
        "PRIORITY": optional(options.priority, String),
        "GROUP": optional(options.group, (group) => toWord("a group", group)),
    }), hasAttributes ? "ENTRIES" : "RECORDS"];
    const size =
        body.reduce((sum, word) => sum + Buffer.byteLength(word) + WORD_OVERHEAD, HEAD_BYTES);
    if (size > REQUEST_BYTES_MAX || head.length + body.length > REQUEST_WORDS_MAX) {
        throw new BlockqError("TOOBIG", `a push of ${items.length} records and about ${size} ` +
                                        "bytes does not fit in one request; divide it");
    }
    return {head, body, count: items.length, size};
}
