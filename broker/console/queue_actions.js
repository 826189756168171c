/* The buttons that change a queue. Each asks first. */
import {may} from "./api.js";
import {confirmChange, toast} from "./dialog.js";
import {button, html, setText} from "./dom.js";
import * as format from "./format.js";
import {link} from "./routes.js";

/** @typedef {import("./types.js").Queue} Queue */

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

export class QueueActions {
    /**
     * @param {import("./types.js").PageContext} context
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
        /** @param {"write" | "consume" | "admin"} right */
        const lacks = (right) => !may(this.context.token, right, this.name) &&
            `Your token lacks the ${right} right on this queue.`;

        this.queue = queue;
        setText(this.pause.element, queue.paused ? "Resume" : "Pause");
        this.pause.block(lacks("admin"));
        this.redrive.block(lacks("write") ||
            (!queue["dead-letters"] && "There are no dead letters to bring back to this queue."));
        this.unpark.element.hidden = queue.parked === 0;
        this.unpark.block(lacks("write") || lacks("consume"));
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
        const what = parked ? "parked blocks" : "dead letters";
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
