"""Pushes with one key in two traces, works the record in two stages, and prints the spans."""

import json

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from blockq import Client, Snooze, Worker

spans = InMemorySpanExporter()
provider = TracerProvider()
provider.add_span_processor(SimpleSpanProcessor(spans))
trace.set_tracer_provider(provider)

for name in ("push", "again"):
    with trace.get_tracer("test").start_as_current_span(name):
        Client().push("first", "record", key="k", attributes={"own": "1"})
        Client().push("full", "record", attributes={f"k{n}": "v" for n in range(64)})
troubles = [Snooze(0), ValueError()]


def handle(job):
    if job.queue == "first":
        job.push("second", "result")
    elif troubles:
        raise troubles.pop(0)
    else:
        worker.stop()


worker = Worker(["first", "second"], handle)
worker.run()
print(json.dumps([[span.name, span.context.span_id, span.parent and span.parent.span_id,
                   not span.status.is_ok] for span in spans.get_finished_spans()]))
