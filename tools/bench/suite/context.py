"""What every section of a run shares: its settings, its programs and its scratch space."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[3]

KIB = 1 << 10
MIB = 1 << 20
MB = 10**6
US_PER_SECOND = 10**6
DAY_MS = 24 * 60 * 60 * 1000
RECORD_BYTES = 256

Item = TypeVar("Item")


class Failure(Exception):
    """A measurement could not be taken, or what came back was wrong."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Context:
    build: Path
    scratch: Path
    peers: Sequence[str]
    with_library: bool
    rounds: int
    seconds: float
    soak_seconds: float
    scale: float

    def program(self, name: str) -> Path:
        return self.build / "bin" / name

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """A new folder on the disk under test."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as name:
            yield Path(name)

    def rounds_of(self, subjects: Sequence[Item]) -> Iterator[Item]:
        """Each subject once a round. The order rotates, so that none is always first."""
        for number in range(self.rounds):
            first = number % len(subjects)
            yield from [*subjects[first:], *subjects[:first]]
