/* Pages of a queue's blocks, across its versions. */

/** @typedef {import("./types.js").PeekedBlock} PeekedBlock */
/** @typedef {import("./types.js").PageContext} PageContext */
/** @typedef {{version: number, from: string}} Cursor */

const PAGE_BLOCKS = 20;
const SCAN_BLOCKS = 250;
const REQUESTS_MAX = 12;
const CHARACTERS_MAX = 4 * 1024 * 1024;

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
        /** @type {{versions: import("./types.js").Version[], next: number}} */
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
 * The broker cannot peek by state, so that takes a scan. The scan is bounded: a page may be empty
 * and still have a next one.
 * @param {PageContext} context
 * @param {string} name
 * @param {Cursor | null} start
 * @param {string} [state]
 * @returns {Promise<{blocks: PeekedBlock[], next: Cursor | null}>}
 */
export async function peek(context, name, start, state) {
    /** @type {PeekedBlock[]} */
    const blocks = [];
    let cursor = start;
    let characters = 0;
    for (let requests = 0; requests < REQUESTS_MAX; requests++) {
        const count = state ? SCAN_BLOCKS : PAGE_BLOCKS + 1 - blocks.length;
        /** @type {{blocks: PeekedBlock[]}} */
        const page = await context.api.get("/v1/queues/{name}/peek", {name, count, ...cursor},
            context.signal);
        blocks.push(...page.blocks.filter((block) => !state || block.state === state));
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
        if (cursor === null || characters > CHARACTERS_MAX) {
            break;
        }
    }
    return {blocks, next: cursor};
}
