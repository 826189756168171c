/* What follows from a cluster's status. */

/**
 * @param {Member} member
 * @param {string} hash the page to open there
 */
export function consoleOf(member, hash) {
    return member.url !== null && member.url.startsWith("https://") ?
        `${member.url}/${hash}` : null;
}

/** @param {Shard} shard */
function shardWarnings({name, leader, members, replicas}) {
    if (members.length === 0) {
        return [`The shard ${name} has no leader, as none of its brokers is running.`];
    }
    const found = members.filter((member) => member.full === 1).map(({address}) =>
        `The disk of ${address} is full, so the shard ${name} refuses pushes.`);
    if (members.length < replicas) {
        const effect = members.length > replicas / 2 ? "" :
            " Without a majority its log is not trimmed, and pushes are refused once that is full.";
        found.unshift(
            `The shard ${name} has ${members.length} of its ${replicas} brokers.${effect}`);
    }
    if (leader === null) {
        found.unshift(`The shard ${name} has no leader, and serves nobody until it has one.`);
    }
    return found;
}

/**
 * A sentence or two for each thing that is wrong.
 * @param {Cluster} cluster
 */
export function clusterWarnings({trouble, shards}) {
    const found = shards.flatMap(shardWarnings);
    return trouble === null ? found : [
        `This broker has trouble with etcd, so this page may be out of date: ${trouble}.`, ...found,
    ];
}

/**
 * Where a refused request belongs.
 * @param {string} detail of a NOTLEADER: an address, or a sentence if no leader is known
 * @param {Cluster | null} cluster
 * @returns {Referral}
 */
export function referral(detail, cluster) {
    if (detail.includes(" ")) {
        return {title: "There is no leader now", words: detail, url: null};
    }
    for (const shard of cluster ? cluster.shards : []) {
        const member = shard.members.find(({url}) => url === `https://${detail}`);
        if (cluster && member) {
            const isOwn = shard.name === cluster.shard;
            return {
                title: isOwn ? "This broker does not lead" : "This name is in another shard",
                words: `the leader of the shard ${shard.name} is ${member.address}`,
                url: consoleOf(member, location.hash),
            };
        }
    }
    return {title: "Another broker serves this", words: `the leader is ${detail}`, url: null};
}
