/* What a queue holds. These are snapshots, so that nothing moves while it is being read. */
import {blockList, peek} from "./blocks.js";
import {html, isolated} from "./dom.js";
import * as format from "./format.js";
import {link} from "./routes.js";
import {facts, loaded, notice, paged, table} from "./widgets.js";

const PAGE_LEASES = 50;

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
    return paged(async (/** @type {import("./blocks.js").Cursor | null} */ cursor) => {
        const {blocks, next} = await peek(context, name, cursor, state);
        if (blocks.length > 0) {
            return {content: blockList(blocks), next};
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
    const none = notice("No parked blocks",
        "A block is parked when it is damaged, or when its dead-letter queue refuses it.");
    return loaded(async () => {
        const stats = await context.api.get("/v1/queues/{name}/stats", {name}, context.signal);
        return [stats.parked > 0 ? blockPages(context, name, none, "parked") : none];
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
            ["backoff", format.duration(settings.backoff)],
            ["backoff-max", format.duration(settings["backoff-max"])],
            ["dedup-window", format.duration(settings["dedup-window"])],
            ["max-bytes", settings["max-bytes"] ? format.size(settings["max-bytes"]) : "no limit"],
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
    {key: "leases", label: "Leases", count: (queue) => queue.leased, open: leasesTab},
    {key: "dead", label: "Dead letters", count: (queue) => queue["dead-letters"], open: deadTab},
    {key: "parked", label: "Parked", count: (queue) => queue.parked, open: parkedTab},
    {key: "settings", label: "Settings", count: () => null, open: settingsTab},
];
