/* The page of one version of a file: its bytes, its properties and the other versions. */
import {button, fill, html, isolated} from "./dom.js";
import {folderCrumbs, property} from "./files.js";
import * as format from "./format.js";
import {link} from "./routes.js";
import {badge, card, facts, heading, loaded, notice, paged, table, toast} from "./widgets.js";

const PREVIEW_BYTES = 64 * 1024;
const DOWNLOAD_BYTES_MAX = 64 * 1024 * 1024;
const BLOB_LIFE_MS = 60000;
const PAGE_VERSIONS = 20;

/**
 * A browser would expand such a file on the way in, to any size, and cannot expand a part of it.
 * @param {Info} info
 */
function isEncoded(info) {
    return property(info.meta, "content-encoding") !== "";
}

/** @param {Info} info */
function decoderFor(info) {
    const declared = /charset="?([^\s";]+)/i.exec(property(info.meta, "content-type"));
    const encoding = declared ? declared[1] : property(info.meta, "encoding");
    try {
        return new TextDecoder(encoding, {fatal: true});
    } catch (unknownEncoding) {
        return new TextDecoder("utf-8", {fatal: true});
    }
}

/**
 * @param {Info} info
 * @param {ArrayBuffer} bytes
 * @returns {string | null} null if they are not text
 */
function decode(info, bytes) {
    try {
        /* As a stream, since the range may end inside a character. */
        const text = decoderFor(info).decode(bytes, {stream: bytes.byteLength < info.size});
        return text.includes("\0") ? null : text;
    } catch (notText) {
        return null;
    }
}

/**
 * Bytes are only ever shown as text or saved, so nothing stored can run.
 * @param {PageContext} context
 * @param {Info} info
 */
async function preview({api, signal}, info) {
    if (info.size === 0) {
        return [notice("This version is empty", "It has no bytes to show.")];
    }
    if (isEncoded(info)) {
        return [notice("No preview", "The file is stored with a content encoding.")];
    }

    const text = decode(info, await api.readStart(info, PREVIEW_BYTES, signal));
    if (text === null) {
        return [notice("No preview", "The file is not text, or its encoding is not known here.")];
    }
    return [
        info.size > PREVIEW_BYTES && html("p", {class: "remark"},
            `The first ${format.size(PREVIEW_BYTES)} of ${format.size(info.size)}`),
        html("pre", {class: "preview", tabindex: 0, role: "region", "aria-label": "Content"}, text),
    ];
}

/**
 * The blob has the console's origin, so it must never have a type that a browser would run.
 * @param {PageContext} context
 * @param {Info} info
 */
async function save({api, signal}, info) {
    const parts = info.size > 0 ? [await api.readStart(info, info.size, signal)] : [];
    const url = URL.createObjectURL(new Blob(parts, {type: "application/octet-stream"}));
    html("a", {href: url, download: info.name.split("/").pop() || "file"}).click();
    setTimeout(() => URL.revokeObjectURL(url), BLOB_LIFE_MS);
}

/**
 * @param {PageContext} context
 * @param {Info} info
 */
function downloadControl(context, info) {
    const limit = format.size(DOWNLOAD_BYTES_MAX);
    const command = html("code", {}, "blockq get");
    if (info.size > DOWNLOAD_BYTES_MAX || isEncoded(info)) {
        const what = isEncoded(info) ? "an encoded file" : `a file of over ${limit}`;
        return html("p", {class: "help"}, "Use ", command, ` to download ${what}.`);
    }

    const download = button("Download", async () => {
        if (download.getAttribute("aria-disabled") === "true") {
            return;
        }
        download.setAttribute("aria-disabled", "true");
        await save(context, info).catch((error) => toast(context.signal.aborted ?
            "The download stopped when you left its page." : format.sentence(error)));
        download.removeAttribute("aria-disabled");
    });
    return html("div", {class: "actions"},
        html("p", {class: "help"}, `Up to ${limit}; above that, use `, command), download);
}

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
 * @param {Version} version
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
        /** @type {{versions: Version[], next: number | null}} */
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
 * @returns {Page}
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
