/** Carries OpenTelemetry's trace context in a record's attributes, if its API is installed. */
import {createRequire} from "node:module";
import type * as OpenTelemetry from "@opentelemetry/api";

import {Snooze} from "./errors.js";

interface Delivery {
    queue: string;
    id: string;
    attributes: Record<string, string>;
}

function loadApi(): typeof OpenTelemetry | undefined {
    try {
        return createRequire(import.meta.url)("@opentelemetry/api") as typeof OpenTelemetry;
    } catch {
        return undefined;
    }
}

const api = loadApi();

export function traceAttributes(): Record<string, string> {
    const attributes = {};
    api?.propagation.inject(api.context.active(), attributes);
    return attributes;
}

/** Runs a handler in a span, which is a child of the one that pushed its record. */
export function traced(job: Delivery, run: () => unknown): unknown {
    if (!api) {
        return run();
    }
    const attributes = {
        "messaging.system": "blockq", "messaging.operation.type": "process",
        "messaging.destination.name": job.queue, "messaging.message.id": job.id,
    };
    const inSpan = async (span: OpenTelemetry.Span) => {
        try {
            await run();
        } catch (error) {
            if (!(error instanceof Snooze)) {
                span.recordException(error as Error);
                span.setStatus({code: api.SpanStatusCode.ERROR});
            }
            throw error;
        } finally {
            span.end();
        }
    };
    return api.trace.getTracer("blockq").startActiveSpan(
        `process ${job.queue}`, {kind: api.SpanKind.CONSUMER, attributes},
        api.propagation.extract(api.ROOT_CONTEXT, job.attributes), inSpan);
}
