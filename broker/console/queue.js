/* The page of one queue. */
import {hasCode, may, Problem} from "./api.js";
import {chartPair} from "./chart.js";
import {button, fill, html, isolated, refill, setText} from "./dom.js";
import * as format from "./format.js";
import {addSample, REFRESH_MS, Track} from "./monitor.js";
import {poll} from "./poll.js";
import {TABS} from "./queue_tabs.js";
import {link} from "./routes.js";
import {badge, confirmChange, crumbs, failure, heading, loading, tiles, toast} from "./widgets.js";

/** A button that stays reachable when it cannot be used, so that it can say why. */
class Action {
    /**
     * @param {string} label
     * @param {() => void} ask
     */
    constructor(label, ask) {
        this.disabledReason = "";
        this.element = button(label,
            () => (this.disabledReason ? toast(this.disabledReason) : ask()));
    }

    /** @param {string | false} disabledReason */
    block(disabledReason) {
        this.disabledReason = disabledReason || "";
        this.element.title = this.disabledReason;
        this.element.setAttribute("aria-disabled", String(this.disabledReason !== ""));
    }
}

/** The buttons that change a queue. Each asks first. */
class QueueActions {
    /**
     * @param {PageContext} context
     * @param {Queue} queue
     * @param {() => void} onChange
     */
    constructor(context, queue, onChange) {
        this.context = context;
        this.queue = queue;
        this.name = queue.queue;
        this.onChange = onChange;
        this.pause = new Action("Pause", () => this.askToPause());
        this.redrive = new Action("Redrive", () => this.askToRedrive(false));
        this.unpark = new Action("Redrive parked", () => this.askToRedrive(true));
        this.remove = new Action("Delete", () => this.askToDelete());
        this.remove.element.className = "danger";
        this.element = html("div", {class: "actions"},
            ...[this.pause, this.redrive, this.unpark, this.remove].map(({element}) => element));
    }

    /** @param {Queue} queue */
    show(queue) {
        /** @param {"write" | "consume" | "operate"} right */
        const lacks = (right) => !may(this.context.token, right, this.name) &&
            `Your token lacks the ${right} right on this queue.`;

        this.queue = queue;
        setText(this.pause.element, queue.paused ? "Resume" : "Pause");
        this.pause.block(lacks("operate"));
        this.redrive.block((lacks("write") && lacks("operate")) ||
            (!queue["dead-letters"] && "There are no dead letters to bring back to this queue."));
        this.unpark.element.hidden = queue["parked-records"] === 0;
        this.unpark.block((lacks("write") || lacks("consume")) && lacks("operate"));
        this.remove.block(lacks("write"));
    }

    /** @private */
    askToPause() {
        const {name, context} = this;
        const paused = this.queue.paused ? 0 : 1;
        const verb = paused ? "Pause" : "Resume";
        confirmChange({
            title: `${verb} this queue?`,
            name,
            effect: paused ? "Workers will get no new leases. Pushes and acks go on." :
                "Workers will get leases again.",
            verb,
            act: async () => {
                await context.api.change("PATCH", "/v1/queues/{name}/settings", {name}, {paused});
                this.onChange();
                return `The queue is ${paused ? "paused" : "running again"}.`;
            },
        }, context.signal);
    }

    /**
     * @private
     * @param {boolean} parked
     */
    askToRedrive(parked) {
        const {name, context} = this;
        const what = parked ? "parked records" : "dead letters";
        confirmChange({
            title: `Redrive this queue's ${what}?`,
            name,
            effect: `All its ${what} go to the end of the queue, with no deliveries counted. ` +
                (parked ? "Damaged blocks may stay parked." : "Those of other queues stay."),
            verb: "Redrive",
            act: async () => {
                const {moved} = await context.api.change("POST", "/v1/queues/{name}/redrive",
                    {name, parked: parked || null});
                this.onChange();
                return `Moved ${format.counted(moved, "block")} back into the queue.`;
            },
        }, context.signal);
    }

    /** @private */
    askToDelete() {
        const {name, context} = this;
        confirmChange({
            title: "Delete this queue?",
            name,
            effect: `It has ${format.counted(this.queue.records, "unfinished record")}. They go, ` +
                "with its settings and totals. Its dead-letter queue stays.",
            verb: "Delete",
            isDestructive: true,
            act: async () => {
                await context.api.change("DELETE", "/v1/files/{name}", {name});
                context.monitor.tracks.delete(name);
                if (!context.signal.aborted) {
                    location.replace(link("queues"));
                }
                return "The queue is deleted.";
            },
        }, context.signal);
    }
}

/**
 * From the listing, since the statistics of a name that does not exist are just zeros.
 * @param {PageContext} context
 * @param {string} name
 * @returns {Promise<Queue>}
 */
async function readQueue({api, token, signal}, name) {
    const {queues} = await api.get("/v1/queues", {from: name, count: 1}, signal);
    if (queues.length > 0 && queues[0].queue === name) {
        return queues[0];
    }
    if (may(token, "any", name)) {
        /* Without forwarding a listing is of one shard, and this is redirected to another. */
        await api.get("/v1/queues/{name}/stats", {name}, signal);
        throw new Problem("NOTFOUND", "there is no queue of this name; it may have been deleted");
    }
    throw new Problem("NOPERM", "none of its grants covers this name");
}

/**
 * @param {Queue} queue
 * @returns {[string, string][]}
 */
function tileTexts(queue) {
    const {count, counted} = format;
    return [
        [count(queue.records), format.size(queue.bytes)],
        [count(queue["ready-records"]), `${count(queue["leased-records"])} leased · ` +
            `${count(queue["delayed-records"])} delayed` +
            (queue["blocked-records"] ? ` · ${count(queue["blocked-records"])} blocked` : "")],
        [queue.lag ? format.duration(queue.lag) : "–",
            `${counted(queue.waiters, "worker")} waiting`],
        [count(queue.acked), `of ${count(queue.pushed)} · ${count(queue.dead)} died`],
    ];
}

class QueueView {
    /** @param {PageContext} context */
    constructor(context) {
        this.context = context;
        this.name = context.parameters.get("name") || "";
        this.tab = TABS[0];
        this.samples = context.monitor.samplesOf(this.name);
        /** @type {{track: Track, actions: QueueActions} | null} while the queue exists */
        this.found = null;

        this.paused = badge("Paused", "warn");
        this.paused.hidden = true;
        this.buttons = html("div");
        this.tiles = tiles(["Unfinished records", "Ready records", "Lag", "Acked so far"]);
        this.charts = chartPair();
        this.counts = TABS.map(() => html("span", {class: "count"}));
        this.links = TABS.map(({key, label}, index) =>
            html("a", {href: link("queue", {name: this.name, tab: key})},
                label, this.counts[index]));
        this.panel = html("div");
        this.body = html("div", {class: "page"}, loading());
        this.element = html("div", {class: "page live"},
            html("div", {}, crumbs("Path", [html("a", {href: link("queues")}, "Queues")]),
                html("div", {class: "title"},
                    heading(isolated(this.name)), this.paused, this.buttons)),
            this.body);

        this.choose(context.parameters);
        this.refresh = poll({
            work: async () => this.show(await readQueue(context, this.name)),
            fail: (error) => this.fail(error),
            restMs: REFRESH_MS,
            signal: context.signal,
        });
    }

    /** @param {URLSearchParams} parameters */
    choose(parameters) {
        this.tab = TABS.find(({key}) => key === parameters.get("tab")) || TABS[0];
        this.links.forEach((anchor, index) =>
            anchor.setAttribute("aria-current", String(TABS[index] === this.tab)));
        if (this.found) {
            this.openTab();
        }
    }

    /** @private */
    openTab() {
        fill(this.panel, this.tab.open(this.context, this.name));
    }

    /**
     * @private
     * @param {Queue} queue
     */
    build(queue) {
        const reload = () => {
            this.refresh();
            this.openTab();
        };
        const actions = new QueueActions(this.context, queue, reload);
        fill(this.buttons, actions.element);
        fill(this.body, this.tiles.element, this.charts.element,
            html("section", {class: "card contents"},
                html("header", {class: "tabs"},
                    html("nav", {"aria-label": "Contents of the queue"}, ...this.links),
                    button("Refresh", reload, {class: "quiet"})),
                html("h2", {class: "unseen"}, "Contents"), this.panel));
        this.openTab();
        return {track: new Track(queue, Date.now()), actions};
    }

    /**
     * @private
     * @param {Queue} queue
     */
    show(queue) {
        if (this.found) {
            this.found.track.advance(queue, Date.now());
        } else {
            this.found = this.build(queue);
        }

        addSample(this.samples, this.found.track.sample());
        this.found.actions.show(queue);
        this.paused.hidden = queue.paused === 0;
        this.tiles.show(tileTexts(queue));
        this.charts.draw(this.samples);
        TABS.forEach((tab, index) => {
            const count = tab.count(queue);
            setText(this.counts[index], count ? format.count(count) : "");
        });
    }

    /**
     * @private
     * @param {unknown} error
     */
    fail(error) {
        if (!hasCode(error, "UNREACHABLE")) {
            this.found = null;
            this.paused.hidden = true;
            fill(this.buttons);
            refill(this.body, html("div", {class: "card"}, failure(error)));
        }
    }
}

/**
 * @param {PageContext} context
 * @returns {Page}
 */
export function queuePage(context) {
    const view = new QueueView(context);
    return {
        title: view.name,
        element: view.element,
        follow: (parameters) => {
            const isSame = parameters.get("name") === view.name;
            if (isSame) {
                view.choose(parameters);
            }
            return isSame;
        },
    };
}
