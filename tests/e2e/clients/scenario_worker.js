// The Node worker in the scenarios. helpers/scenarios.py has the arguments and the protocol.
import {once} from "node:events";
import {connect} from "node:net";
import {DeadLetter, Snooze, Worker} from "../../../client/node/dist/index.js";

const [port, concurrency, timeout, ttl, preferFirst] = process.argv.slice(2, 7).map(Number);

async function ask(job) {
    const test = connect(port, "127.0.0.1");
    try {
        test.write([job.queue, job.id, job.deliveries, job.priority, job.group, job.attributes.note,
                    job.data.toString("hex")].join("\t") + "\n");
        return String(await once(test, "data", {signal: job.signal})).trim();
    } finally {
        test.destroy();
    }
}

async function handle(job) {
    const [, verdict, text] = /(\S+) ?(.*)/.exec(job.text === "quick" ? "done" : await ask(job));
    if (verdict === "result") {
        job.push("results", text);
    } else if (verdict !== "done") {
        throw {snooze: new Snooze(60000), dead: new DeadLetter(text)}[verdict] || new Error(text);
    }
}

const options = {concurrency, timeout: timeout || Infinity, ttl: ttl || undefined, preferFirst};
new Worker(process.argv.slice(7), handle, options).run();
