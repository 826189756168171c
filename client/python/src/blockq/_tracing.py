"""Carries OpenTelemetry's trace context in a record's attributes, if its API is installed."""

import importlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from ._errors import Snooze


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


context, propagate, trace = (optional_module(f"opentelemetry.{name}")
                             for name in ("context", "propagate", "trace"))
tracer = trace and trace.get_tracer("blockq")
UNTRACED = nullcontext()


def trace_attributes() -> dict[str, str]:
    attributes: dict[str, str] = {}
    if propagate:
        propagate.inject(attributes)
    return attributes


def traced(queue: str, id: str, attributes: dict[str, str]) -> AbstractContextManager[None]:
    """Runs a handler in a span, which is a child of the one that pushed its record."""
    return consumer_span(queue, id, attributes) if tracer else UNTRACED


@contextmanager
def consumer_span(queue: str, id: str, attributes: dict[str, str]) -> Iterator[None]:
    described = {"messaging.system": "blockq", "messaging.operation.type": "process",
                 "messaging.destination.name": queue, "messaging.message.id": id}
    attached = context.attach(propagate.extract(attributes))
    try:
        with tracer.start_as_current_span(f"process {queue}", kind=trace.SpanKind.CONSUMER,
                                          attributes=described):
            try:
                yield
                return
            except Snooze as error:
                snooze = error
        raise snooze  # outside the span, as it is no failure
    finally:
        context.detach(attached)
