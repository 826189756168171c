/* The page of a cluster's shards and their brokers. */
import {hasCode} from "./api.js";
import {fill, html, isolated, refill} from "./dom.js";
import * as format from "./format.js";
import {REFRESH_MS} from "./monitor.js";
import {poll} from "./poll.js";
import {link} from "./routes.js";
import {clusterWarnings, consoleOf} from "./shards.js";
import {badge, facts, failure, heading, loading, notice, table} from "./widgets.js";

/** @param {string} role */
export function roleBadge(role) {
    const label = role.charAt(0).toUpperCase() + role.slice(1);
    if (role === "leader") {
        return badge(label, "info");
    }
    return badge(label, role === "follower" ? "plain" : "warn");
}

/**
 * @param {Cluster} cluster
 * @param {Member} member
 */
function memberRow(cluster, member) {
    const isHere = member.address === cluster.address;
    const href = isHere ? null : consoleOf(member, link("cluster"));
    const address = isolated(member.address);
    return [
        html("span", {class: "badges"}, href ? html("a", {href}, address) : address,
            isHere && badge("This broker")),
        html("span", {class: "badges"}, roleBadge(member.role),
            member.full === 1 && badge("Disk full", "bad")),
        format.counted(member.lag, "group"), isolated(member.version),
    ];
}

/** @param {string[]} prefixes */
function zoneList(prefixes) {
    return prefixes.length === 0 ? "None yet" : html("ul", {class: "zones"},
        ...prefixes.map((prefix) => html("li", {},
            prefix === "" ? "Names in no other zone" : html("code", {}, isolated(prefix)))));
}

/**
 * @param {Cluster} cluster
 * @param {Shard} shard
 */
function shardCard(cluster, shard) {
    const members = [...shard.members].sort((a, b) => a.address.localeCompare(b.address));
    const isHome = cluster.shards.length > 1 && shard.name === cluster.home;
    const summary = facts([
        ["Zones", cluster.shards.length > 1 ? zoneList(shard.zones) : "All names"],
        ["Leader", isolated(shard.leader || "None")],
        ["Replicas", `${members.length} of ${shard.replicas} running`],
        ["Log", `${format.size(shard["log-bytes"])}, up to group ${format.count(shard.group)}`],
        ["etcd", isolated(shard.etcd || "The cluster's")],
    ]);
    return html("section", {class: "card shard"},
        html("header", {class: "tools"}, html("h2", {}, isolated(shard.name)),
            isHome && badge("Home")),
        html("div", {}, summary, members.length === 0 ? notice("No broker is running") :
            table(`Brokers of ${shard.name}`,
                [["Broker", ""], ["Role", ""], ["Lag", "number"], ["Version", "number minor"]],
                members.map((member) => memberRow(cluster, member)))));
}

/**
 * @param {PageContext} context
 * @returns {Page}
 */
export function clusterPage({api, signal}) {
    const warnings = html("div", {class: "warnings", role: "status"});
    const body = html("div", {class: "page"}, loading());

    async function work() {
        /** @type {Cluster} */
        const cluster = await api.get("/v1/cluster", {}, signal);
        refill(warnings,
            ...clusterWarnings(cluster).map((text) => html("p", {}, format.visible(text))));
        refill(body, ...cluster.shards.map((shard) => shardCard(cluster, shard)));
    }

    /** @param {unknown} error */
    function fail(error) {
        if (!hasCode(error, "UNREACHABLE")) {
            fill(warnings);
            refill(body, html("div", {class: "card"}, hasCode(error, "INVALID") ?
                notice("This broker is not part of a cluster") : failure(error)));
        }
    }

    poll({work, fail, restMs: REFRESH_MS, signal});
    return {
        title: "Cluster",
        element: html("div", {class: "page"}, heading("Cluster"), warnings, body),
    };
}
