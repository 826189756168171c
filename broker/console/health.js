/* The broker's state, in the bar and the banner. It also notices an expired token on any page. */
import {hasCode} from "./api.js";
import {roleBadge} from "./cluster.js";
import {byId, fill, html, isolated, refill, setText} from "./dom.js";
import * as format from "./format.js";
import {poll} from "./poll.js";
import {link} from "./routes.js";
import {clusterWarnings} from "./shards.js";
import {badge} from "./widgets.js";

const REFRESH_MS = 5000;
const CERTIFICATE_WARNING_DAYS = 14;

/**
 * @param {Health} health
 * @param {Cluster | null} cluster
 */
function healthBadge(health, cluster) {
    const days = health["certificate-days"];
    if (health.status === "full") {
        return badge("Disk full", "bad");
    }
    if (health.status !== "ok") {
        return badge(health.status === "read-only" ? "Read-only" : health.status, "warn");
    }
    if (cluster !== null && clusterWarnings(cluster).length > 0) {
        return badge("Cluster needs attention", "warn");
    }
    if (days !== null && days < CERTIFICATE_WARNING_DAYS) {
        return badge(days < 0 ? "Certificate expired" :
            `Certificate ends in ${format.counted(days, "day")}`, "warn");
    }
    return badge("Healthy", "good");
}

/**
 * @param {string} role
 * @param {Cluster | null} cluster
 */
function showRole(role, cluster) {
    byId("cluster").hidden = cluster === null;
    fill(byId("role"), cluster !== null && roleBadge(role));
    if (cluster === null || cluster.forwards === 1 || cluster.shards.length < 2) {
        fill(byId("scope"));
        return;
    }
    refill(byId("scope"), html("p", {}, "Queues, files and search show only the shard ",
        html("b", {}, isolated(cluster.shard)), ". ",
        html("a", {href: link("cluster")}, `See all ${cluster.shards.length} shards`)));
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
        work: async () => {
            const health = await api.get("/v1/health", {}, signal);
            const cluster =
                health.role === "alone" ? null : await api.get("/v1/cluster", {}, signal);
            fill(place, healthBadge(health, cluster));
            showRole(health.role, cluster);
        },
        fail: (error) => {
            fill(place, badge("Unreachable", "bad"));
            /* Any broker answers these routes, so a follower does not know the token. */
            if (hasCode(error, "NOTLEADER")) {
                api.dispatchEvent(new Event("refused"));
            }
        },
        restMs: REFRESH_MS,
        signal,
    });

    api.addEventListener("unreachable", () => {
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
        showRole("alone", null);
    });
}
