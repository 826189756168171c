"""The command line of tools/benchmark."""

import argparse
import math
from pathlib import Path

from . import sections
from .context import ROOT
from .servers import PEER_PACKAGES

PEERS = list(PEER_PACKAGES)

DESCRIPTION = """\
Installs what is missing, builds, and measures blockq, its peers and the disk. Each section's
result replaces its earlier one in the results file. A missed target is reported, and is no failure.
"""

GROUPS = """
  speed     from single to bulk; the default, which takes about 5 minutes
  growth    from backlog to soak, which takes about 15 minutes
  all       both, stalls and cluster
  report    measures nothing, and shows the results file

examples:
  tools/benchmark many --peers redis --rounds 1     one comparison, in seconds
  tools/benchmark cluster --peers none --rounds 1   the cluster alone, in under a minute
  tools/benchmark all --publish                     all figures, into the manual
"""


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def section_name(text: str) -> str:
    if text not in sections.CHOICES:
        raise argparse.ArgumentTypeError(f"'{text}' is not one of {', '.join(sections.CHOICES)}")
    return text


def peer_names(text: str) -> list[str]:
    names = [] if text == "none" else text.split(",")
    if not set(names) <= set(PEERS):
        raise argparse.ArgumentTypeError(f"choose among {','.join(PEERS)}, or none")
    return names


def absolute(text: str) -> Path:
    return Path(text).resolve()


def parse() -> argparse.Namespace:
    listing = "\n".join(f"  {section.name:<10}{section.title}" for section in sections.ALL)
    parser = argparse.ArgumentParser(
        prog="tools/benchmark", description=DESCRIPTION, epilog=f"sections:\n{listing}\n{GROUPS}",
        formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)
    add = parser.add_argument
    add("sections", nargs="*", type=section_name, default=["speed"], metavar="SECTION")
    add("--peers", type=peer_names, default=PEERS, metavar="LIST",
        help=f"some of {','.join(PEERS)}, or none (default: all)")
    add("--rounds", type=count, default=3, metavar="N", help="turns for each subject (default: 3)")
    add("--seconds", type=positive, default=2, metavar="S", help="one timed window (default: 2)")
    add("--soak-seconds", type=positive, default=600, metavar="S",
        help="the length of the long run (default: 600)")
    add("--scale", type=positive, default=1, metavar="FACTOR",
        help="of file sizes, backlogs and connections, for a trial (default: 1)")
    add("--build", type=absolute, default=ROOT / "build-bench", metavar="DIR",
        help="the build folder (default: build-bench)")
    add("--dir", type=absolute, metavar="DIR",
        help="a folder on the disk to test, with 8 GB free (default: the build folder)")
    add("--results", type=absolute, metavar="FILE",
        help="the results file (default: benchmark.json in the build folder)")
    add("--publish", type=absolute, nargs="?", const=ROOT / "docs" / "performance.md",
        metavar="PAGE", help="write the results file into docs/performance.md, or PAGE, "
        "and draw the chart beside it if the file has all of the speed sections")

    options = parser.parse_args()
    options.dir = options.dir or options.build
    options.results = options.results or options.build / "benchmark.json"
    return options
