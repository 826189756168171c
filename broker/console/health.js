/* The broker's state, in the bar and the banner. This also notices a token's end on any page. */
import {byId, fill, setText} from "./dom.js";
import * as format from "./format.js";
import {poll} from "./poll.js";
import {badge} from "./widgets.js";

const REFRESH_MS = 5000;
const CERTIFICATE_WARNING_DAYS = 14;

/** @param {import("./types.js").Health} health */
function healthBadge(health) {
    const days = health["certificate-days"];
    if (health.status === "full") {
        return badge("Disk full", "bad");
    }
    if (health.status !== "ok") {
        return badge(health.status === "read-only" ? "Read-only" : health.status, "warn");
    }
    if (days !== null && days < CERTIFICATE_WARNING_DAYS) {
        return badge(days < 0 ? "Certificate expired" :
            `Certificate ends in ${format.counted(days, "day")}`, "warn");
    }
    return badge("Healthy", "good");
}

/**
 * @param {import("./api.js").Api} api
 * @param {AbortSignal} signal
 */
export function watchHealth(api, signal) {
    const place = byId("health");
    const banner = byId("away");
    let answeredMs = Date.now();

    const refresh = poll({
        work: async () => fill(place, healthBadge(await api.get("/v1/health", {}, signal))),
        fail: () => fill(place, badge("Unreachable", "bad")),
        restMs: REFRESH_MS,
        signal,
    });

    api.addEventListener("away", () => {
        fill(place, badge("Unreachable", "bad"));
        setText(banner, `The broker has not answered since ${format.clock(answeredMs)}. ` +
            "What you see may be out of date. Still trying…");
    }, {signal});
    api.addEventListener("answered", () => {
        answeredMs = Date.now();
        if (banner.textContent) {
            fill(banner);
            refresh();
        }
    }, {signal});
    signal.addEventListener("abort", () => {
        fill(banner);
        fill(place);
    });
}
