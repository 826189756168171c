/* The tabs that show what a queue holds. They are snapshots, so nothing moves while it is read. */
import {button, html, isolated} from "./dom.js";
import * as format from "./format.js";
import {link} from "./routes.js";
import {badge, facts, loaded, notice, paged, table} from "./widgets.js";

/** @typedef {{version: number, from: string}} Cursor */

const PAGE_BLOCKS = 20;
const SCAN_BLOCKS = 250;
const REQUESTS_MAX = 12;
const PAGE_CHARACTERS_MAX = 4 * 1024 * 1024;

const FIRST_RECORDS = 5;
const MORE_RECORDS = 100;
const FIRST_CHARACTERS = 400;
const SHOWN_CHARACTERS_MAX = 65536;

const SHOWN_PARTS_MAX = 20;
const SHOWN_INDEXES_MAX = 8;

const PAGE_LEASES = 50;

/** @param {PeekedBlock[]} blocks */
function charactersIn(blocks) {
    let total = 0;
    for (const record of blocks.flatMap((block) => block.records || [])) {
        if (record !== null) {
            total += typeof record === "string" ? record.length : record.base64.length;
        }
    }
    return total;
}

/**
 * @param {PageContext} context
 * @param {string} name
 * @param {number} version
 * @returns {Promise<Cursor | null>}
 */
async function nextVersion({api, signal}, name, version) {
    let from = version + 1;
    while (from !== null) {
        /** @type {{versions: Version[], next: number}} */
        const page = await api.get("/v1/versions/{name}", {name, from}, signal);
        const live = page.versions.find(({state}) => state === "live");
        if (live) {
            return {version: live.version, from: "0"};
        }
        from = page.next;
    }
    return null;
}

/**
 * @param {PeekedBlock} block
 * @param {string} state
 */
function hasState(block, state) {
    return block.state === state || (block.parts || []).some((part) => part.state === state);
}

/**
 * The broker cannot peek by state, so that takes a scan. The scan is bounded: a page may be empty
 * and still have a next one.
 * @param {PageContext} context
 * @param {string} name
 * @param {Cursor | null} start
 * @param {string} [state]
 * @returns {Promise<{blocks: PeekedBlock[], next: Cursor | null}>}
 */
async function peek(context, name, start, state) {
    /** @type {PeekedBlock[]} */
    const blocks = [];
    let cursor = start;
    let characters = 0;
    for (let requests = 0; requests < REQUESTS_MAX; requests++) {
        const count = state ? SCAN_BLOCKS : PAGE_BLOCKS + 1 - blocks.length;
        /** @type {{blocks: PeekedBlock[]}} */
        const page = await context.api.get("/v1/queues/{name}/peek", {name, count, ...cursor},
            context.signal);
        blocks.push(...page.blocks.filter((block) => !state || hasState(block, state)));
        if (blocks.length > PAGE_BLOCKS) {
            const {version, block} = blocks[PAGE_BLOCKS];
            return {blocks: blocks.slice(0, PAGE_BLOCKS), next: {version, from: block}};
        }

        const last = page.blocks[page.blocks.length - 1];
        if (last) {
            cursor = {version: last.version, from: String(BigInt(last.block) + BigInt(1))};
        } else {
            cursor = cursor && await nextVersion(context, name, cursor.version);
        }
        characters += charactersIn(page.blocks);
        if (cursor === null || characters > PAGE_CHARACTERS_MAX) {
            break;
        }
    }
    return {blocks, next: cursor};
}

/** @type {Record<string, "plain" | "info" | "warn" | "bad">} */
const TONES = {ready: "plain", leased: "info", delayed: "warn", parked: "bad"};

/**
 * @param {Bytes} record
 * @param {number} charactersMax
 */
function excerpt(record, charactersMax) {
    if (typeof record === "string") {
        return {text: record.slice(0, charactersMax), isCut: record.length > charactersMax};
    }
    /* Four characters of base64 hold three bytes, which take nine in hexadecimal. */
    const length = 4 * Math.floor(charactersMax / 9);
    const text = format.hex(atob(record.base64.slice(0, length)));
    return {text, isCut: record.base64.length > length};
}

/** @param {RecordAttributes} attributes */
function attributesView(attributes) {
    return html("p", {class: "attributes"}, ...Object.entries(attributes).map(([key, value]) => {
        const {text, isCut} = excerpt(value, FIRST_CHARACTERS);
        return html("span", {}, html("b", {}, isolated(key)), isolated(text + (isCut ? "…" : "")));
    }));
}

/**
 * @param {Bytes} record
 * @param {number} index
 * @param {RecordAttributes | null} attributes
 */
function recordView(record, index, attributes) {
    const {text, isCut} = excerpt(record, FIRST_CHARACTERS);
    const content = html("pre", {tabindex: -1}, format.visible(text) + (isCut ? "…" : ""));
    const more = button("Show more", () => {
        const longer = excerpt(record, SHOWN_CHARACTERS_MAX);
        content.textContent = format.visible(longer.text);
        content.focus({preventScroll: true});
        more.replaceWith(longer.isCut ? badge("Too long to show whole") : "");
    }, {class: "link"});

    return html("li", {}, html("span", {class: "index"}, String(index)),
        html("div", {}, typeof record !== "string" && badge("Binary"),
            record === "" ? badge("Empty") : content, isCut && more,
            attributes && attributesView(attributes)));
}

/**
 * @param {(Bytes | null)[]} records null for each that is finished
 * @param {(RecordAttributes | null)[]} attributes
 */
function recordList(records, attributes) {
    const indexes = [...records.keys()].filter((index) => records[index] !== null);
    const list = html("ol", {class: "records", tabindex: -1});
    const more = button("", () => {
        extend(MORE_RECORDS);
        if (more.hidden) {
            list.focus({preventScroll: true});
        }
    }, {class: "link"});

    /** @param {number} count */
    function extend(count) {
        const shown = list.children.length;
        list.append(...indexes.slice(shown, shown + count).map((index) =>
            recordView(/** @type {Bytes} */ (records[index]), index, attributes[index])));
        const left = indexes.length - list.children.length;
        more.textContent = `Show more records (${format.count(left)} left)`;
        more.hidden = left === 0;
    }

    extend(FIRST_RECORDS);
    return html("div", {}, list, more);
}

/** @param {PeekedBlock | Part} part */
function stateDetails({deliveries, due, state}) {
    return [
        deliveries > 0 && `delivered ${format.counted(deliveries, "time")}`,
        due > 0 && `${state === "leased" ? "lease ends" : "due"} in ${format.duration(due)}`,
    ];
}

/** @param {PeekedBlock} block */
function blockDetails(block) {
    const unfinished = block.records && block.records.filter((record) => record !== null).length;
    return [
        `version ${block.version}`,
        block.priority > 0 && `priority ${block.priority}`,
        unfinished !== null && format.counted(unfinished, "record"),
        ...(block.parts ? [] : stateDetails(block)),
    ].filter(Boolean).join(" · ");
}

/** @param {Part} part */
function partMembers({indexes, records}) {
    if (indexes === null) {
        return format.counted(records, "other record");
    }
    const more = indexes.length - SHOWN_INDEXES_MAX;
    return `${records === 1 ? "record" : "records"} ` +
        indexes.slice(0, SHOWN_INDEXES_MAX).join(", ") +
        (more > 0 ? ` and ${format.count(more)} more` : "");
}

/** @param {Bytes} reason */
function reasonView(reason) {
    return [html("b", {}, "Reason"), isolated(format.text(reason))];
}

/** @param {Part} part */
function partView(part) {
    return html("p", {}, badge(part.state, TONES[part.state]),
        html("span", {}, [partMembers(part), ...stateDetails(part)].filter(Boolean).join(" · ")),
        part.reason !== null && html("span", {class: "reason"}, ...reasonView(part.reason)));
}

/**
 * Parked parts come first, as they wait for an operator, and the rest of the block last.
 * @param {Part[]} parts
 */
function partList(parts) {
    /** @param {Part} part */
    const rank = (part) => (part.state === "parked" ? -1 : Number(part.indexes === null));
    const sorted = [...parts].sort((a, b) => rank(a) - rank(b));
    const more = parts.length - SHOWN_PARTS_MAX;
    return html("div", {class: "parts"}, ...sorted.slice(0, SHOWN_PARTS_MAX).map(partView),
        more > 0 && html("p", {}, `and ${format.counted(more, "more part")}`));
}

/** @param {PeekedBlock} block */
function blockView(block) {
    const {group, origin, parts, reason, records, state} = block;
    return html("article", {class: "block"},
        html("header", {}, html("h3", {}, `Block ${block.block}`),
            !parts && badge(state, TONES[state]),
            html("span", {}, blockDetails(block)), html("time", {}, format.time(block.time))),
        parts ? partList(parts) :
            reason !== null && html("p", {class: "reason"}, ...reasonView(reason)),
        group !== null && html("p", {class: "origin"}, "Group ",
            isolated(excerpt(group, SHOWN_CHARACTERS_MAX).text)),
        origin && html("p", {class: "origin"}, "From ", queueLink(origin.name),
            `, version ${origin.version}, block ${origin.block}, `,
            `delivered ${format.counted(origin.deliveries, "time")}`),
        records ? recordList(records, block.attributes || []) :
            html("p", {class: "fault"}, "This block is damaged, so its records cannot be read."));
}

/**
 * @param {PageContext} context
 * @param {string} name
 * @returns {Promise<Settings>}
 */
function readSettings({api, signal}, name) {
    return api.get("/v1/queues/{name}/settings", {name}, signal);
}

/**
 * @param {PageContext} context
 * @param {string} name
 * @param {HTMLElement} none what to show if there are none
 * @param {string} [state]
 */
function blockPages(context, name, none, state) {
    return paged(async (/** @type {Cursor | null} */ cursor) => {
        const {blocks, next} = await peek(context, name, cursor, state);
        if (blocks.length > 0) {
            return {content: html("div", {}, ...blocks.map(blockView)), next};
        }
        if (next !== null) {
            const content = notice("None in this part of the queue", "The next page goes on.");
            return {content, next};
        }
        return {content: cursor ? notice("No more", "This is the end of the queue.") : none, next};
    });
}

/**
 * @param {PageContext} context
 * @param {string} name
 */
function recordsTab(context, name) {
    return blockPages(context, name, notice("The queue is empty", "No record is waiting."));
}

/**
 * @param {PageContext} context
 * @param {string} name
 */
function parkedTab(context, name) {
    const none = notice("No parked records",
        "A record is parked when it is damaged, or when its dead-letter queue refuses it.");
    return loaded(async () => {
        const stats = await context.api.get("/v1/queues/{name}/stats", {name}, context.signal);
        return [stats["parked-records"] > 0 ? blockPages(context, name, none, "parked") : none];
    });
}

/**
 * @param {PageContext} context
 * @param {string} name
 */
function deadTab(context, name) {
    return loaded(async () => {
        const target = (await readSettings(context, name))["dead-letter"];
        if (target === "") {
            return [notice("This is a dead-letter queue", "Its letters are under Records.")];
        }
        const none = notice("No dead letters", "Records that fail for good will show here.");
        return [html("p", {class: "remark"}, "Kept in ", queueLink(target)),
            blockPages(context, target, none)];
    });
}

/** @param {string} name */
function queueLink(name) {
    return html("a", {href: link("queue", {name})}, isolated(name));
}

/** @param {Lease[]} leases */
function leaseTable(leases) {
    return table("Leases", [
        ["Login", ""], ["Client", "wide"], ["Address", ""], ["Version", "number"],
        ["Block", "number"], ["Records", "number"], ["Delivery", "number"], ["Since", "number"],
        ["Ends in", "number"],
    ], leases.map((lease) => [
        lease.login || "–", isolated(format.text(lease.client || "–")), lease.peer || "–",
        String(lease.version), lease.block, format.count(lease.records), String(lease.deliveries),
        format.time(lease.since), format.duration(lease.due),
    ]));
}

/**
 * @param {PageContext} context
 * @param {string} name
 */
function leasesTab({api, signal}, name) {
    return paged(async (/** @type {string | null} */ cursor) => {
        let page = {leases: [], next: cursor};
        do {
            page = await api.get("/v1/leases", {queue: name, from: page.next, count: PAGE_LEASES},
                signal);
        } while (page.leases.length === 0 && page.next !== null);

        const none = notice(cursor ? "No more" : "No leases", "Workers show here while busy.");
        return {content: page.leases.length > 0 ? leaseTable(page.leases) : none, next: page.next};
    });
}

/**
 * @param {PageContext} context
 * @param {string} name
 */
function settingsTab(context, name) {
    return loaded(async () => {
        const settings = await readSettings(context, name);
        const target = settings["dead-letter"];
        return [facts([
            ["order", settings.order],
            ["paused", settings.paused ? "yes" : "no"],
            ["lease-ttl", format.duration(settings["lease-ttl"])],
            ["max-deliveries", String(settings["max-deliveries"] || "no limit")],
            ["dead-letter", target ? queueLink(target) : "none"],
            ["dead-letter-at", settings["dead-letter-at"]],
            ["delay", format.duration(settings.delay)],
            ["backoff", format.duration(settings.backoff)],
            ["backoff-max", format.duration(settings["backoff-max"])],
            ["backoff-jitter", `${settings["backoff-jitter"]}%`],
            ["group-limit", String(settings["group-limit"] || "no limit")],
            ["rate-limit", String(settings["rate-limit"] || "no limit")],
            ["rate-window", format.duration(settings["rate-window"])],
            ["max-leased", String(settings["max-leased"] || "no limit")],
            ["dedup-window", format.duration(settings["dedup-window"])],
            ["max-bytes", settings["max-bytes"] ? format.size(settings["max-bytes"]) : "no limit"],
            ["max-age", settings["max-age"] ? format.duration(settings["max-age"]) : "no limit"],
        ])];
    });
}

/**
 * @type {{
 *     key: string, label: string, count: (queue: Queue) => number | null,
 *     open: (context: PageContext, name: string) => HTMLElement
 * }[]}
 */
export const TABS = [
    {key: "", label: "Records", count: (queue) => queue.records, open: recordsTab},
    {key: "leases", label: "Leased", count: (queue) => queue["leased-records"], open: leasesTab},
    {key: "dead", label: "Dead letters", count: (queue) => queue["dead-letters"], open: deadTab},
    {key: "parked", label: "Parked", count: (queue) => queue["parked-records"], open: parkedTab},
    {key: "settings", label: "Settings", count: () => null, open: settingsTab},
];
