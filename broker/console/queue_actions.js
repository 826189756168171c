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
        this.obstacle = "";
        this.element = button(label, () => (this.obstacle ? toast(this.obstacle) : ask()));
    }

    /** @param {string | false} obstacle */
    block(obstacle) {
        this.obstacle = obstacle || "";
        this.element.title = this.obstacle;
        this.element.setAttribute("aria-disabled", String(this.obstacle !== ""));
    }
}

export class QueueActions {
    /**
     * @param {import("./types.js").Visit} visit
     * @param {Queue} queue
     * @param {() => void} onChange
     */
    constructor(visit, queue, onChange) {
        this.visit = visit;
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
        const lacks = (right) => !may(this.visit.token, right, this.name) &&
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
        const {name, visit} = this;
        const paused = this.queue.paused ? 0 : 1;
        const verb = paused ? "Pause" : "Resume";
        confirmChange({
            title: `${verb} this queue?`,
            name,
            effect: paused ? "Workers will get no new leases. Pushes and acks go on." :
                "Workers will get leases again.",
            verb,
            act: async () => {
                await visit.api.change("PATCH", "/v1/queues/{name}/settings", {name}, {paused});
                this.onChange();
                return `The queue is ${paused ? "paused" : "running again"}.`;
            },
        }, visit.signal);
    }

    /**
     * @private
     * @param {boolean} parked
     */
    askToRedrive(parked) {
        const {name, visit} = this;
        const what = parked ? "parked blocks" : "dead letters";
        confirmChange({
            title: `Redrive this queue's ${what}?`,
            name,
            effect: `All its ${what} go to the end of the queue, with no deliveries counted. ` +
                (parked ? "Damaged blocks may stay parked." : "Those of other queues stay."),
            verb: "Redrive",
            act: async () => {
                const {moved} = await visit.api.change("POST", "/v1/queues/{name}/redrive",
                    {name, parked: parked || null});
                this.onChange();
                return `Moved ${format.counted(moved, "block")} back into the queue.`;
            },
        }, visit.signal);
    }

    /** @private */
    askToDelete() {
        const {name, visit} = this;
        confirmChange({
            title: "Delete this queue?",
            name,
            effect: `It has ${format.counted(this.queue.records, "unfinished record")}. They go, ` +
                "with its settings and totals. Its dead-letter queue stays.",
            verb: "Delete",
            isDestructive: true,
            act: async () => {
                await visit.api.change("DELETE", "/v1/files/{name}", {name});
                visit.fleet.tracks.delete(name);
                if (!visit.signal.aborted) {
                    location.replace(link("queues"));
                }
                return "The queue is deleted.";
            },
        }, visit.signal);
    }
}
