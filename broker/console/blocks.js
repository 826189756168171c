/* Showing blocks and their records. */
import {button, html, isolated} from "./dom.js";
import * as format from "./format.js";
import {link} from "./routes.js";
import {badge} from "./widgets.js";

/** @typedef {import("./types.js").Bytes} Bytes */
/** @typedef {import("./types.js").PeekedBlock} PeekedBlock */

const FIRST_RECORDS = 5;
const MORE_RECORDS = 100;
const FIRST_CHARACTERS = 400;
const CHARACTERS_MAX = 65536;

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

/**
 * @param {Bytes} record
 * @param {number} index
 */
function recordView(record, index) {
    const {text, isCut} = excerpt(record, FIRST_CHARACTERS);
    const content = html("pre", {tabindex: -1}, format.visible(text) + (isCut ? "…" : ""));
    const more = button("Show more", () => {
        const longer = excerpt(record, CHARACTERS_MAX);
        content.textContent = format.visible(longer.text);
        content.focus({preventScroll: true});
        more.replaceWith(longer.isCut ? badge("Too long to show whole") : "");
    }, {class: "link"});

    return html("li", {}, html("span", {class: "index"}, String(index)),
        html("div", {}, typeof record !== "string" && badge("Binary"),
            record === "" ? badge("Empty") : content, isCut && more));
}

/** @param {(Bytes | null)[]} records null for each that is finished */
function recordList(records) {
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
            recordView(/** @type {Bytes} */ (records[index]), index)));
        const left = indexes.length - list.children.length;
        more.textContent = `Show more records (${format.count(left)} left)`;
        more.hidden = left === 0;
    }

    extend(FIRST_RECORDS);
    return html("div", {}, list, more);
}

/** @param {PeekedBlock} block */
function blockDetails({version, records, deliveries, due, state}) {
    const unfinished = records && records.filter((record) => record !== null).length;
    return [
        `version ${version}`,
        unfinished !== null && format.counted(unfinished, "record"),
        deliveries > 0 && `delivered ${format.counted(deliveries, "time")}`,
        due > 0 && `${state === "leased" ? "lease ends" : "due"} in ${format.duration(due)}`,
    ].filter(Boolean).join(" · ");
}

/** @param {PeekedBlock} block */
function blockView(block) {
    const {origin, reason, records, state} = block;
    return html("article", {class: "block"},
        html("header", {}, html("h3", {}, `Block ${block.block}`), badge(state, TONES[state]),
            html("span", {}, blockDetails(block)), html("time", {}, format.time(block.time))),
        reason !== null && html("p", {class: "reason"},
            html("b", {}, "Reason"), isolated(format.text(reason))),
        origin && html("p", {class: "origin"}, "From ",
            html("a", {href: link("queue", {name: origin.name})}, isolated(origin.name)),
            `, version ${origin.version}, block ${origin.block}, `,
            `delivered ${format.counted(origin.deliveries, "time")}`),
        records ? recordList(records) :
            html("p", {class: "fault"}, "This block is damaged, so its records cannot be read."));
}

/** @param {PeekedBlock[]} blocks */
export function blockList(blocks) {
    return html("div", {}, ...blocks.map(blockView));
}
