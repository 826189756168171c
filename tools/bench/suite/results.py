"""The results file: for each section its latest samples, and how they were taken."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from .context import Failure
from .figures import Samples


@dataclass(frozen=True)
class Result:
    date: str
    command: str
    hardware: str
    versions: list[str]
    samples: Samples


Results = dict[str, Result]  # by section


def load(path: Path) -> Results:
    if not path.exists():
        return {}
    try:
        return {name: Result(**fields) for name, fields in json.loads(path.read_text()).items()}
    except (ValueError, TypeError, AttributeError) as error:
        raise Failure(f"{path} is not a results file: {error}") from None


def store(path: Path, name: str, result: Result) -> None:
    """Replaces one section's result, and keeps the others."""
    merged = {key: asdict(value) for key, value in (load(path) | {name: result}).items()}
    draft = path.with_name(path.name + ".new")
    draft.write_text(json.dumps(merged, indent=1) + "\n")
    draft.replace(path)
