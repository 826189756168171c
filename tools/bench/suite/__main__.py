"""Prepares, runs the chosen sections, and reports."""

import argparse
import datetime
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from . import machine, options, report, sections
from .context import ROOT, Context, Failure, say
from .figures import Section
from .servers import PEER_PACKAGES

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
EXIT_SIGNAL_BASE = 128
MEMORY_FILE_SYSTEMS = ("tmpfs", "ramfs")


def stop(number: int, frame: object) -> None:
    """Unwinds, which ends the servers and removes their folders. Further signals are ignored."""
    for other in STOP_SIGNALS:
        signal.signal(other, signal.SIG_IGN)
    sys.exit(EXIT_SIGNAL_BASE + number)


def peers_of(section: Section, chosen: Sequence[str]) -> list[str]:
    return [name for name in section.peers if name in chosen]


def prepare(settings: argparse.Namespace, chosen: Sequence[Section]) -> None:
    packages = {package for section in chosen for name in peers_of(section, settings.peers)
                for package in PEER_PACKAGES[name]}
    packages.update(*(section.packages for section in chosen))
    command = [ROOT / "tools" / "bench" / "prepare", settings.build, *sorted(packages)]
    if subprocess.run(command).returncode != 0:
        raise Failure("cannot install or build what the benchmark needs")
    if machine.file_system(settings.dir) in MEMORY_FILE_SYSTEMS:
        raise Failure(f"{settings.dir} is in memory, where a sync is free; name a disk with --dir")


def command_for(section: Section, context: Context) -> str:
    """The command line that repeats this section."""
    words = f"tools/benchmark {section.name}"
    if section.name == "soak":
        words += f" --soak-seconds {context.soak_seconds:g}"
    else:
        words += f" --rounds {context.rounds} --seconds {context.seconds:g}"
    peers = peers_of(section, context.peers)
    if peers != list(section.peers):
        words += f" --peers {','.join(peers) or 'none'}"
    if context.scale != 1:
        words += f" --scale {context.scale:g}"
    return words


def measure(section: Section, context: Context) -> report.Result:
    say(f"{section.name}: {section.title}")
    return report.Result(
        date=datetime.date.today().isoformat(),
        command=command_for(section, context),
        hardware=machine.hardware(context),
        versions=machine.versions(context, peers_of(section, context.peers), section.packages),
        samples=section.measure(context))


def measure_all(settings: argparse.Namespace, chosen: Sequence[Section]) -> None:
    prepare(settings, chosen)
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=settings.dir) as scratch:
        context = Context(build=settings.build, scratch=Path(scratch), peers=settings.peers,
                          rounds=settings.rounds, seconds=settings.seconds,
                          soak_seconds=settings.soak_seconds, scale=settings.scale)
        for section in chosen:
            result = measure(section, context)
            print(f"\n{report.describe(section, result)}", flush=True)
            report.store(settings.results, section.name, result)
    say(f"The results are in {settings.results}")


def run(settings: argparse.Namespace) -> None:
    chosen = [section for section in sections.ALL
              if any(section in sections.CHOICES[name] for name in settings.sections)]
    earlier = report.load(settings.results)
    if chosen:
        measure_all(settings, chosen)
    elif earlier:
        print(report.describe_all(earlier))
    else:
        raise Failure(f"there are no results in {settings.results}")

    if settings.publish is not None:
        report.publish(report.load(settings.results), settings.publish)


def main() -> int:
    settings = options.parse()
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        run(settings)
    except (Failure, OSError) as error:
        say(f"benchmark: {error}")
        return 1
    return 0


sys.exit(main())
