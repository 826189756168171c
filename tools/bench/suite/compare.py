"""blockq against its peers, under the loads of `blockq bench`."""

import json
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from . import disk
from .context import MIB, Context, say
from .figures import (Bar, Row, Sample, Samples, Section, Verdict, median, ratio, show, spread,
                      values)
from .processes import run
from .servers import PEERS, PRODUCTS, Server, started

RATE = "records_per_second"
DISK = "disk"
OPERATIONS = {"push": "push", "ack": "ack+lease"}

WARM_UP_SHARE = 0.25
DISK_SHARE = 0.25
DISK_APPEND_BYTES = 128 * MIB

# A run's limit, which leaves time to empty a backlog.
TIMEOUT_S = 90
TIMEOUT_WINDOWS = 20

# With one record in a push there is nothing to pack.
UNPACKED_PEERS = [name for name in PEERS if name != "redis-packed"]


@contextmanager
def resumed(server: Server) -> Iterator[Server]:
    server.process.send(signal.SIGCONT)
    yield server
    server.process.send(signal.SIGSTOP)


def driver_command(context: Context, name: str, server: Server, queue: str,
                   options: Sequence[object]) -> list[object]:
    return [context.program("bench-peers"), name, server.address, server.process.pid, queue,
            *options, "--time", f"{context.seconds * 1000:.0f}ms",
            "--warm-up", f"{context.seconds * WARM_UP_SHARE * 1000:.0f}ms"]


def timeout_s(context: Context) -> float:
    return TIMEOUT_S + TIMEOUT_WINDOWS * context.seconds


def run_driver(context: Context, command: Sequence[object]) -> Sample:
    with context.folder() as folder:
        sample: Sample = json.loads(run(command, folder / "log", timeout_s(context)))
    return sample


def probe_disk(context: Context) -> Sample:
    return {"overwrites": disk.overwrites_per_second(context, context.seconds * DISK_SHARE),
            "appends": disk.append_mb_per_second(context, context.scaled(DISK_APPEND_BYTES))}


@dataclass(frozen=True)
class Run:
    label: str
    product: str
    options: Sequence[object]  # the driver's


def take_turns(context: Context, runs: Mapping[str, Run], counted: str) -> Samples:
    """Each run gets a new server. One that is slow to start is kept, and paused in between."""
    samples: Samples = {subject: [] for subject in [*runs, DISK]}
    with ExitStack() as stack:
        kept = {name: stack.enter_context(started(context, name))
                for name in {each.product for each in runs.values()}
                if PRODUCTS[name].starts_slowly}
        for server in kept.values():
            server.process.send(signal.SIGSTOP)

        for turn, subject in enumerate(context.rounds_of(list(samples))):
            disk.sync_all()
            if subject == DISK:
                samples[subject].append(probe_disk(context))
                continue
            name = runs[subject].product
            with resumed(kept[name]) if name in kept else started(context, name) as server:
                sample = run_driver(context, driver_command(
                    context, name, server, f"bench-{turn}", runs[subject].options))
            samples[subject].append(sample)
            say(f"  {runs[subject].label}: {show(sample[RATE])} {counted}/s")
    return samples


def pair(samples: Samples, subject: str, first: str, second: str) -> str:
    numbers = [median(samples, subject, key) for key in (first, second)]
    return " / ".join(show(number) for number in numbers if number is not None)


def disk_rows(samples: Samples) -> list[Row]:
    return [[label, show(median(samples, DISK, key)), spread(samples, DISK, key)]
            for key, label in (("overwrites", "*disk: synced 4 KiB overwrites/s*"),
                               ("appends", "*disk: synced 1 MiB appends, MB/s*"))]


@dataclass(frozen=True)
class Comparison:
    load: str
    title: str
    peers: list[str]
    counted: str = "acked"
    targets: Mapping[str, float] = field(default_factory=dict)
    target_over_best: float | None = None
    bounds_p99: bool = False

    def measure(self, context: Context) -> Samples:
        names = ["blockq", *(name for name in self.peers if name in context.peers)]
        runs = {name: Run(PRODUCTS[name].label, name, ["--load", self.load]) for name in names}
        return take_turns(context, runs, self.counted)

    def table(self, samples: Samples) -> list[Row]:
        heading = ["", f"{self.counted}/s", "spread",
                   *(f"{label} p50 / p99, µs" for label in OPERATIONS.values()),
                   "CPU per record, server / driver, µs"]
        products: list[Row] = [
            [product.label, show(median(samples, name, RATE)), spread(samples, name, RATE),
             *(pair(samples, name, f"{key}_p50_us", f"{key}_p99_us") for key in OPERATIONS),
             pair(samples, name, "server_cpu_us", "driver_cpu_us")]
            for name, product in PRODUCTS.items() if name in samples]
        return [heading, *products, *disk_rows(samples)]

    def verdicts(self, samples: Samples) -> list[Verdict]:
        def against(peer: str, key: str) -> float | None:
            return ratio(median(samples, "blockq", key), median(samples, peer, key))

        verdicts = [Verdict(f"rate against {PRODUCTS[peer].label}", against(peer, RATE), "≥", times)
                    for peer, times in self.targets.items()]
        if self.target_over_best is not None:
            best = max(self.peers, key=lambda peer: median(samples, peer, RATE) or 0)
            scope = "" if set(self.peers) <= set(samples) else " of those run"
            verdicts.append(Verdict(f"rate against the best peer{scope} ({PRODUCTS[best].label})",
                                    against(best, RATE), "≥", self.target_over_best))
        if self.bounds_p99:
            verdicts += [Verdict(f"{label} p99 against Redis", against("redis", f"{key}_p99_us"),
                                 "≤", 1) for key, label in OPERATIONS.items()]
        return verdicts

    def bars(self, samples: Samples) -> list[Bar]:
        return [Bar(product.label, values(samples, name, RATE), is_ours=name == "blockq")
                for name, product in PRODUCTS.items() if name in samples]

    def section(self) -> Section:
        return Section(self.load, self.title, self.measure, self.table, self.verdicts,
                       peers=self.peers, bars=self.bars, bar_unit=f"records {self.counted}/s")


SECTIONS = [comparison.section() for comparison in (
    Comparison("single", "1 producer, 1 record a push", UNPACKED_PEERS, counted="confirmed",
               targets={"redis": 1.1, "beanstalkd": 1}),
    Comparison("many", "16 producers, 16 workers, 1 record a push", UNPACKED_PEERS,
               targets={"redis": 2}, bounds_p99=True),
    Comparison("batch", "2 producers, 2 workers, 100 records a push", PEERS,
               targets={"redis": 8, "redis-packed": 1.3}, bounds_p99=True),
    Comparison("large", "2 producers, 2 workers, records of 1 MiB", UNPACKED_PEERS,
               target_over_best=1.5),
)]
