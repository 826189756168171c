/* Line charts. Only the lines are SVG, stretched to fit; the labels stay ordinary text. */
import {fill, html, setText, svg} from "./dom.js";
import * as format from "./format.js";
import {GAP_MS, HISTORY_MS} from "./monitor.js";

/** @typedef {import("./monitor.js").Sample} Sample */
/** @typedef {{key: "depth" | "pushRate" | "ackRate", label: string}} Series */
/** @typedef {[number, number]} Point */

const SIDE = 100;
const SPAN_MS_MIN = 60000;
const AXIS_STEPS = [1, 2, 3, 4, 6, 8, 10];

/** @param {Record<string, string>} attributes */
function canvas(attributes) {
    return svg("svg", {viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", ...attributes});
}

/**
 * A round number, at least `value`, whose half is whole.
 * @param {number} value
 */
function axisMaximum(value) {
    const least = Math.max(value, 2);
    const scale = 10 ** Math.floor(Math.log10(least));
    const tops = AXIS_STEPS.map((step) => step * scale);
    return tops.find((top) => top >= least && top % 2 === 0) || least;
}

/**
 * The last step, of no length, makes a dot of a single point.
 * @param {Point[]} points
 */
function line(points) {
    return `M${points.map(([x, y]) => `${x.toFixed(2)} ${y.toFixed(2)}`).join("L")}h0`;
}

/** @param {Point[]} points */
function area(points) {
    return `${line(points)}V${SIDE}H${points[0][0].toFixed(2)}Z`;
}

/**
 * The periods in which something was measured. No line is drawn between them.
 * @param {Sample[]} samples
 * @param {Series["key"]} key
 */
function measuredRuns(samples, key) {
    /** @type {Sample[][]} */
    const found = [];
    let lastMs = -Infinity;
    for (const sample of samples.filter((each) => !Number.isNaN(each[key]))) {
        if (sample.timeMs - lastMs > GAP_MS) {
            found.push([]);
        }
        found[found.length - 1].push(sample);
        lastMs = sample.timeMs;
    }
    return found;
}

class Chart {
    /**
     * @param {string} title
     * @param {string} unit
     * @param {Series[]} series
     */
    constructor(title, unit, series) {
        this.title = title;
        this.series = series;
        /** @type {Sample[]} */
        this.samples = [];
        this.spanMs = SPAN_MS_MIN;
        /** @type {number | null} from 0 at the left edge to 1 at the right */
        this.pointer = null;

        this.legend = html("div", {class: "legend"});
        this.scale = html("div", {class: "scale", "aria-hidden": "true"});
        this.start = html("span");
        this.lines = canvas({role: "img", "aria-label": title});
        this.cursor = html("div", {class: "cursor", hidden: true});
        const plot = html("div", {class: "plot"}, this.lines, this.cursor);
        this.element = html("section", {class: "card chart"},
            html("header", {}, html("h2", {}, title, html("small", {}, unit)), this.legend),
            this.scale, plot,
            html("div", {class: "span", "aria-hidden": "true"},
                this.start, html("span", {}, "now")));

        plot.addEventListener("pointermove", (event) => {
            const box = plot.getBoundingClientRect();
            this.pointer = (event.clientX - box.left) / box.width;
            this.showValues();
        });
        plot.addEventListener("pointerleave", () => {
            this.pointer = null;
            this.showValues();
        });
    }

    /** @param {Sample[]} samples at least one */
    draw(samples) {
        const endMs = samples[samples.length - 1].timeMs;
        this.samples = samples.filter((sample) => endMs - sample.timeMs <= HISTORY_MS);
        this.spanMs = Math.max(endMs - this.samples[0].timeMs, SPAN_MS_MIN);
        const values = this.series.flatMap(({key}) => this.samples.map((each) => each[key] || 0));
        const peak = Math.max(...values);
        const top = axisMaximum(peak);

        fill(this.lines, ...this.series.map(({key}) => {
            /** @type {(sample: Sample) => Point} */
            const point = (sample) => [SIDE * this.place(sample), SIDE * (1 - sample[key] / top)];
            const runs = measuredRuns(this.samples, key).map((run) => run.map(point));
            return svg("g", {class: key},
                svg("path", {class: "area", d: runs.map(area).join("")}),
                svg("path", {class: "line", d: runs.map(line).join("")}));
        }));
        fill(this.scale,
            ...[top, top / 2, 0].map((mark) => html("span", {}, format.compact(mark))));

        const span = format.duration(this.spanMs);
        setText(this.start, `${span} ago`);
        this.lines.setAttribute("aria-label",
            `${this.title} over the last ${span}, with a peak of ${format.rate(peak)}`);
        this.showValues();
    }

    /**
     * @private
     * @param {Sample} sample
     */
    place(sample) {
        return 1 - (this.samples[this.samples.length - 1].timeMs - sample.timeMs) / this.spanMs;
    }

    /**
     * Those under the pointer, or else the latest.
     * @private
     */
    showValues() {
        if (this.samples.length === 0) {
            return;
        }
        const wanted = this.pointer === null ? 1 : this.pointer;
        const distances = this.samples.map((each) => Math.abs(this.place(each) - wanted));
        const sample = this.samples[distances.lastIndexOf(Math.min(...distances))];

        this.cursor.hidden = this.pointer === null;
        this.cursor.style.left = `${100 * this.place(sample)}%`;
        fill(this.legend,
            this.pointer !== null && html("span", {}, format.clock(sample.timeMs)),
            ...this.series.map(({key, label}) => html("span", {class: `key ${key}`},
                label, html("b", {}, format.rate(sample[key])))));
    }
}

/** The depth and the rates, side by side. */
export function chartPair() {
    const charts = [
        new Chart("Depth", "records", [{key: "depth", label: "Unfinished"}]),
        new Chart("Rate", "records/s",
            [{key: "pushRate", label: "In"}, {key: "ackRate", label: "Acked"}]),
    ];
    return {
        element: html("div", {class: "charts"}, ...charts.map((chart) => chart.element)),
        /** @param {Sample[]} samples */
        draw: (samples) => charts.forEach((chart) => chart.draw(samples)),
    };
}

/** @param {number[]} values at least one */
export function sparkline(values) {
    const top = Math.max(...values);
    const shown = values.length > 1 ? values : [values[0], values[0]];
    /** @type {Point[]} */
    const points = shown.map((value, index) =>
        [SIDE * index / (shown.length - 1), SIDE * (1 - value / (top || 1))]);

    const element = canvas({class: `spark ${top > 0 ? "depth" : "idle"}`, "aria-hidden": "true"});
    fill(element, svg("path", {class: "area", d: area(points)}),
        svg("path", {class: "line", d: line(points)}));
    return element;
}
