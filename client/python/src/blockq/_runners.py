"""Calls a worker's handler: a plain one on threads, and an async one in tasks.

Each job gets a copy of the context variables with which the worker began.
"""

import asyncio
import contextvars
import inspect
import threading
import time
from collections.abc import Callable
from typing import Any

from ._engine import Engine
from ._job import Job
from ._lease import ACK, Outcome, outcome_of
from ._tracing import traced

Handler = Callable[[Job], Any]

# Threads that may run on after their timeouts, besides one for each slot.
ABANDONED_THREADS_MAX = 64


def next_job(engine: Engine) -> Job | None:
    """Under the lock."""
    job = None if engine.is_stopping else engine.schedule.start(time.monotonic())
    if job is None:
        engine.has_room.notify()
    return job


def finish(engine: Engine, job: Job, outcome: Outcome) -> bool:
    """Under the lock. False if the job had lost its slot."""
    engine.has_outcomes.notify()
    return engine.schedule.finish(job, outcome, time.monotonic())


class Threads:
    """A thread cannot be ended from outside, so one whose job has timed out is replaced."""

    def __init__(self, engine: Engine, handler: Handler) -> None:
        self.engine = engine
        self.handler = handler
        self.context = contextvars.copy_context()
        self.abandoned = 0
        self.has_jobs = threading.Condition(engine.lock)
        for _ in range(engine.schedule.concurrency):
            engine.spawn("handler", self.serve)

    def wake(self) -> None:
        self.has_jobs.notify()

    def cancel(self, job: Job, has_lost_slot: bool) -> None:
        if not has_lost_slot or self.engine.is_stopping:
            return
        self.abandoned += 1
        self.engine.spawn("handler", self.serve)
        if self.abandoned >= ABANDONED_THREADS_MAX + self.engine.schedule.concurrency:
            self.engine.fail(RuntimeError(f"{self.abandoned} handlers still run after a timeout"))

    def serve(self) -> None:
        while job := self.await_job():
            outcome = self.context.copy().run(self.call, job)
            with self.engine.lock:
                if not finish(self.engine, job, outcome):
                    self.abandoned -= 1
                    return

    def await_job(self) -> Job | None:
        """Each thread wakes the next, which may find a job too, or that the worker stops."""
        with self.engine.lock:
            while not (job := next_job(self.engine)) and not self.engine.is_stopping:
                self.has_jobs.wait()
            self.has_jobs.notify()
            return job

    def call(self, job: Job) -> Outcome:
        try:
            with traced(job.queue, job.id, job.attributes):
                result = self.handler(job)
                if inspect.iscoroutine(result):  # as from a lambda that calls an async function
                    asyncio.run(result)
        except BaseException as error:
            return outcome_of(job, error)
        return ACK


class Tasks:
    def __init__(self, engine: Engine, handler: Handler) -> None:
        self.engine = engine
        self.handler = handler
        self.context = contextvars.copy_context()
        self.loop = asyncio.get_running_loop()
        self.tasks: dict[Job, asyncio.Task[None]] = {}
        self.cancelled: set[Job] = set()

    def wake(self) -> None:
        if not self.engine.is_stopping:
            self.loop.call_soon_threadsafe(self.start_jobs)

    def cancel(self, job: Job, has_lost_slot: bool) -> None:
        if job in self.tasks and (has_lost_slot or job not in self.cancelled):
            self.cancelled.add(job)
            self.loop.call_soon(self.tasks[job].cancel)  # after its first step, or it would not end

    def start_jobs(self) -> None:
        with self.engine.lock:
            while job := next_job(self.engine):
                self.context.run(self.start, job)

    def start(self, job: Job) -> None:
        self.tasks[job] = self.loop.create_task(self.call(job))

    async def call(self, job: Job) -> None:
        outcome = ACK
        try:
            with traced(job.queue, job.id, job.attributes):
                await self.handler(job)
        except BaseException as error:
            outcome = outcome_of(job, error)
        del self.tasks[job]
        self.cancelled.discard(job)
        with self.engine.lock:
            finish(self.engine, job, outcome)
        self.start_jobs()


def start_runner(engine: Engine, handler: Handler) -> Threads | Tasks:
    is_async = any(map(inspect.iscoroutinefunction, (handler, getattr(handler, "__call__"))))
    return Tasks(engine, handler) if is_async else Threads(engine, handler)
