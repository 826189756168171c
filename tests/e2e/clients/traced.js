// Pushes with one key in two traces, works the record in two stages, and prints the spans.
import {SpanStatusCode, trace} from "@opentelemetry/api";
import sdk from "@opentelemetry/sdk-trace-node";
import {Client, Snooze, Worker} from "../../../client/node/dist/index.js";

const spans = new sdk.InMemorySpanExporter();
new sdk.NodeTracerProvider({spanProcessors: [new sdk.SimpleSpanProcessor(spans)]}).register();

async function main() {
    for (const name of ["push", "again"]) {
        await trace.getTracer("test").startActiveSpan(name, async (span) => {
            await new Client().push("first", "record", {key: "k", attributes: {own: "1"}});
            const pairs = Array.from({length: 64}, (_, n) => [`k${n}`, "v"]);
            await new Client().push("full", "record", {attributes: Object.fromEntries(pairs)});
            span.end();
        });
    }

    const troubles = [new Snooze(0), new Error()];
    const worker = new Worker(["first", "second"], (job) => {
        if (job.queue === "first") {
            job.push("second", "result");
        } else if (troubles.length > 0) {
            throw troubles.shift();
        } else {
            worker.stop();
        }
    });
    await worker.run();
    console.log(JSON.stringify(spans.getFinishedSpans().map((span) => [
        span.name, span.spanContext().spanId, (span.parentSpanContext || {}).spanId,
        span.status.code === SpanStatusCode.ERROR])));
}

main();
