/* The page of one version of a file. */
import {downloadControl, preview} from "./content.js";
import {fill, html, isolated} from "./dom.js";
import {folderCrumbs} from "./files.js";
import * as format from "./format.js";
import {link} from "./routes.js";
import {badge, card, facts, heading, loaded, paged, table} from "./widgets.js";

/** @typedef {import("./types.js").Info} Info */
/** @typedef {import("./types.js").PageContext} PageContext */

const PAGE_VERSIONS = 20;

/** @param {Info} info */
function details(info) {
    return facts([
        ["Version", String(info.version)],
        ["Size", format.size(info.size)],
        ["Blocks", html("a", {href: link("queue", {name: info.name})},
            `${format.count(info.blocks)}, open as a queue`)],
        ["Created", format.time(info.created)],
        ["Changed", format.time(info.updated)],
    ]);
}

/** @param {Info} info */
function properties(info) {
    const pairs = Object.entries(info.meta);
    if (pairs.length === 0) {
        return html("p", {class: "remark"}, "This version has none.");
    }
    return facts(pairs.map(([key, {value}]) => [isolated(key), isolated(format.text(value))]));
}

/**
 * @param {string} name
 * @param {import("./types.js").Version} version
 */
function versionRow(name, {version, state, current, created, size}) {
    const label = String(version);
    const target = {href: link("file", {name, version}), "aria-label": `Version ${version}`};
    return [
        state === "live" ? html("a", target, label) : label,
        current ? badge("current", "good") : badge(state),
        size === null ? "–" : format.size(size),
        html("time", {title: format.time(created)}, format.time(created).slice(0, -":ss".length)),
    ];
}

/**
 * @param {PageContext} context
 * @param {string} name
 */
function versions({api, signal}, name) {
    return paged(async (/** @type {number | null} */ from) => {
        /** @type {{versions: import("./types.js").Version[], next: number | null}} */
        const page = await api.get("/v1/versions/{name}", {name, from, count: PAGE_VERSIONS},
            signal);
        const content = table("Versions",
            [["No.", ""], ["State", ""], ["Size", "number"], ["Created", "number"]],
            page.versions.map((version) => versionRow(name, version)));
        return {content, next: page.next};
    });
}

/**
 * @param {PageContext} context
 * @returns {import("./types.js").Page}
 */
export function filePage(context) {
    const {api, parameters, signal} = context;
    const name = parameters.get("name") || "";
    const offer = html("div");

    const body = loaded(async () => {
        /** @type {Info} */
        const info = await api.get("/v1/info/{name}", {name, version: parameters.get("version")},
            signal);
        fill(offer, downloadControl(context, info));
        return [html("div", {class: "split"},
            card("Preview", loaded(() => preview(context, info))),
            html("div", {class: "page"}, card("Details", details(info)),
                card("Properties", properties(info)), card("Versions", versions(context, name))))];
    });

    const element = html("div", {class: "page"},
        html("div", {}, folderCrumbs(name),
            html("div", {class: "title"}, heading(isolated(name)), offer)),
        body);
    return {title: name, element};
}
