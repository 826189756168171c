/* Addresses within the console: `#/PAGE?PARAMETERS`. They never reach the broker. */

/**
 * @param {string} page
 * @param {Record<string, string | number | null>} parameters empty ones are left out
 */
export function link(page, parameters = {}) {
    const query = new URLSearchParams();
    for (const [key, value] of Object.entries(parameters)) {
        if (value !== null && value !== "") {
            query.set(key, String(value));
        }
    }
    return String(query) ? `#/${page}?${query}` : `#/${page}`;
}

export function currentRoute() {
    const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
    return {page: path || "queues", parameters: new URLSearchParams(query.join("?"))};
}

/**
 * Goes there, or loads the page again if it is there already.
 * @param {string} address
 */
export function go(address) {
    if (location.hash === address) {
        dispatchEvent(new HashChangeEvent("hashchange"));
    } else {
        location.hash = address;
    }
}
